import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fuzzyjax as fj
from fuzzyjax.partitions import Fuzzy
from fuzzyjax.prototypes import Point, PointParams, Subspace
from tests.samples import blobs


def c_means(x, centers, m):
    for _ in range(300):
        errors = np.sum((x - centers[:, None]) ** 2, axis=2)
        odds = (errors.min(axis=0) / errors) ** (1 / (m - 1))
        weights = (odds / odds.sum(axis=0)) ** m
        centers = weights @ x / weights.sum(axis=1, keepdims=True)
    return centers, np.sum(weights * errors)


def compare(prototype, x, labels, m):
    """Our centers and loss, and those of the textbook iteration in float64."""
    objective = fj.Objective(prototype, Fuzzy(m), 3)
    fit = fj.solve(objective, fj.Data(x), jax.random.key(0), init=labels)
    assert fit.converged
    assert fit.loss.dtype == x.dtype
    means = np.array([x[labels == k].mean(axis=0, dtype=float) for k in range(3)])
    return (fit.params.clusters.center, fit.loss), c_means(x.astype(float), means, m)


@pytest.mark.parametrize("prototype", [Point(), Subspace(0)], ids=["Point", "Subspace(0)"])
@pytest.mark.parametrize("m", [1.001, 2, 3])
def test_it_is_the_textbook_c_means(prototype, m):
    (centers, loss), (wanted, wanted_loss) = compare(prototype, *blobs(noise=1.5), m)
    assert_allclose(centers, wanted, atol=1e-6)
    assert_allclose(loss, wanted_loss, rtol=1e-12)


@pytest.mark.parametrize(("dtype", "noise"), [(np.float64, 1e-8), (np.float32, 0.002)])
@pytest.mark.parametrize("prototype", [Point(), Subspace(0)], ids=["Point", "Subspace(0)"])
def test_tight_clusters_far_apart_and_far_from_zero_keep_their_digits(prototype, dtype, noise):
    x, labels = blobs(noise=noise)
    (centers, loss), (wanted, wanted_loss) = compare(prototype, (x + 100).astype(dtype), labels, 2)
    assert_allclose(centers, wanted, atol=noise / 200, rtol=0)
    assert_allclose(loss, wanted_loss, rtol=noise / 100)


def test_the_loss_in_the_data_s_units_keeps_its_digits():
    params = fj.Params(PointParams(np.array([[1e9]])))
    assert fj.Objective(Point(), n_clusters=1).loss(params, fj.Data([1e9 - 1, 1e9 + 2])) == 5


def test_fuzzy_rows_are_refused():
    with pytest.raises(ValueError, match="needs a crisp x"):
        Point().check(fj.Data(fj.FuzzyArray([1], 1)))
