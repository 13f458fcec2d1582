"""Tables III and VI of Hathaway and Bezdek (1993), by the paper's own steps and stopping rules."""

import jax
import jax.numpy as jnp
import numpy as np

import fuzzyjax as fj
from fuzzyjax.partitions import Fuzzy, Mixture
from fuzzyjax.prototypes import GaussianLinear, Linear, LinearParams

# Table V: the number of rows, the range of x, and the two parabolas.
SETS = {
    "A": (46, (5, 27.5), [(21, -2, 0.0625), (-5, 2, -0.0625)]),
    "B": (28, (9, 22.5), [(21, -2, 0.0625), (-5, 2, -0.0625)]),
    "C": (30, (9, 23.5), [(18, -1, 0.03125), (-2, 1, -0.03125)]),
    "D": (46, (10.5, 21.75), [(172, -26, 1), (364, -38, 1)]),
}
# Table VI: each start, and its iterations on the four sets. X marks a wrong end.
STARTS = [
    ([(-19, 2, 0), (-31, 2, 0)], "7 6 6 10"),
    ([(9, 0, 0), (7, 0, 0)], "16X 5 4 30X"),
    ([(-8000, 1000, 0), (-24000, 1000, 0)], "20X 14 6 11"),
]
PARABOLAS = fj.Objective(Linear(degree=2), Fuzzy(2.0), n_clusters=2)

# Table II: the share of the line y = 0, and the noise about it and about y = x.
CASES = np.array([(0.5, 0.25, 0.25), (0.5, 0.75, 0.75), (0.75, 0.25, 0.125)])
FIGURES = ["iterations", "% errors", "share", "slope 1", "slope 2", "intercept 1", "intercept 2"]
TABLE_3 = {
    "FCRM": [
        (8.6, 7.0, 0.502, 0.0021, 1.002, 0.0044, -0.0093),
        (19.9, 19.8, 0.499, -0.039, 1.061, 0.0014, -0.0018),
        (8.4, 5.9, 0.685, -0.0071, 0.993, 0.0017, -0.001),
    ],
    "EM": [
        (10.0, 7.3, 0.501, 0.0048, 0.998, 0.0062, -0.0091),
        (77.3, 20.5, 0.504, 0.017, 1.014, 0.013, -0.0037),
        (8.8, 4.0, 0.745, -0.0013, 0.998, 0.00018, 0.00039),
    ],
}
METHODS = {
    "FCRM": fj.Objective(Linear(), Fuzzy(2.0)),
    "EM": fj.Objective(GaussianLinear(), Mixture()),
}
N_SAMPLES, N_ROWS = 100, 200  # the paper has 25 samples


def parabola_rows(name):
    """The curves take turns on one grid; in D each has half. Only so do the counts hold."""
    n, ends, curves = SETS[name]
    x, labels = np.linspace(*ends, n), np.arange(n) // 23 if name == "D" else np.arange(n) % 2
    y = np.sum(np.array(curves)[labels] * np.vander(x, 3, increasing=True), axis=1)
    return fj.Data(x, y).padded(46)  # one shape, so one compilation


def count_steps(start, data):
    step, lines = jax.jit(fj.solvers.alternate), np.array(start, float)
    for count in range(1, 100):
        loss, params = step(PARABOLAS, fj.Params(LinearParams(lines[:, 0], lines[:, 1:])), data)
        previous, lines = lines, np.column_stack(params.clusters)
        if np.abs(lines - previous).max() <= 1e-5:
            return f"{count}{'X' if loss > 1e-6 else ''}"
    raise RuntimeError("the iteration did not stop")


def table_6():
    sets = [parabola_rows(name) for name in SETS]
    rows = [" ".join(count_steps(start, data) for data in sets) for start, _ in STARTS]
    losses = np.array([fj.solve(PARABOLAS, data, jax.random.key(0)).loss for data in sets])
    print("Table VI: iterations on the sets A, B, C and D")
    for number, (ours, (_, printed)) in enumerate(zip(rows, STARTS, strict=True), 1):
        print(f"  start {number}: {ours:12} printed: {printed}")
    print(f"  default starts: the largest loss on the four sets is {losses.max():.0e}")
    return rows, losses


def from_true_labels(objective, x, y, labels):
    """One sample's figures. It stops when the memberships move by less than 1e-4 in all."""
    data, truth = fj.Data(x, y), jax.nn.one_hot(labels, 2)

    def step(state):
        count, params, memberships, _ = state
        _, params = fj.solvers.alternate(objective, params, data)
        return count + 1, params, objective.memberships(params, data), memberships

    def is_moving(state):
        return jnp.abs(state[2] - state[3]).sum() >= 1e-4

    params = fit_to_labels(objective, data, truth)
    first = 1, params, objective.memberships(params, data), truth
    count, (lines, _), memberships, _ = jax.lax.while_loop(is_moving, step, first)
    errors, share = 100 * jnp.mean(memberships.argmax(axis=1) != labels), memberships[:, 0].mean()
    return jnp.hstack([count, errors, share, lines.coef[:, 0], lines.intercept])


def fit_to_labels(objective, data, truth):
    line, (clusters, state) = objective.prototype, objective.init(jax.random.key(0), data)
    fit = jax.vmap(lambda zero, u: line.update(zero, line.statistics(zero, data, u)))
    shares = objective.partition.statistics(state, truth.T, data)
    return fj.Params(fit(clusters, truth.T), objective.partition.update(state, shares))


def table_3():
    """For each method, the means `(case, figure)` and the standard errors of the printed ones."""
    rng, shape = np.random.default_rng(0), (len(CASES) * N_SAMPLES, N_ROWS)
    share, *sigmas = np.repeat(CASES, N_SAMPLES, axis=0).T[..., None]
    x, labels = rng.uniform(-3, 3, shape), (rng.uniform(size=shape) >= share).astype(int)
    y = labels * x + np.choose(labels, sigmas) * rng.normal(size=shape)

    def simulate(*sample):
        return {name: from_true_labels(method, *sample) for name, method in METHODS.items()}

    results = {}
    print(f"Table III: means of {N_SAMPLES} samples (printed: of 25)")
    print(" " * 13 + "".join(f"{figure:>18}" for figure in FIGURES))
    for name, figures in fj.batch(simulate)(x, y, labels).items():
        figures = np.asarray(figures).reshape(len(CASES), N_SAMPLES, -1)
        results[name] = figures.mean(axis=1), figures.std(axis=1) / 25**0.5
        for case, pairs in enumerate(np.stack([results[name][0], TABLE_3[name]], axis=-1), 1):
            cells = "".join(f"{ours:.3f} ({printed:g})".rjust(18) for ours, printed in pairs)
            print(f"  case {case} {name:4}{cells}")
    return results


def main():
    outcomes, losses = table_6()
    return {"outcomes": outcomes, "losses": losses, "simulation": table_3()}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
