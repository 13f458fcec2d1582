import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy.special import huber

from fuzzyjax import FuzzyArray, distances

A, B = np.random.default_rng(0).uniform(0, 3, (2, 3, 6))


def test_crisp_distances_match_their_formulas():
    residuals = A[0] - B[0]
    assert_allclose(distances.squared_euclidean(A[0], B[0]), residuals @ residuals)
    assert_allclose(distances.absolute(A[0], B[0]), np.abs(residuals).sum())
    assert_allclose(jax.jit(distances.huber)(A[0], B[0], 0.7), huber(0.7, residuals).sum())


def test_huber_has_unit_curvature_at_zero():
    assert jax.jit(jax.hessian(distances.huber))(1.0, 1.0) == 1


def test_diamond_compares_centers_and_bounds():
    a, b = FuzzyArray(*A), FuzzyArray(*B)
    wanted = (a.center - b.center) ** 2 + (a.lower - b.lower) ** 2 + (a.upper - b.upper) ** 2
    assert_allclose(distances.diamond(a, b), wanted.sum())


def test_lr_weighs_each_spread_by_the_observed_profile():
    areas = np.linspace(0.2, 0.8, 6)
    center, left, right = A - B
    wanted = center**2 + (center - areas * left) ** 2 + (center + 2 / 3 * right) ** 2
    observed = FuzzyArray(*A, profile=(areas, "parabolic"))
    assert_allclose(distances.lr(observed, FuzzyArray(*B)), wanted.sum())


def test_fuzzy_distances_of_crisp_numbers_are_three_squared_errors():
    wanted = 3 * distances.squared_euclidean(A[0], B[0])
    assert_allclose([distances.lr(A[0], B[0]), distances.diamond(A[0], B[0])], wanted)
