import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import fuzzyjax as fj
from fuzzyjax.partitions import Entropy, Fuzzy, Graded, Hard, Possibilistic, PossibilisticFuzzy
from fuzzyjax.testing import check_partition
from tests.samples import blobs

ERRORS = np.array([[0.1, 0.2, 3.0, 0.5], [0.2, 4.0, 5.0, 1.0], [0.1, 2.0, 4.0, 1.5]])
CENTERS = [[0, 0], [6, 0], [0, 6]]


@pytest.mark.parametrize(
    "rule",
    [Possibilistic(1.5), Graded(Entropy(1.0), 0.5), PossibilisticFuzzy(1, 2, 1.5, 3)],
    ids=repr,
)
def test_contract(rule):
    check_partition(rule)


def test_alpha_leads_from_probabilistic_to_possibilistic():
    memberships = jax.jit(lambda alpha: Graded(Entropy(1.0), alpha).memberships(ERRORS))
    assert_allclose(memberships(1.0), softmax(-ERRORS, axis=0))
    assert_allclose(memberships(0.0), np.exp(-ERRORS))
    between = np.asarray(memberships(0.6))
    low, high = np.sum(between**0.6, axis=0), np.sum(between ** (1 / 0.6), axis=0)
    assert_allclose([high[0], low[2]], 1)
    assert_allclose(between[:, 3], np.exp(-ERRORS[:, 3]))


def test_the_schedule_ends_exactly():
    rule = Graded(Fuzzy())
    assert rule.at(0) is rule.rule
    assert [rule.at(k / 10).alpha for k in (5, 10)] == [0.5, 0]


def test_possibilistic_scales_come_from_the_probabilistic_fit():
    x, labels = blobs()
    objective = fj.Objective(fj.prototypes.Point(), Possibilistic(), 3)
    fit = jax.device_get(fj.solve(objective, fj.Data(x), jax.random.key(0), init=labels))

    def iterate(centers, weigh):
        for _ in range(500):
            errors = np.sum((x - centers[:, None]) ** 2, axis=2)
            centers = weigh(errors) @ x / weigh(errors).sum(axis=1, keepdims=True)
        return centers, np.average(errors, 1, weigh(errors), keepdims=True)

    centers, scales = iterate(np.array(CENTERS), lambda e: (1 / e / np.sum(1 / e, axis=0)) ** 2)
    centers, _ = iterate(centers, lambda e: (1 + e / scales) ** -2)
    assert_allclose(np.exp(fit.params.partition), scales[:, 0], rtol=1e-6)
    assert_allclose(fit.params.clusters.center, centers, atol=1e-6)


def test_graded_rows_let_an_outlier_go():
    x, labels = blobs()
    x[0] = -12
    objective, data = fj.Objective(fj.prototypes.Point(), Graded(Entropy(2.0)), 3), fj.Data(x)
    fit = fj.solve(objective, data, jax.random.key(0), init=labels)
    assert fit.converged
    assert_allclose(fit.params.clusters.center, CENTERS, atol=0.2)
    errors = np.sum((x[:, None] - np.asarray(fit.params.clusters.center)) ** 2, axis=2)
    assert_allclose(jax.jit(objective.memberships)(fit.params, data), np.exp(-errors / 2), 0, 1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Graded(Hard()), "log_typicality"),
        (lambda: Graded(Fuzzy(), 2), "alpha must lie"),
        (lambda: Graded(Fuzzy(), n_steps=0), "n_steps"),
        (lambda: Graded(Entropy(1.0), scale=1), "takes no scale"),
        (lambda: Possibilistic(scale=0), "scale must be a positive number"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_schedule_may_build_a_rule_that_checks_its_settings():
    class Softening(Fuzzy):
        @property
        def n_stages(self):
            return 1

        def at(self, progress):
            return Fuzzy(self.m + progress)

    objective = fj.Objective(fj.prototypes.Point(), Softening(1.5), 3)
    fit = fj.solve(objective, fj.Data(blobs()[0]), jax.random.key(0), init=CENTERS)
    assert_allclose(fit.params.clusters.center, CENTERS, atol=0.2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"a": -1}, "a must"), ({"a": 0, "b": 0}, "positive"), ({"eta": 1}, "eta must")],
)
def test_bad_possibilistic_fuzzy_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        PossibilisticFuzzy(**settings)
