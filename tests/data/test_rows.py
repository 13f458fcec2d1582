import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fuzzyjax import Data, FuzzyArray


def test_the_precision_is_that_of_x_and_y():
    single = np.ones(3, np.float32)
    assert Data(single, single, weights=[1, 2, 3]).weights.dtype == np.float32
    assert Data(single, FuzzyArray(single, 1.0)).y.left.dtype == np.float32
    assert Data(single, [1, 2, 3]).x.dtype == np.float64


def test_float64_rows_survive_jax_default_mode(default_precision):
    data = Data([1 + 1e-12])
    assert data.x[0, 0] > 1
    assert data.dtype == np.float32


def test_padding_adds_no_weight():
    data = Data([1, 2], FuzzyArray([3, 4], 1), [2, 1], [1, 0], group_weights=[5, 6]).padded(4)
    assert_array_equal(data.weights, [2, 1, 0, 0])
    assert_array_equal(data.y.center, [3, 4, 4, 4])
    assert_array_equal(data.group_weights, [5, 6])


def test_a_sample_follows_the_weights():
    sample = jax.jit(lambda data: data.sample(8))(Data([0, 1, 2, 3], weights=[1, 0, 3, 0]))
    assert_array_equal(sample.x[:, 0], [0, 0, 2, 2, 2, 2, 2, 2])
    assert_allclose(sample.weights.sum(), 4)


def test_a_sample_of_periodic_rows_sees_every_phase():
    sample = jax.jit(lambda data: data.sample(100))(Data(np.arange(400) % 4))
    assert_allclose(np.bincount(np.asarray(sample.x[:, 0], int)), 25, atol=3)


def test_groups_can_be_given_under_jit():
    def sums(groups):
        return Data([1, 2, 4], weights=[1, 1, 2], groups=groups).sum_by_group(lambda rows: rows.x)

    assert_array_equal(jax.jit(sums)(np.array([1, 0, 1]))[:, 0], [2, 9, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": []}, "no rows"),
        ({"x": np.ones((2, 2, 2))}, "rows, columns"),
        ({"x": [1j, 2]}, "real numbers"),
        ({"y": [1, 2, 3]}, "x has 2 rows, but y"),
        ({"y": 1.0}, "x has 2 rows, but y"),
        ({"weights": [1, -1]}, "weights must be finite and >= 0: row 1"),
        ({"weights": [np.nan, 1]}, "weights must be finite and >= 0: row 0"),
        ({"groups": ["a", "b"]}, "groups must be integers"),
        ({"groups": [-1, 0]}, "groups must lie in"),
        ({"groups": [-2, -2]}, "groups must lie in"),
        ({"groups": [0, 10**12]}, "numbered from 0"),
        ({"groups": [0, 2], "group_weights": [1, 1]}, "groups must lie in 0..1"),
        ({"group_weights": [1]}, "need groups"),
        ({"covariates": [1]}, "but covariates"),
        ({"covariates": FuzzyArray([1, 2], 1)}, "spreads"),
    ],
)
def test_bad_rows_are_refused_with_their_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        Data(**{"x": [1, 2]} | arguments)
