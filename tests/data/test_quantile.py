import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fuzzyjax import Data
from fuzzyjax.data.quantile import quantile

RNG = np.random.default_rng(0)
SCORES = {
    "signed": RNG.normal(size=50),
    "negative": -RNG.exponential(size=50),
    "tied": RNG.integers(-1, 3, 50),
    "zero": np.zeros(50),
    "wide": 10.0 ** RNG.uniform(-30, 30, 50),
    "infinite": np.r_[RNG.uniform(size=49), np.inf],
}


@jax.jit
def cut(data, level):
    found = quantile(data.map(lambda rows: rows.x[:, 0]), level)
    return found.value, found.kept(data.x[:, 0])


def test_the_rounding_of_equal_weights_does_not_move_the_median():
    scores = SCORES["signed"]
    for weight in 1 / np.arange(1, 60):
        median, _ = cut(Data(scores, weights=np.full(50, weight)), 0.5)
        assert_allclose(median, np.sort(scores)[24])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", SCORES)
@pytest.mark.parametrize("level", [0.013, 0.211, 0.507, 0.703, 0.903])
def test_the_cut_is_numpys_and_keeps_exactly_its_share(kind, level, dtype):
    scores, weights = SCORES[kind].astype(dtype), np.arange(50) % 3
    value, kept = jax.device_get(cut(Data(scores, weights=weights), dtype(level)))
    wanted = np.quantile(scores, level, weights=weights, method="inverted_cdf")
    assert_allclose(value, wanted, rtol=1e-6)
    assert_allclose(kept @ weights, level * weights.sum(), rtol=1e-5)
    assert np.all(np.diff(kept[np.argsort(scores)]) <= 0)
