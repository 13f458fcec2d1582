import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from fuzzyjax import families
from fuzzyjax.families import Binomial, Family, Gamma, NegativeBinomial, Normal, Poisson, StudentT
from fuzzyjax.families.base import differentiate
from fuzzyjax.families.links import LINKS
from fuzzyjax.families.stirling import exp_remainder, factorial_excess, remainder

Y = np.array([0.0, 1, 2, 7, 8, 9, 30])
MEAN = np.array([0.1, 0.9, 0.5, 0.3, 0.6, 0.2, 0.8])
CASES = {
    "normal": (Normal, Y, {"sigma": 2.0}),
    "student": (StudentT, Y, {"sigma": 2.0}),
    "poisson": (Poisson, Y, {}),
    "negative binomial": (NegativeBinomial, Y, {"dispersion": 0.7}),
    "binomial": (Binomial, Y, {"trials": np.array([0.0, 1, 5, 7, 20, 100, 31])}),
    "bernoulli": (Binomial, Y % 2, {}),
    "gamma": (Gamma, Y + 0.1, {"dispersion": 0.3}),
}


@pytest.mark.parametrize("name", CASES)
def test_under_every_link_the_error_is_scipys_and_has_the_stated_gradient(name):
    kind, y, given = CASES[name]

    @jax.jit
    def probe(family):
        predictor = LINKS[family.link].predictor(jnp.asarray(MEAN))
        automatic = differentiate(lambda eta: family.error(y, eta, **given), predictor)
        stated = family.derivatives(y, predictor, **given)
        errors = family.error(y, predictor, **given), -family.log_density(y, MEAN, **given)
        return errors, automatic, stated

    frozen = kind().distribution(MEAN, **given)
    wanted = -(frozen.logpmf(y) if kind.is_discrete else frozen.logpdf(y))
    for link in kind.links:
        errors, automatic, stated = jax.device_get(probe(kind(link=link)))
        assert_allclose(errors, [wanted, wanted], rtol=1e-12, atol=1e-13)
        assert_allclose(stated.gradient, automatic.gradient, atol=1e-12)
        assert np.all(stated.curvature >= np.abs(automatic.curvature) - 1e-12)


def test_the_remainders_are_those_of_log_gamma():
    x = np.array([1e-9, 0.01, 0.5, 1, 3.3, 7.9, 8, 40])
    stirling = (x - 0.5) * np.log(x) - x + math.log(2 * math.pi) / 2
    assert_allclose(jax.jit(remainder)(x), special.gammaln(x) - stirling, atol=1e-13)
    k = np.arange(20.0)
    wanted = special.gammaln(k + 1) - special.xlogy(k, k) + k
    assert_allclose(jax.jit(factorial_excess)(k), wanted, atol=1e-13)


def test_the_remainder_of_exp_has_its_digits_on_both_sides_of_the_switch():
    x = np.array([1e-9, -1e-4, 0.099, -0.099, 0.101, -2.0])
    wanted = sum(x**order / math.factorial(order) for order in range(2, 30))
    assert_allclose(jax.jit(exp_remainder)(x), wanted, rtol=1e-13)


def test_counts_of_a_billion_keep_their_digits():
    n = 1e9  # at their means, all three densities are normal to about 1 / n

    @jax.jit
    def densities(n):
        return [
            Poisson().log_density(n, n),
            Binomial().log_density(n, 0.5, trials=2 * n),
            NegativeBinomial().log_density(n, n, dispersion=1 / n),
        ]

    assert_allclose(densities(n), stats.norm.logpdf(0, 0, np.sqrt([n, n / 2, 2 * n])), atol=1e-6)


def test_a_subclass_with_another_density_loses_the_shortcuts():
    class Positive(Poisson):
        def log_density(self, y, mean):
            return super().log_density(y, mean) - jnp.log(-jnp.expm1(-mean))

    gradient = jax.jit(Positive().derivatives)(2.0, 0.0).gradient
    assert_allclose(gradient, 1 / (1 - math.exp(-1)) - 2)
    assert not Positive.is_exponential
    with pytest.raises(TypeError, match="lacks the method `distribution`"):
        Positive().distribution(1.0)


def test_a_family_can_name_its_link_in_either_way():
    class Listed(Family):
        links = ("log", "identity")

        def log_density(self, y, mean):
            return -y / mean - jnp.log(mean)

    class Named(Listed):
        link = "identity"

    assert (Listed().link, Named().link, Named(link="log").link) == ("log", "identity", "log")


@pytest.mark.parametrize(
    ("family", "y", "trials", "message"),
    [
        (Poisson(), [1, -1, 2], None, "negative: row 1 "),
        (NegativeBinomial(), [1.5, 1, 2.5], None, "fractional: rows 0, 2 "),
        (Binomial(), [0, 1, 2], None, "0 or 1.*row 2 "),
        (Binomial(), [0, 4, 2], [3, 3, 3], "more successes than trials: row 1 "),
        (Binomial(), [0, 1, 2], [3, 3.5, 3], "trials must be whole.*row 1 "),
        (Gamma(), [1, 0, 2], None, "positive.*row 1 "),
        (Poisson(), [1, 1, 1], [2, 2, 2], "trials are for the binomial"),
    ],
)
def test_an_impossible_response_is_refused_by_row(family, y, trials, message):
    with pytest.raises(ValueError, match=message):
        family.check(np.array(y, float), trials and np.array(trials, float))


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="link of Poisson must be one of 'log'"):
        Poisson(link="logit")
    with pytest.raises(ValueError, match="df must be positive"):
        StudentT(0)
    with pytest.raises(ValueError, match="family must be one of 'normal'"):
        families.as_family("poison")
    with pytest.raises(TypeError, match="must define the method `log_density`"):
        Family()
