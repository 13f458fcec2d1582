import numpy as np
import pytest

import fuzzyjax as fj


@pytest.fixture(scope="module")
def table():
    """Column 2 is a noisy sum of 0 and 1, so it enters first and becomes idle."""
    rng = np.random.default_rng(0)
    centers = rng.normal(size=(200, 6))
    centers[:, 2] = centers[:, 0] - centers[:, 1] + 0.7 * centers[:, 2]
    spreads = rng.uniform(0, 0.2, (2, 200, 6))
    centers[:, 4], spreads[..., 4] = 3.0, 0.1
    centers[:, 5], spreads[..., 5] = centers[:, 0], spreads[..., 0]
    X = fj.FuzzyArray(centers, *spreads)
    noise = fj.FuzzyArray(0.3 * rng.normal(size=200), rng.uniform(0, 0.2, 200))
    return X, 2 * X[:, 0] - 2 * X[:, 1] + noise, rng.integers(1, 3, 200)


@pytest.mark.parametrize("estimator", [fj.DiamondRegression(), fj.LRRegression()])
def test_a_column_enters_and_leaves(table, estimator):
    X, y, weights = table
    model = fj.StepwiseRegression(estimator).fit(X, y, weights)
    assert model.path_["action"] == ["enter", "enter", "enter", "remove"]
    assert model.path_["column"][::3] == ["x2", "x2"]
    assert list(np.flatnonzero(model.support_)) == [0, 1]
    direct = estimator.fit(X[:, :2], y, weights)
    assert model.path_["fit_index"][-1] == pytest.approx(direct.r2_, abs=1e-10)
    assert model.score(X, y, weights) == pytest.approx(direct.r2_)
    np.testing.assert_allclose(model.coef_, [*direct.coef_, 0, 0, 0, 0])
    np.testing.assert_array_equal(model.transform(X).left, X.left[:, :2])
    forward = fj.StepwiseRegression(estimator, direction="forward").fit(X, y)
    assert list(np.flatnonzero(forward.support_)) == [0, 1, 2]


def test_constant_and_repeated_columns_never_enter(table):
    model = fj.StepwiseRegression(enter=0, remove=0, min_tolerance=0).fit(*table)
    assert not model.support_[4:].any()


def test_the_tolerance_keeps_a_near_copy_out(table):
    model = fj.StepwiseRegression(min_tolerance=0.9).fit(*table)
    assert model.path_["column"] == ["x2"]
    assert model.path_["tolerance"] == [pytest.approx(1, abs=1e-9)]


def test_profiles_by_row_survive_the_compression(table):
    X, y, _ = table
    y = fj.FuzzyArray(y.center, y.left, y.right, profile=np.resize([0.3, 0.9], 200))
    model = fj.StepwiseRegression(fj.LRRegression()).fit(X, y)
    assert model.path_["fit_index"][-1] == pytest.approx(model.estimator_.r2_, abs=1e-9)


def test_thresholds_that_could_cycle_are_refused(table):
    with pytest.raises(ValueError, match="could cycle"):
        fj.StepwiseRegression(enter=0.01, remove=0.02).fit(*table)
