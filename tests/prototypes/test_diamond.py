import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import fuzzyjax as fj
from fuzzyjax.prototypes import DiamondLinear

N_ROWS, N_INPUTS = 14, 4  # every problem is padded to this shape, which compiles once
INTERCEPTS = {"crisp": [], "symmetric": [[0, -1, 1]], "asymmetric": [[0, -1, 0], [0, 0, 1]]}

# Triples of center, left spread and right spread, on which no sign pattern's free fit is optimal.
A = (
    [
        [(1, 1, 1), (2, 1, 1), (3, 2, 1), (4, 1, 2), (5, 2, 2)],
        [(2, 2, 2), (1, 1, 2), (3, 2, 2), (1, 2, 1), (2, 2, 2)],
    ],
    [(3, 1, 2), (5, 1, 3), (8, 2, 2), (9, 1, 4), (11, 2, 4)],
)
B = [[(4, 4, 3), (3, 0, 0), (2, 4, 4), (4, 4, 0)]], [(0, 3, 4), (1, 0, 1), (4, 3, 2), (0, 1, 2)]


def fit(x, y, intercept):
    """Fit inputs `(3, n, p)` and a response `(3, n)`; return the loss and the parameters."""
    n_inputs = x.shape[2]
    x = np.pad(x, [(0, 0), (0, 0), (0, N_INPUTS - n_inputs)])
    data = fj.Data(fj.FuzzyArray(*x), fj.FuzzyArray(*y)).padded(N_ROWS)
    objective = fj.Objective(DiamondLinear(intercept), fj.partitions.Hard(), 1)
    found = jax.device_get(fj.solve(objective, data, jax.random.key(0)))
    center, coef, spreads = (part[0] for part in found.params.clusters)
    assert found.converged
    return found.loss, np.r_[center, spreads], coef[:n_inputs]


def points(triples):
    center, left, right = triples
    return np.stack([center, center - left, center + right])


def enumerate_signs(x, y, intercept):
    ends, target = points(x), points(y).ravel()
    spreads = np.repeat(np.reshape(INTERCEPTS[intercept], (-1, 3)).T, y.shape[1], axis=0)
    losses = []
    for signs in itertools.product([False, True], repeat=x.shape[2]):
        design = np.c_[np.where(signs, ends, -ends[[0, 2, 1]]).reshape(len(target), -1), spreads]
        design, centered = design - design.mean(axis=0), target - target.mean()
        losses.append(np.sum((design @ nnls(design, centered)[0] - centered) ** 2))
    return min(losses)


@pytest.mark.parametrize("intercept", INTERCEPTS)
@pytest.mark.slow
def test_case_a_has_a_coefficient_on_the_boundary(intercept):
    loss, constant, coef = fit(*map(np.transpose, A), intercept)
    assert_allclose([loss, *constant, *coef], [9.081481, 2.288889, 0, 0, 1.814815, 0], atol=1e-6)


def test_case_b_has_a_spread_on_the_boundary():
    loss, constant, coef = fit(*map(np.transpose, B), "asymmetric")
    wanted = [15.908046, 3.752874, 0.316092, 0, -0.787356]
    assert_allclose([loss, *constant, *coef], wanted, atol=1e-6, rtol=0)


@pytest.mark.parametrize("intercept", INTERCEPTS)
def test_wu(intercept):
    x, y = (np.stack([part.center, part.left, part.right]) for part in fj.datasets.load_wu())
    _, constant, coef = fit(x, y, intercept)
    assert_allclose([*constant, *coef], [20.456071, 0, 0, 0.499924, 0.004132], atol=1e-6, rtol=0)


@pytest.mark.parametrize("intercept", INTERCEPTS)
@pytest.mark.parametrize("kind", ["general", "crisp", "symmetric", "duplicate", "mirrored", "few"])
def test_the_search_matches_the_enumeration_of_signs(kind, intercept):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        n = 2 if kind == "few" else N_ROWS
        x = np.r_[rng.normal(size=(1, n, N_INPUTS)), rng.uniform(0, 1, (2, n, N_INPUTS))]
        center = x[0] @ rng.normal(size=N_INPUTS) + rng.normal(size=n)
        y = np.r_[[center], rng.uniform(0, rng.choice([0.5, 3, 10]), (2, n))]
        if kind == "crisp":
            x[1:, :, : 1 + seed % N_INPUTS] = 0
        elif kind == "symmetric":
            x[2], y[2] = x[1], y[1]
        elif kind == "duplicate":
            x[..., 1] = x[..., 0]
        elif kind == "mirrored":
            x[..., 1] = -x[0, :, 0], x[2, :, 0], x[1, :, 0]
        loss, constant, _ = fit(x, y, intercept)
        assert_allclose(loss, enumerate_signs(x, y, intercept), rtol=1e-8, atol=1e-10)
        assert constant[1:].min() >= 0


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="intercept must be one of"):
        DiamondLinear("fuzzy")
    with pytest.raises(ValueError, match="one response"):
        DiamondLinear().check(fj.Data([1], [[1, 2]]))
