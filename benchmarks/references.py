"""The papers' steps as a careful NumPy user writes them: vectorised over rows, start by start."""

import itertools

import numpy as np


def c_regression_step(design, y, lines):
    """m = 2. `design` is `(k, n)` and `lines` is `(c, k)`; returns the loss and the next lines."""
    inverses = 1 / ((y - lines @ design) ** 2 + 1e-300)
    losses = 1 / inverses.sum(axis=0)
    weighted = (design * weights for weights in (inverses * losses) ** 2)
    return losses.sum(), np.array([np.linalg.solve(w @ design.T, w @ y) for w in weighted])


def random_lines(design, y, n_clusters, rng):
    rows = rng.integers(len(y), size=(n_clusters, 4 * len(design)))
    return np.array([np.linalg.lstsq(design[:, some].T, y[some])[0] for some in rows])


def c_regression(x, y, n_clusters, n_starts, rng):
    """The lowest loss of `n_starts` runs, each stopped as fuzzyjax stops."""
    design, losses = np.vstack([np.ones(len(y)), x.T]), []
    for _ in range(n_starts):
        lines = random_lines(design, y, n_clusters, rng)
        for _ in range(1000):
            before, (loss, lines) = lines, c_regression_step(design, y, lines)
            if np.abs(lines - before).max() <= 1e-8 * y.std():
                break
        losses.append(loss)
    return min(losses)


def varieties_step(x, centers, loadings, grades, row_temperature, variable_temperature):
    """One sweep of Honda et al.: scores, memberships of rows, lines, memberships of variables."""
    scores, errors = [], []
    for center, loading, grade in zip(centers, loadings, grades, strict=True):
        deviations = x - center
        scores.append(deviations @ (grade * loading) / (grade @ loading**2))
        errors.append((deviations - np.outer(scores[-1], loading)) ** 2 @ grade)
    memberships = _softmin(np.array(errors), row_temperature)
    for k, (u, score) in enumerate(zip(memberships, scores, strict=True)):
        design = np.stack([np.ones(len(x)), score])
        centers[k], loadings[k] = line = np.linalg.solve(design * u @ design.T, design * u @ x)
        grades[k] = _softmin(u @ (x - design.T @ line) ** 2, variable_temperature)


def _softmin(errors, temperature):
    odds = np.exp((errors.min(axis=0) - errors) / temperature)
    return odds / odds.sum(axis=0)


def diamond_by_enumeration(x, y):
    """Campobasso and Fanizzi's rule: the normal equations of every pattern of signs."""
    n, p = x.shape
    ends = np.concatenate([y.center, y.lower, y.upper])
    intercept = np.repeat([[1, 0, 0], [1, -1, 0], [1, 0, 1]], n, axis=0)
    positive, negative = (
        np.vstack([x.center, *sides]) for sides in ([x.lower, x.upper], [x.upper, x.lower])
    )
    design = np.hstack([intercept, positive, negative])
    gram, cross, best = design.T @ design, design.T @ ends, np.inf
    for signs in itertools.product([0, 1], repeat=p):
        columns = np.r_[:3, 3 + np.arange(p) + p * np.array(signs)]
        solution = np.linalg.solve(gram[np.ix_(columns, columns)], cross[columns])
        if np.all((solution[3:] < 0) == signs) and np.all(solution[1:3] >= 0):
            best = min(best, ends @ ends - solution @ cross[columns])
    return best
