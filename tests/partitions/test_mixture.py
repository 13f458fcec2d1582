import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from scipy.stats import norm

import fuzzyjax as fj
from fuzzyjax.partitions import Fuzzy, GathGeva, Mixture
from fuzzyjax.prototypes import GaussianLinear
from fuzzyjax.testing import check_partition

RNG = np.random.default_rng(0)
X, Z, NOISE = RNG.normal(size=(3, 200))


def fit_gated(labels):
    y = np.where(labels, 1 + 2 * X, 4 - X) + 0.3 * NOISE
    objective, data = fj.Objective(GaussianLinear(), Mixture()), fj.Data(X, y, covariates=Z)
    start = np.where(np.arange(200) % 5, labels, ~labels).astype(int)
    return jax.device_get(fj.solve(objective, data, jax.random.key(0), init=start, history=True)), y


def test_contract():
    check_partition(Mixture())


def test_the_gate_reaches_the_maximum_of_the_likelihood():
    fit, y = fit_gated(np.random.default_rng(1).uniform(size=200) < expit(0.5 + 2 * Z))

    def loss(theta):
        intercept, slope, log_sigma = theta[:6].reshape(3, 2, 1)
        log_shares = log_expit(np.outer([-1, 1], theta[6] + theta[7] * Z))
        logs = norm.logpdf(y, intercept + slope * X, np.exp(log_sigma)) + log_shares
        return -np.logaddexp(*logs).sum() - 1e-5 * log_shares.sum()

    best = minimize(loss, [4, 1, -1, 2, -1, -1, 0, 0], jac="3-point")
    assert fit.converged
    assert_allclose(fit.loss, best.fun, rtol=1e-9)
    assert_allclose([np.diff(part.ravel())[0] for part in fit.params.partition], best.x[6:], 1e-4)


def test_the_gate_stays_finite_under_perfect_separation():
    fit, _ = fit_gated(Z > 0)
    assert fit.converged
    assert np.diff(fit.history).max() < 1e-9
    assert 10 < np.diff(fit.params.partition.coef.ravel())[0] < 1000
    assert_allclose(fit.params.clusters.coef.ravel(), [-1, 2], atol=0.1)


def test_proportions_are_the_weighted_mean_memberships():
    rule, data = Mixture(), fj.Data([0, 0, 0], weights=[1, 1, 2])

    @jax.jit
    def learn(memberships):
        state = rule.init(3, data)
        return rule.prior(rule.update(state, rule.statistics(state, memberships, data)), None)

    shares = learn(np.array([[1, 0, 0.25], [0, 1, 0.75], [0, 0, 0]]))
    assert_allclose(np.ravel(shares), [0.375, 0.625, 0], atol=1e-15)


def test_a_mixture_of_variables_is_refused():
    with pytest.raises(ValueError, match="cannot share out variables"):
        fj.prototypes.Subspace(1, Mixture())


def test_gath_and_geva_is_bezdeks_rule_for_inverse_densities_and_does_not_overflow():
    rule, errors = GathGeva(1.6), np.stack([X, Z, NOISE])
    check_partition(rule)
    expected = Fuzzy(1.6).assign(np.exp(errors))
    for shift in (0, -1e4, 1e4):
        assert_allclose(rule.assign(errors + shift)[:2], expected[:2], rtol=1e-9)
