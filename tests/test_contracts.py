"""Every prototype with every rule that it goes with, through `fuzzyjax.testing`."""

import functools

import jax
import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax import partitions, prototypes
from fuzzyjax._tree import replace
from fuzzyjax.testing import check_objective, check_prototype
from tests.samples import lines

X, Y, _ = lines(40)
RNG = np.random.default_rng(0)
FUZZY = fj.Data(
    fj.FuzzyArray(X, *RNG.uniform(0, 0.3, (2, 40, 1))),
    fj.FuzzyArray(Y, *RNG.uniform(1, 2, (2, 40))),
)
CRISP, CLOUD = fj.Data(X, Y), fj.Data(np.c_[X, Y, X + RNG.normal(size=(40, 1))])
LINE = prototypes.Nonlinear(
    lambda line, x: line[0] + line[1] * x[0], lambda key: np.array([12.0, 0.5])
)
PROTOTYPES = {
    "Linear": (prototypes.Linear(), CRISP),
    "GaussianLinear": (prototypes.GaussianLinear(), CRISP),
    "LRLinear": (prototypes.LRLinear(), FUZZY),
    "DiamondLinear": (prototypes.DiamondLinear(), FUZZY),
    "Point": (prototypes.Point(), CLOUD),
    "Subspace": (prototypes.Subspace(1, partitions.Entropy(2000.0)), CLOUD),
    "Nonlinear": (LINE, CRISP),
}
SIGNED = {
    "Hard": partitions.Hard(),
    "Entropy": partitions.Entropy(5.0),
    "Mixture": partitions.Mixture(),
    "Noise": partitions.Noise(partitions.Entropy(5.0), 60.0),
    "Trimmed": partitions.Trimmed(partitions.Hard(), 0.13),
}
RULES = SIGNED | {
    "Fuzzy": partitions.Fuzzy(1.7),
    "Possibilistic": partitions.Possibilistic(scale=30.0),
    "Graded": partitions.Graded(partitions.Entropy(30.0), alpha=0.0),
}


class OneOf(partitions.Partition):
    """The rule with a traced index, so that a prototype is compiled once for all rules."""

    rules: tuple
    index: np.ndarray

    def _chosen(self, method, *arguments):
        branches = [functools.partial(getattr(rule, method)) for rule in self.rules]
        return jax.lax.switch(self.index, branches, *arguments)

    def _each(self, function, *states):
        return tuple(map(function, self.rules, *states))

    def assign(self, errors):
        return self._chosen("assign", errors)

    def joint(self, errors, memberships):
        return self._chosen("joint", errors, memberships)

    def init(self, n_clusters, data):
        return self._each(lambda rule: rule.init(n_clusters, data))

    def given(self, state, covariates):
        return replace(self, rules=self._each(lambda rule, s: rule.given(s, covariates), state))

    def calibrated(self, quantile):
        return replace(self, rules=self._each(lambda rule: rule.calibrated(quantile)))

    def statistics(self, state, memberships, data):
        return self._each(lambda rule, s: rule.statistics(s, memberships, data), state)

    def update(self, state, statistics):
        return self._each(lambda rule, *learnt: rule.update(*learnt), state, statistics)


@pytest.mark.parametrize("name", PROTOTYPES)
def test_a_prototype_keeps_its_contract(name):
    check_prototype(*PROTOTYPES[name])


@pytest.mark.parametrize(
    ("name", "rule"),
    [(name, rule) for name in PROTOTYPES for rule in (SIGNED if "Gaussian" in name else RULES)],
)
def test_a_prototype_and_a_rule_descend_to_a_stationary_point(name, rule):
    prototype, data = PROTOTYPES[name]
    rules = SIGNED if prototype.has_negative_errors else RULES
    chosen = OneOf(tuple(rules.values()), np.array(list(rules).index(rule)))
    check_objective(fj.Objective(prototype, chosen), data)
