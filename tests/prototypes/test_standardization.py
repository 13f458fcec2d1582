"""Which columns count as repeating earlier ones. All tables have four, so one program serves."""

import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax.exceptions import RedundantColumnsWarning

RNG = np.random.default_rng(0)
A, B, C, NOISE = RNG.normal(size=(4, 200))


def powers(x, degree):
    return np.column_stack([x**d for d in range(1, degree + 1)] + [A, B, C][: 4 - degree])


def wiggle(x, degree):
    return 20 * ((x - x.mean()) / x.std()) ** degree


YEARS, FEW_YEARS = RNG.integers(1990, 2021, 200) * 1.0, RNG.integers(2015, 2021, 200) * 1.0
QUARTERS, SECONDS = 2010 + RNG.integers(0, 40, 200) / 4, 1.7e9 + RNG.uniform(0, 86400, 200)
NEARLY_COLLINEAR = {
    "year cubed": (powers(FEW_YEARS, 3), wiggle(FEW_YEARS, 3)),
    "year to the fourth": (powers(YEARS, 4), wiggle(YEARS, 4)),
    "quarters": (powers(QUARTERS, 3), wiggle(QUARTERS, 3)),
    "seconds": (powers(SECONDS, 2), wiggle(SECONDS, 2)),
    "a small difference": (np.c_[A, A + 1e-8 * B, C, C**2], 20 * B),
}
SHARES = RNG.dirichlet(np.ones(3), 200)
REDUNDANT = {
    "a sum": np.c_[A, B, C, A + B],
    "other units": np.c_[A, B, 1e6 + C, (1e6 + C) * 1.8 + 32],
    "a duration": np.c_[A, SECONDS, SECONDS + B, B],
    "shares in float32": np.c_[A, SHARES.astype(np.float32)],
    "a shifted cube": np.c_[powers(YEARS, 3)[:, :3], (YEARS - 2000.1) ** 3],
}


@pytest.mark.parametrize("case", NEARLY_COLLINEAR)
@pytest.mark.parametrize(
    "model", [fj.ClusterwiseRegression(1), fj.RegressionMixture(1), fj.LRRegression()], ids=repr
)
@pytest.mark.slow
def test_nearly_collinear_columns_are_fitted_as_by_lstsq(model, case):
    X, signal = NEARLY_COLLINEAR[case]
    y = signal + 0.3 * NOISE
    design = np.c_[np.ones(len(y)), (X - X.mean(axis=0)) / X.std(axis=0)]
    fitted = design @ np.linalg.lstsq(design, y)[0]
    np.testing.assert_allclose(model.fit(X, y).predict(X), fitted, atol=1e-3)
    assert np.std(y - fitted) == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize("case", REDUNDANT)
def test_a_column_that_differs_only_by_rounding_is_redundant(case):
    with pytest.warns(RedundantColumnsWarning, match=": 'x3'$"):
        model = fj.ClusterwiseRegression(1).fit(REDUNDANT[case], A + NOISE)
    assert model.coef_[0, 3] == 0
