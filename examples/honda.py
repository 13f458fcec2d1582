"""Tables II to VIII of Honda, Ichihashi, Masulli and Rovetta (2005): c-varieties with selection.

The printed figures hold only with bounds on the errors, which the paper does not state. `Clipped`
supplies them. The last lines of the output are fits without them, from the default starts.
"""

from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import fuzzyjax as fj
from fuzzyjax.partitions import Entropy, Fuzzy, Hard, Partition, Possibilistic
from fuzzyjax.prototypes import Subspace

LINES, GROUPS = fj.datasets.load_two_lines()
WINE, CULTIVARS = fj.datasets.load_wine()
WINE = (WINE - WINE.mean(axis=0)) / WINE.std(axis=0, ddof=1)
MULTIPLES = (0.5, 1, 2, 3, 5, 100)


class Clipped(Partition):
    rule: Partition
    lowest: float = 0.0
    highest: float = np.inf

    def assign(self, errors):
        return self.rule.assign(jnp.clip(errors, self.lowest, self.highest))

    @property
    def descends(self):
        return False


def floored(temperature):
    """The entropy rule with `exp(-error / temperature - 1)` kept above 1e-8."""
    return Clipped(Entropy(temperature), highest=float(temperature * (np.log(1e8) - 1)))


class Lines(NamedTuple):
    """A fit in the paper's terms: `u` is `(c, n)`, and `b`, `a`, `e` and `v` are `(c, p)`."""

    u: np.ndarray
    b: np.ndarray
    a: np.ndarray
    e: np.ndarray
    v: np.ndarray
    fit: fj.Fit

    @property
    def factor_loadings(self):
        return self.a / np.sqrt(self.a**2 + self.e)

    def class_means(self, classes):
        return np.stack([self.u[:, classes == k].mean(axis=1) for k in np.unique(classes)], 1)


def fit_lines(x, rows, variables, **options):
    objective, data = fj.Objective(Subspace(1, variables), rows, 2), fj.Data(x)
    fit = fj.solve(objective, data, jax.random.key(0), **options)
    return Lines(*jax.device_get(describe(objective, fit.params, data)), fit)


@jax.jit
def describe(objective, params, data):
    center, basis, errors = params.clusters
    memberships, weights, _ = objective.partition.assign(objective.errors(params, data).T)
    scatter = jnp.einsum("cn,cnp->cp", weights, (data.x - center[:, None]) ** 2)
    lengths = jnp.sqrt(jnp.sum(scatter - errors, axis=1, keepdims=True))
    variables = jax.vmap(objective.prototype.variable_memberships)(errors)
    return memberships, center, lengths * basis[..., 0], errors, variables


def printed(table, column):
    path = Path(__file__).with_name("honda_tables") / f"table_{table}.csv"
    return np.genfromtxt(path, delimiter=",", names=True)[column]


def compare(table, column, ours):
    """Print our rows, one for each cluster, above the paper's, and return each row's gap."""
    ours = np.vstack(ours)
    theirs = printed(table, column).reshape(ours.shape)
    if column in ("a", "ffl"):  # their signs are arbitrary
        ours = ours * np.sign(np.sum(ours * theirs, axis=1, keepdims=True))
    print(f"Table {table}, {column}")
    for pair in zip(ours, theirs, strict=True):
        for name, row in zip(("ours", "printed"), pair, strict=True):
            print(f"  {name:8}", *(f"{value:6.3f}" for value in row))
    return np.abs(ours - theirs).max(axis=1)


def artificial_tables():
    start = np.array([[0.95, 0.05], [0.05, 0.95]])[GROUPS - 1]
    standard = fit_lines(LINES, Fuzzy(2.0), Clipped(Fuzzy(2.0), lowest=0.05), init=start)
    free = jax.jit(Clipped(Possibilistic(2.0, 0.05), lowest=0.01).assign)(standard.e).memberships
    entropy = fit_lines(LINES, Entropy(0.01), Entropy(0.5), init=start)
    return {
        (2, "v"): [standard.v, free],
        (2, "a"): [standard.a, standard.a],
        (3, "v"): [entropy.v, np.exp(-entropy.e / 0.5)],
        (3, "a"): [entropy.a, entropy.a],
    }


def wine_tables():
    start = np.array([[0.95, 0.05], [0.5, 0.5], [0.05, 0.95]])[CULTIVARS - 1]
    # At so high a temperature all variables weigh the same, which is plain c-varieties.
    plain = fit_lines(WINE, floored(0.05), Entropy(1e12), init=start)
    selection = fit_lines(WINE, floored(0.05), Entropy(50.0), init=start)
    return {
        (4, "mean_u"): [plain.class_means(CULTIVARS), selection.class_means(CULTIVARS)],
        (5, "b"): plain.b,
        (5, "ffl"): plain.factor_loadings,
        (6, "b"): selection.b,
        (6, "ffl"): selection.factor_loadings,
        (6, "v"): np.exp(-selection.e / 50),
        (7, "mse_fcv"): plain.e / plain.u.sum(axis=1, keepdims=True),
        (7, "mse_selection"): selection.e / selection.u.sum(axis=1, keepdims=True),
        (7, "v"): np.exp(-selection.e / 50),
        (8, "v"): [regrade(selection, k, multiple) for multiple in MULTIPLES for k in (0, 1)],
    }


def regrade(lines, cluster, multiple):
    """Refit one line under the automatic temperature, with its rows' memberships as weights."""
    objective = fj.Objective(Subspace(1, Entropy(multiple=multiple)), Hard(), n_clusters=1)
    start = jax.tree.map(lambda leaf: np.asarray(leaf)[[cluster]], lines.fit.params)
    fit = fj.solve(objective, fj.Data(WINE, None, lines.u[cluster]), jax.random.key(0), init=start)
    (errors,) = np.asarray(fit.params.clusters.variable_errors)
    return np.exp(-errors / (multiple * errors.mean()))


def default_starts():
    fits = {
        "artificial": (fit_lines(LINES, Entropy(0.01), Entropy(0.5)), GROUPS),
        "wine": (fit_lines(WINE, Entropy(0.65), None), CULTIVARS),
        "wine with selection": (fit_lines(WINE, Entropy(0.05), Entropy(50.0)), CULTIVARS),
    }
    print("Default starts and no bounds: the loss, and each class's mean membership in cluster 1")
    for name, (lines, classes) in fits.items():
        print(f"  {name:20}{lines.fit.loss:12.6f}", lines.class_means(classes)[0].round(3))
    return {name: lines for name, (lines, _) in fits.items()}


def main():
    gaps = {key: compare(*key, ours) for key, ours in (artificial_tables() | wine_tables()).items()}
    return {"gaps": gaps, "fits": default_starts()}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
