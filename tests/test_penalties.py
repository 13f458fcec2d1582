import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model

import fuzzyjax as fj
from fuzzyjax.penalties import Ridge


@pytest.mark.parametrize("n_rows", [30, 4], ids=["tall", "more columns than rows"])
@pytest.mark.parametrize("repeated", [False, True])
def test_ridge_is_scikit_learns(n_rows, repeated):
    rng = np.random.default_rng(0)
    x, y = 5 + rng.normal(size=(n_rows, 6)) * np.arange(1, 7), 50 + rng.normal(size=n_rows)
    if repeated:
        x[:, 1], x[:, 2] = x[:, 0], 3
    objective = fj.Objective(fj.prototypes.Linear(), fj.partitions.Hard(), 1, penalty=Ridge(3))
    fit = fj.solve(objective, fj.Data(x, y).padded(30), jax.random.key(0), init=np.zeros(30))
    wanted = linear_model.Ridge(3).fit(x, y)
    assert_allclose(fit.params.clusters.coef[0], wanted.coef_, atol=1e-9)
    assert_allclose(fit.params.clusters.intercept, wanted.intercept_)
    assert_allclose(fit.loss, np.sum((y - wanted.predict(x)) ** 2) + 3 * np.sum(wanted.coef_**2))


def test_parameters_without_a_coef_are_penalised_whole():
    assert Ridge(2)({"a": 1.0, "b": np.array([2.0, 3.0])}) == 28


def test_a_negative_strength_is_refused():
    with pytest.raises(ValueError, match="at least 0"):
        Ridge(-1)
