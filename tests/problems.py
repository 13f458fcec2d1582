"""A small problem for each family of models; between them they take every path of the engine."""

import functools

import jax
import numpy as np

import fuzzyjax as fj
from fuzzyjax.partitions import Entropy, Fuzzy, Graded, Mixture, Possibilistic, Trimmed
from fuzzyjax.prototypes import (
    DiamondLinear,
    GaussianLinear,
    Linear,
    LRLinear,
    Nonlinear,
    Point,
    Subspace,
)
from tests.samples import lines

N_ROWS = 203  # divides among neither 4 devices nor the blocks
OPTIONS = {"n_starts": 6, "block_size": 16}


def _line(theta, x):
    return theta[0] + theta[1] * x[0]


def _first_line(key):
    return jax.random.normal(key, (2,))


def _families():
    x, y, labels = lines(N_ROWS)
    rng = np.random.default_rng(1)
    weights = rng.uniform(0.5, 2, N_ROWS)
    spreads = rng.uniform(0.2, 0.6, (4, N_ROWS))
    fuzzy_y = fj.FuzzyArray(y, spreads[0] + 0.02 * y, spreads[1])
    fuzzy_x = fj.FuzzyArray(x[:, 0], 0.1 * spreads[2], 0.1 * spreads[3])
    cloud = np.column_stack([x, y, rng.normal(size=N_ROWS)])
    subjects = 2 * rng.integers(15, size=N_ROWS) + labels
    gate = (labels + rng.normal(size=N_ROWS))[:, None] - 0.5
    selecting = Subspace(1, Graded(Entropy(500.0), n_steps=2))
    return {
        "grouped lines": (Linear(), Fuzzy(2.0), fj.Data(x, y, weights, subjects)),
        "gated mixture": (GaussianLinear(), Mixture(), fj.Data(x, y, weights, covariates=gate)),
        "trimmed LR": (LRLinear(), Trimmed(Fuzzy(2.0), 0.1), fj.Data(x, fuzzy_y, weights)),
        "Diamond": (DiamondLinear(), Fuzzy(2.0), fj.Data(fuzzy_x, fuzzy_y, weights)),
        "c-means": (Point(), Possibilistic(), fj.Data(cloud, weights=weights)),
        "varieties": (selecting, Entropy(0.5), fj.Data(cloud, weights=weights)),
        "nonlinear": (Nonlinear(_line, _first_line), Fuzzy(2.0), fj.Data(x, y, weights)),
    }


FAMILIES = {name: (fj.Objective(*parts), data) for name, (*parts, data) in _families().items()}


def key(seed=0):
    return jax.random.key(seed)


@functools.cache
def plain_fit(family):
    """The fit in memory, on one device and in float64."""
    return fj.solve(*FAMILIES[family], key(), **OPTIONS)


def assert_same_fit(fit, expected, tolerance=1e-7):
    assert np.all(fit.converged)
    np.testing.assert_allclose(fit.loss, expected.loss, rtol=min(tolerance, 1e4 * tolerance**2))
    np.testing.assert_allclose(fit.sizes, expected.sizes, rtol=tolerance)
    for leaf, wanted in zip(_unique(fit.params), _unique(expected.params), strict=True):
        np.testing.assert_allclose(leaf, wanted, atol=tolerance * np.abs(wanted).max(initial=1))


def _unique(params):
    """The parameters, with a projector in place of a basis."""
    clusters, state = jax.device_get(params)
    if hasattr(clusters, "basis"):
        clusters = clusters._replace(basis=clusters.basis @ clusters.basis.mT)
    return jax.tree.leaves((clusters, state))
