"""Gaussian mixtures against scikit-learn's, once they are compiled."""

import numpy as np
from sklearn.mixture import GaussianMixture

import fuzzyjax as fj
from benchmarks.measuring import timed, versus


def ellipsoids(n_rows, n_columns, n_clusters, separation):
    """Normal clusters of random shapes, whose centers have the standard deviation `separation`."""
    rng = np.random.default_rng(0)
    labels = rng.integers(n_clusters, size=n_rows)
    roots = rng.normal(size=(n_clusters, n_columns, n_columns)) / n_columns**0.5
    roots += np.eye(n_columns) / 2
    centers = separation * rng.normal(size=(n_clusters, n_columns))
    noise = rng.normal(size=(n_rows, n_columns))
    return centers[labels] + np.einsum("nij,nj->ni", roots[labels], noise)


def gaussian_mixture(n_rows=100_000):
    for kind, separation in (("overlapping", 1), ("far apart", 5)):
        x = ellipsoids(n_rows, 10, 5, separation)
        ours = timed(lambda x=x: fj.GaussianMixture(5).fit(x).loss_, 3)
        theirs = timed(lambda x=x: GaussianMixture(5, random_state=0).fit(x), 3)
        losses = ours.result, -theirs.result.score(x) * n_rows
        work = f"Gaussian mixture: {n_rows:,} × 10, 5 clusters {kind}, 32 starts"
        yield versus(work, ours.seconds, "one scikit-learn start", theirs.seconds, losses)
