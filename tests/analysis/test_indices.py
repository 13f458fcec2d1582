import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from fuzzyjax import analysis
from tests.samples import blobs


def test_hard_and_uniform_partitions():
    hard, uniform = np.tile(np.eye(3), (2, 1)), np.full((6, 3), 1 / 3)
    for index, expected in (
        (analysis.partition_coefficient, [1, 1 / 3]),
        (analysis.modified_partition_coefficient, [1, 0]),
        (analysis.partition_entropy, [0, np.log(3)]),
    ):
        assert [index(hard), index(uniform)] == pytest.approx(expected)


def test_xie_beni_is_the_classical_index_for_centers():
    X, _ = blobs()
    u = np.random.default_rng(0).dirichlet(np.ones(3), len(X))
    centers = u.T**2 @ X / np.sum(u**2, axis=0)[:, None]
    errors = cdist(X, centers, "sqeuclidean")
    expected = np.sum(u**2 * errors) / len(X) / pdist(centers, "sqeuclidean").min()
    assert analysis.xie_beni(u, errors) == pytest.approx(expected)
    assert analysis.xie_beni(u[:, :1], errors[:, :1]) == np.inf


def test_weights_are_repeated_rows():
    rng = np.random.default_rng(0)
    errors, weights = rng.exponential(size=(30, 3)), rng.integers(0, 4, 30)
    u = 1 / errors / np.sum(1 / errors, axis=1, keepdims=True)
    for index in (analysis.xie_beni, analysis.implied_log_likelihood):
        repeated = index(np.repeat(u, weights, axis=0), np.repeat(errors, weights, axis=0))
        assert index(u, errors, weights) == pytest.approx(repeated)


def test_memory_is_linear_in_the_rows():
    u = np.random.default_rng(0).dirichlet(np.ones(20), 80_000)
    tracemalloc.start()
    analysis.xie_beni(u, 1 / u), analysis.implied_log_likelihood(u, 1 / u)
    analysis.partition_entropy(u), analysis.modified_partition_coefficient(u)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * u.nbytes


def test_twelve_clusters_are_matched():
    rng = np.random.default_rng(0)
    u = rng.dirichlet(np.full(12, 0.2), 300)
    shuffled = u[:, rng.permutation(12)]
    assert np.array_equal(shuffled[:, analysis.match_clusters(u, shuffled)], u)


def test_bad_tables_are_refused():
    with pytest.raises(ValueError, match="rows, clusters"):
        analysis.partition_coefficient([0.5, 0.5])
    with pytest.raises(ValueError, match="do not belong together"):
        analysis.xie_beni(np.eye(2), np.eye(3))


def test_fukuyama_sugeno_is_the_scatter_within_less_that_between():
    X, labels = blobs()
    centers = np.array([X[labels == k].mean(axis=0) for k in range(3)])
    within, total = np.sum((X - centers[labels]) ** 2), len(X) * X.var(axis=0).sum()
    hard, counts = np.eye(3)[labels], np.arange(len(X)) % 3
    assert analysis.fukuyama_sugeno(hard, X, centers) == pytest.approx(2 * within - total)
    assert analysis.fukuyama_sugeno(hard / 2, X, centers, counts, m=3) == pytest.approx(
        analysis.fukuyama_sugeno(hard.repeat(counts, 0), X.repeat(counts, 0), centers) / 8
    )
