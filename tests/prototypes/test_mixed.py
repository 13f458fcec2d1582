import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import fuzzyjax as fj
from fuzzyjax.partitions import Mixture
from fuzzyjax.prototypes import MixedLinear, RandomInterceptLinear

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
GROUPS = RNG.permutation(np.repeat(np.arange(40), RNG.integers(1, 8, 40)))
X, OFFSET, NOISE = RNG.normal(size=(3, len(GROUPS)))
Y = 1 + 2 * X - X**2 + OFFSET + 1.5 * RNG.normal(size=40)[GROUPS] + 0.5 * NOISE
WEIGHTS = RNG.integers(1, 3, len(GROUPS))
OBJECTIVE = fj.Objective(RandomInterceptLinear(degree=2), Mixture(), n_clusters=1)


def test_unequal_scattered_groups_with_counts_give_the_mixed_model_of_statsmodels():
    data = fj.Data(X, Y, WEIGHTS, groups=GROUPS, offset=OFFSET)
    fit = jax.device_get(fj.solve(OBJECTIVE, data, jax.random.key(0)))
    x, y, groups = (np.repeat(column, WEIGHTS) for column in (X, Y - OFFSET, GROUPS))
    reference = sm.MixedLM(y, np.vander(x, 3, increasing=True), groups).fit(reml=False)

    line = fit.params.clusters
    sigma, ratio = (np.exp(line.log_nuisance[name][0]) for name in ("sigma", "variance_ratio"))
    assert -fit.loss == pytest.approx(reference.llf, rel=1e-9)
    assert_allclose(np.append(line.intercept, line.coef), reference.fe_params, rtol=1e-5)
    assert_allclose([sigma**2, ratio * sigma**2], [reference.scale, *reference.cov_re[0]], 1e-3)


def test_a_stream_is_refused_because_it_lacks_the_groups_means():
    order = np.argsort(GROUPS)
    stream = fj.Stream([fj.Data(X[order], Y[order], groups=GROUPS[order])])
    with pytest.raises(ValueError, match="in memory"):
        fj.solve(OBJECTIVE, stream, jax.random.key(0))


def test_only_the_normal_family_has_random_intercepts():
    with pytest.raises(ValueError, match="need the normal family"):
        RandomInterceptLinear(family="poisson")


@pytest.mark.parametrize("spread", [1e3, 1e5])
def test_groups_far_wider_than_the_noise_have_the_closed_form(spread):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(20), 5)
    y = spread * rng.normal(size=20)[groups] + rng.normal(size=100)
    model = fj.RegressionMixture(1, formula="y ~ 1 | g", random_intercept=True)
    model.fit(pd.DataFrame({"g": groups, "y": y}))
    within = y.reshape(20, 5).var(axis=1, ddof=1).mean()
    between = y.reshape(20, 5).mean(axis=1).var() - within / 5
    np.testing.assert_allclose(
        [model.sigma_**2, model.group_sigma_**2], [[within], [between]], 1e-6
    )


def dense_log_likelihood(x, y, groups, line, covariance, sigma):
    """Each group's rows as one multivariate normal."""
    residuals, z = y - np.c_[np.ones(len(x)), x, x**2] @ line, np.c_[np.ones(len(x)), x]
    total = 0
    for own in (groups == group for group in np.unique(groups)):
        matrix = z[own] @ covariance @ z[own].T + sigma**2 * np.eye(own.sum())
        total += stats.multivariate_normal(cov=matrix).logpdf(residuals[own])
    return total


def test_two_slopes_in_groups_too_short_for_them_reach_the_maximum_of_statsmodels():
    rng = np.random.default_rng(1)
    x = np.c_[X + 5, rng.integers(0, 3, len(X))]  # the second is constant within some groups
    effects = rng.normal(size=(40, 3))[GROUPS]
    y = Y + effects[:, 1] * x[:, 0] + (effects[:, 1] + effects[:, 2]) * x[:, 1]
    prototype = MixedLinear(degree=2, random_slopes=[0, 1])
    data = fj.Data(x, y, WEIGHTS, groups=GROUPS, offset=OFFSET)
    objective = fj.Objective(prototype, Mixture(), 1)
    fit = jax.device_get(fj.solve(objective, data, jax.random.key(0)))
    x, y, groups = (np.repeat(column, WEIGHTS, axis=0) for column in (x, y - OFFSET, GROUPS))
    fitted = fit.params.clusters
    line, (covariance,) = (
        np.append(fitted.intercept, fitted.coef),
        prototype.group_covariance(fitted),
    )
    sigma = np.exp(fitted.log_nuisance["sigma"][0])
    assert -fit.loss == pytest.approx(dense_log_likelihood(x, y, groups, line, covariance, sigma))
    assert objective.loss(fit.params, prototype.annotated(data)) == pytest.approx(fit.loss)

    z = sm.add_constant(x)
    with warnings.catch_warnings(action="ignore"):
        reference = sm.MixedLM(y, np.c_[z, x**2], groups, z).fit(reml=False)
    assert reference.llf - 1e-9 <= -fit.loss <= reference.llf + 1e-3


@pytest.mark.parametrize(
    ("slopes", "message"), [([1], "position in random_slopes"), ([0, 0], "twice")]
)
def test_bad_slopes_are_refused(slopes, message):
    with pytest.raises(ValueError, match=message):
        MixedLinear(random_slopes=slopes).check(fj.Data(X, Y, groups=GROUPS))
