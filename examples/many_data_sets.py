"""Fit 1,000 data sets of different lengths in one compilation."""

import jax
import numpy as np

import fuzzyjax as fj

N_SETS, MAX_ROWS = 1000, 60


def fit_one(x, y, weights):
    objective = fj.Objective(fj.prototypes.Linear(), fj.partitions.Fuzzy(2.0), n_clusters=2)
    return fj.solve(objective, fj.Data(x, y, weights), jax.random.key(0), n_starts=4)


def main():
    rng = np.random.default_rng(0)
    slopes = rng.uniform([-2, 0.5], [-0.5, 2], (N_SETS, 2))
    x = rng.uniform(-3, 3, (N_SETS, MAX_ROWS))
    y = np.tile(slopes, MAX_ROWS // 2) * x + rng.normal(0, 0.1, x.shape)
    weights = np.arange(MAX_ROWS) < rng.integers(30, MAX_ROWS, (N_SETS, 1))  # 0 beyond the end

    fits = fj.batch(fit_one)(x, y, weights)
    gaps = np.abs(np.sort(np.asarray(fits.params.clusters.coef)[..., 0]) - slopes).max(axis=1)
    figures = {"converged": np.sum(np.asarray(fits.converged)), "recovered": np.sum(gaps < 0.1)}
    print(
        "of 1,000 fits, {converged} converged and {recovered} found both slopes".format(**figures)
    )
    return figures


if __name__ == "__main__":
    main()
