import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fuzzyjax as fj
from fuzzyjax.partitions import Entropy, Fuzzy, Graded, Mixture, Noise, Possibilistic, Trimmed
from fuzzyjax.prototypes import GaussianLinear, Linear, LinearParams, Nonlinear, Prototype
from fuzzyjax.testing import check_objective

RNG = np.random.default_rng(0)
GROUPS = RNG.permutation(np.repeat(np.arange(30), RNG.integers(1, 9, 30)))
X, WEIGHTS, GROUP_WEIGHTS = RNG.uniform(0, 3, len(GROUPS)), 1 + GROUPS % 3, 1 + np.arange(30) % 4
Y = np.where(GROUPS % 2, 1 + 2 * X, 5 - X) + 0.3 * RNG.normal(size=len(X))
GROUPED = fj.Data(X, Y, WEIGHTS, GROUPS, group_weights=GROUP_WEIGHTS)
LINES = fj.Params(LinearParams(np.array([5.0, 1.0]), np.array([[-1.0], [2.0]])))
GROUP_ERRORS = np.array([np.bincount(GROUPS, WEIGHTS * (Y - f) ** 2) for f in (5 - X, 1 + 2 * X)])


def test_a_group_has_one_membership_made_of_its_summed_errors():
    objective = fj.Objective(Linear(), Fuzzy())

    @jax.jit
    def evaluate(params):
        means = objective.e_step(params, GROUPED).mean_errors()
        return objective.memberships(params, GROUPED), objective.loss(params, GROUPED), means

    memberships, loss, means = evaluate(LINES)
    wanted = 1 / GROUP_ERRORS / np.sum(1 / GROUP_ERRORS, axis=0)
    assert_allclose(memberships, wanted.T[GROUPS])
    assert_allclose(loss, np.sum(wanted**2 * GROUP_ERRORS, axis=0) @ GROUP_WEIGHTS)
    sizes = np.bincount(GROUPS, WEIGHTS)
    assert_allclose(means, np.average(GROUP_ERRORS / sizes, 1, wanted**2 * GROUP_WEIGHTS * sizes))


@pytest.mark.parametrize(
    "rule",
    [Trimmed(Fuzzy(), 0.2), Noise(Fuzzy()), Possibilistic(scale=0.1), Graded(Entropy(0.2))],
    ids=lambda rule: type(rule).__name__,
)
def test_a_threshold_treats_a_group_of_copies_as_their_one_row(rule):
    objective, sizes = fj.Objective(Linear(), rule), np.bincount(GROUPS)
    x, y = X[:30], Y[:30]

    @jax.jit
    def evaluate(data):
        return objective.memberships(LINES, data), objective.loss(LINES, data)

    memberships, loss = evaluate(fj.Data(x[GROUPS], y[GROUPS], groups=GROUPS))
    of_rows, loss_of_rows = evaluate(fj.Data(x, y, sizes))
    assert_allclose(memberships, of_rows[GROUPS], atol=1e-12)
    assert_allclose(loss, loss_of_rows)


def test_a_schedule_over_groups_begins_at_its_probabilistic_rule():
    memberships = jax.jit(lambda rule: fj.Objective(Linear(), rule).memberships(LINES, GROUPED))
    assert_allclose(memberships(Graded(Entropy(80.0), 1.0)), memberships(Entropy(80.0)))


def test_a_weightless_group_leaves_second_derivatives_finite():
    objective = fj.Objective(Linear(), Possibilistic(scale=1.0))
    hessian = jax.jit(jax.hessian(objective.loss))(LINES, fj.Data(X, Y, GROUPS != 3, GROUPS))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(hessian))


def test_groups_keep_the_contract_under_a_trimmed_mixture_with_a_gate():
    data = fj.Data(X, Y, WEIGHTS, GROUPS, group_weights=GROUP_WEIGHTS, covariates=np.cos(GROUPS))
    check_objective(fj.Objective(Linear(), Trimmed(Mixture(), 0.13)), data)


def test_clusters_of_different_forms_are_fitted_together():
    x = np.linspace(0, 3, 60)
    y = np.where(np.arange(60) % 2, 1 + x**2, 9 * np.exp(-2 * x))
    decay = Nonlinear(lambda p, x: p[0] * jnp.exp(-p[1] * x[0]), lambda key: np.ones(2))
    objective = fj.Objective([Linear(2), decay])
    fit = fj.solve(objective, fj.Data(x, y), jax.random.key(0), n_starts=9)
    (intercept, coef), rates = fit.params.clusters
    assert_allclose(np.r_[intercept, coef, rates], [1, 0, 1, 9, 2], atol=1e-6)
    assert_allclose(jax.jit(objective.predict)(fit.params, np.zeros(1)), [[1, 9]])


def test_predict_reads_its_inputs_as_data_does():
    objective = fj.Objective(Linear())
    assert_allclose(objective.predict(LINES, [0, 1]), [[5, 1], [4, 3]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fj.Objective(Linear), "must be a Prototype"),
        (lambda: fj.Objective(Linear(), 2), "partition must be a rule"),
        (lambda: fj.Objective(Linear(), n_clusters=0), "n_clusters must be an integer"),
        (lambda: fj.Objective([Linear()], n_clusters=2), "there are 1 prototypes"),
        (lambda: fj.Objective(Linear(), Entropy()), "needs a temperature"),
        (lambda: fj.Objective(GaussianLinear(), Fuzzy()), "negative errors"),
        (lambda: fj.Objective(GaussianLinear(), Possibilistic()), "negative errors"),
        (lambda: fj.Objective(Prototype()), "lacks the method `init`"),
        (lambda: fj.Objective(Linear(), fj.partitions.Partition()), "method `memberships`"),
        (lambda: fj.Objective(Linear(), penalty=0.1), "expected a function"),
        (lambda: fj.Objective([Linear(common=[0]), Linear(2)]), "in common"),
        (lambda: fj.Objective(fj.prototypes.Subspace(1, Fuzzy()), penalty=sum), "variable_part"),
    ],
)
def test_parts_that_cannot_work_together_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
