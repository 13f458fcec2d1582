"""Known labels, which pin rows under any rule."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris

import fuzzyjax as fj
from fuzzyjax import partitions
from fuzzyjax.partitions import Fuzzy

X, SPECIES = load_iris(return_X_y=True)
KNOWN = np.where(np.arange(150) % 10 == 0, 2 - SPECIES, -1)
KNOWN[0] = 0  # a wrong label, which a robust rule would rather leave out
IS_KNOWN = KNOWN >= 0
PINNED = np.eye(3)[KNOWN[IS_KNOWN]]


@pytest.mark.parametrize(
    "rule",
    [
        partitions.Hard(),
        partitions.Entropy(0.5),
        partitions.Polynomial(),
        partitions.Mixture(),
        partitions.GathGeva(),
        partitions.Possibilistic(scale=1.0),
        partitions.PossibilisticFuzzy(scale=1.0),
        partitions.Graded(partitions.Entropy(1.0), 0.5),
        partitions.Trimmed(Fuzzy(), 0.1),
        partitions.Noise(Fuzzy(), 2.0),
    ],
    ids=lambda rule: type(rule).__name__,
)
def test_any_rule_pins_the_labelled_rows(rule):
    objective, data = fj.Objective(fj.prototypes.Point(), rule, 3), fj.Data(X, known_labels=KNOWN)
    centers = fj.prototypes.PointParams(X[[100, 50, 1]])
    params = fj.Params(centers, rule.init(3, data))
    memberships = np.asarray(jax.jit(objective.memberships)(params, data))
    assert_array_equal(memberships[IS_KNOWN], PINNED)
    assert memberships[1:10].argmax(axis=1).tolist() == [2] * 9


def test_a_fit_is_that_of_semi_supervised_c_means_and_keeps_the_labels_numbers():
    centers = PINNED.T @ X[IS_KNOWN] / PINNED.sum(axis=0)[:, None]
    for _ in range(200):
        u = 1 / ((X[:, None] - centers) ** 2).sum(axis=2)
        u /= u.sum(axis=1, keepdims=True)
        u[IS_KNOWN] = PINNED
        centers = u.T**2 @ X / (u**2).sum(axis=0)[:, None]
    model = fj.FuzzyCMeans(3).fit(X, known_labels=KNOWN)
    assert_allclose(model.centers_, centers, rtol=1e-6)
    assert_allclose(model.memberships_, u, atol=1e-6)
    assert model.predict(X[:1]) == [2]  # the pin is no part of the model


def test_with_all_labels_a_gaussian_mixture_has_the_moments_of_the_classes():
    model = fj.GaussianMixture(3).fit(X, known_labels=SPECIES)
    for k in range(3):
        assert_allclose(model.centers_[k], X[k == SPECIES].mean(axis=0))
        assert_allclose(model.covariances_[k], np.cov(X[k == SPECIES].T, ddof=0))
