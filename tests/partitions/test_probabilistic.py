import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from fuzzyjax.partitions import Entropy, Fuzzy, Hard, Polynomial
from fuzzyjax.testing import check_partition

ERRORS = np.random.default_rng(0).exponential(size=(3, 4))
ZEROS = np.array([[0.0, 0, 0, 1], [1, 0, 0, 2], [2, 3, 0, 0]])


@jax.jit
def evaluate(rule, errors):
    """The assignment, and the gradient of the loss by the rule and by the errors."""
    gradient = jax.grad(lambda rule, errors: rule.assign(errors).losses.sum(), (0, 1))
    return rule.assign(errors), gradient(rule, errors)


@pytest.mark.parametrize("rule", [Fuzzy(2), Fuzzy(1.001), Fuzzy(8), Hard(), Entropy(0.5)], ids=repr)
def test_contract(rule):
    check_partition(rule)


@pytest.mark.parametrize("m", [2, 1.1, 5])
def test_contract_in_float32_with_many_clusters(m):
    check_partition(Fuzzy(m), n_clusters=17, dtype=np.float32)


@pytest.mark.parametrize("m", [2, 1.2, 3.5])
def test_fuzzy_is_bezdeks_formula_with_its_derivative_by_m(m):
    def loss(m):
        return np.sum(ERRORS ** (1 / (1 - m)), axis=0) ** (1 - m)

    (memberships, weights, losses), (by_rule, _) = evaluate(Fuzzy(m), ERRORS)
    wanted = 1 / np.sum((ERRORS[:, None] / ERRORS) ** (1 / (m - 1)), axis=1)
    assert_allclose([memberships, weights], [wanted, wanted**m], rtol=1e-12)
    assert_allclose(losses, loss(m), rtol=1e-12)
    assert_allclose(by_rule.m, np.sum(loss(m + 1e-6) - loss(m - 1e-6)) / 2e-6, rtol=1e-6)


@pytest.mark.parametrize("rule", [Fuzzy(2), Fuzzy(1.001), Fuzzy(4), Hard()], ids=repr)
def test_zero_errors_take_the_row_or_share_it(rule):
    (memberships, _, losses), gradients = evaluate(rule, ZEROS)
    assert_allclose(memberships, (ZEROS == 0) / np.sum(ZEROS == 0, axis=0), atol=1e-12)
    assert_allclose(losses, 0, atol=1e-100)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))
    assert_allclose(np.asarray(gradients[1])[:, 0], [1, 0, 0], atol=1e-12)


def test_m_near_one_is_hard_in_value_and_gradient():
    (soft, (_, soft_slope)), (hard, (_, slope)) = (
        evaluate(rule, ERRORS) for rule in (Fuzzy(1 + 1e-6), Hard())
    )
    for ours, wanted in zip([*soft, soft_slope], [*hard, slope], strict=True):
        assert_allclose(ours, wanted, atol=1e-9)


@pytest.mark.parametrize("m", [2, 1.01, 3])
@pytest.mark.parametrize("unit", [1e-100, 1e290])
def test_fuzzy_does_not_depend_on_the_units(m, unit):
    (plain, (_, slope)), (scaled, (_, scaled_slope)) = (
        evaluate(Fuzzy(m), errors) for errors in (ERRORS, unit * ERRORS)
    )
    assert_allclose(scaled.memberships, plain.memberships, atol=1e-10)
    assert_allclose(np.asarray(scaled.losses) / unit, plain.losses, rtol=1e-10)
    assert_allclose(scaled_slope, slope, atol=1e-10)


@pytest.mark.parametrize("unit", [1, -1e8, 1e200])
def test_entropy_is_a_softmax(unit):
    (memberships, _, losses), (_, slope) = evaluate(Entropy(0.5), unit * ERRORS)
    assert_allclose([memberships, slope], 2 * [softmax(-2 * unit * ERRORS, axis=0)], atol=1e-12)
    assert_allclose(losses, -logsumexp(-2 * unit * ERRORS, axis=0) / 2)


def test_a_negative_error_is_no_silent_membership():
    assert np.isnan(evaluate(Fuzzy(2), ERRORS - 100)[0].losses).all()


def test_integer_errors_are_read_as_floats():
    assert_allclose(jax.jit(Fuzzy(2).memberships)(np.array([[1], [3]])), [[0.75], [0.25]])


def test_the_automatic_temperature_is_a_multiple_of_the_mean_error():
    memberships = jax.jit(Entropy(multiple=0.5).memberships)(ERRORS)
    assert_allclose(memberships, softmax(-2 * ERRORS / ERRORS.mean(axis=0), axis=0))


def test_annealing_lowers_m_in_stages():
    assert [rule.m for rule in Fuzzy(2, anneal=6).preludes()] == [6, 4, 3, 2.5]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Fuzzy(1), "use Hard"),
        (lambda: Fuzzy(0.8), "use Hard"),
        (lambda: Fuzzy(np.nan), "m must be above 1"),
        (lambda: Fuzzy("2"), "m must be above 1"),
        (lambda: Fuzzy(anneal=1), "anneal"),
        (lambda: Entropy(0), "temperature must be positive"),
        (lambda: Entropy().among_rows(), "needs a temperature"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(("n_clusters", "dtype"), [(3, float), (17, np.float32)])
def test_the_polynomial_fuzzifier_keeps_the_contract(n_clusters, dtype):
    check_partition(Polynomial(0.4), n_clusters=n_clusters, dtype=dtype)


@pytest.mark.parametrize("beta", [0.05, 0.3, 0.8])
def test_polynomial_memberships_solve_the_quadratic_program_with_exact_zeros(beta):
    memberships = np.asarray(Polynomial(beta).memberships(np.c_[ERRORS, [1, 1.1, 50]]))
    for errors, found in zip(ERRORS.T, memberships.T, strict=False):
        best = minimize(
            lambda u, errors=errors: ((1 - beta) * u**2 + 2 * beta * u) @ errors,
            np.full(3, 1 / 3),
            bounds=[(0, 1)] * 3,
            constraints={"type": "eq", "fun": lambda u: u.sum() - 1},
            tol=1e-14,
        )
        assert_allclose(found, best.x, atol=1e-6)
    assert memberships[2, -1] == 0 < memberships[1, -1]


def test_the_polynomial_fuzzifier_begins_at_bezdeks_rule():
    for errors in (ERRORS, ZEROS):
        assert_allclose(
            Polynomial(0).memberships(errors), Fuzzy(2).memberships(errors), rtol=0, atol=1e-12
        )
    with pytest.raises(ValueError, match="beta must lie in"):
        Polynomial(1)
