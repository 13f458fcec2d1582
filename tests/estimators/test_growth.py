"""Growth mixtures. The reference figures are those of R's nlme, by maximum likelihood."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import fuzzyjax as fj
from fuzzyjax.exceptions import FitWarning

CHICKS, TEETH = (
    pd.read_csv(Path(__file__).with_name("data") / f"{name}.csv")
    for name in ("chick_weight", "orthodont")
)
FORMULA = "weight ~ Time + (Time | Chick)"


@pytest.fixture(scope="module")
def chicks():
    return fj.RegressionMixture(1, formula=FORMULA).fit(CHICKS)


def test_one_cluster_is_the_fit_of_nlme(chicks):
    assert chicks.log_likelihood_ == pytest.approx(-2414.922715, abs=1e-6)
    assert chicks.n_parameters_ == 6
    assert_allclose([*chicks.intercept_, *chicks.coef_[0]], [29.176605, 8.453539], 1e-6)
    assert_allclose(chicks.group_covariance_, [[[136.740, -41.472], [-41.472, 13.851]]], 1e-4)
    assert_allclose(chicks.sigma_, 12.7868, 1e-5)
    first = chicks.random_effects().to_pandas().set_index("group").loc[1]
    assert_allclose(first[["intercept", "Time"]], [0.575198, -0.776205], 1e-5)

    teeth = fj.RegressionMixture(1, formula="distance ~ age + (1 + age | Subject)").fit(TEETH)
    assert teeth.log_likelihood_ == pytest.approx(-219.605801, abs=1e-6)


def test_the_option_is_the_formula_whatever_the_origin_and_the_order(chicks):
    rows = CHICKS.sample(frac=1, random_state=0).assign(Time=lambda f: 2e6 + 7 * f.Time)
    model = fj.RegressionMixture(1, random_slopes=["Time"])
    model.fit(rows[["Time", "Chick"]], rows.weight, groups="Chick")
    assert model.log_likelihood_ == pytest.approx(chicks.log_likelihood_, abs=1e-6)
    assert_allclose(7 * model.slope_sigma_, chicks.slope_sigma_, 1e-6)


def test_a_known_group_is_predicted_by_its_own_effects(chicks, tmp_path):
    fj.save(chicks, tmp_path / "model.fjx")
    new = pd.DataFrame({"Time": [30, 30], "Chick": [1, 99]})
    line, own = 29.176605 + 30 * 8.453539, 0.575198 - 30 * 0.776205
    assert_allclose(chicks.predict(new), line, 1e-6)
    for groups in (True, "Chick", ["1", "99"]):
        with pytest.warns(FitWarning, match="not in the fit.*'99'"):
            found = fj.load(tmp_path / "model.fjx").predict(new, groups=groups)
        assert_allclose(found, [line + own, line], 1e-6)


def test_a_new_group_has_the_variance_of_its_effects(chicks):
    z = np.array([[1, 10], [1, 20]])
    covariance = z @ chicks.group_covariance_[0] @ z.T + chicks.sigma_**2 * np.eye(2)
    new = pd.DataFrame({"Time": np.tile([10, 20], 10_000), "Chick": np.arange(20_000) // 2})
    assert_allclose(np.cov(chicks.sample(new, random_state=0).reshape(-1, 2).T), covariance, 0.05)
    widths = np.diff(chicks.predict_interval(new[:2])).ravel()
    assert_allclose(widths, 2 * stats.norm.ppf(0.975) * covariance.diagonal() ** 0.5)


@pytest.mark.slow
def test_groups_with_one_slope_give_a_finite_fit_and_a_warning():
    rng, time = np.random.default_rng(0), np.tile(np.arange(5.0), 30)
    noise = rng.normal(size=(30, 5))
    noise -= np.polyfit(np.arange(5), noise.T, 1)[0][:, None] * (np.arange(5) - 2)
    y = (noise + 2 * rng.normal(size=(30, 1))).ravel() + time
    frame = pd.DataFrame({"weight": y, "Time": time, "Chick": np.arange(150) // 5})
    with pytest.warns(FitWarning, match="singular covariance"):
        model = fj.RegressionMixture(1, formula=FORMULA).fit(frame)
    simpler = fj.RegressionMixture(1, formula="weight ~ Time + (1 | Chick)").fit(frame)
    assert model.converged_
    assert model.log_likelihood_ == pytest.approx(simpler.log_likelihood_, abs=1e-6)
    assert_allclose(model.group_covariance_[0, 0, 0], simpler.group_covariance_[0, 0, 0], 1e-5)
    assert "nan" not in str(model.summary())


@pytest.mark.slow
@pytest.mark.parametrize("is_common", [False, True])
def test_a_mixture_is_at_the_maximum_of_its_likelihood_with_that_curvature(is_common):
    rng, subject, time = np.random.default_rng(0), np.arange(480) // 4, np.arange(4.0)
    effects = rng.normal(size=(120, 2)) @ [[2, 0.3], [0, 0.4]]
    is_second, z = np.arange(120) % 3 == 0, np.c_[np.ones(4), time]
    y = (effects + np.where(is_second[:, None], [9, -2], [0, 1])) @ z.T
    y += rng.normal(size=y.shape) * np.where(is_second, 0.4, 0.8)[:, None]
    model = fj.RegressionMixture(random_slopes=[0], common_group_covariance=is_common)
    model.fit(np.tile(time, 120)[:, None], y.ravel(), groups=subject)

    def loss(flat):
        lines, sigmas, roots = flat[1:5].reshape(2, 2), flat[5:7], np.resize(flat[7:], (2, 3))
        logs = []
        for line, sigma, (a, b, c), share in zip(
            lines, sigmas, roots, [flat[0], 1 - flat[0]], strict=True
        ):
            loadings = z @ [[a, 0], [b, c]]
            normal = stats.multivariate_normal(
                z @ line, loadings @ loadings.T + sigma**2 * np.eye(4)
            )
            logs.append(np.log(share) + normal.logpdf(y))
        return -special.logsumexp(logs, axis=0).sum()

    roots = np.linalg.cholesky(model.group_covariance_)[:, [0, 1, 1], [0, 0, 1]][: 2 - is_common]
    lines = np.c_[model.intercept_, model.coef_]
    flat = np.r_[model.proportions_[0], lines.ravel(), model.sigma_, roots.ravel()]
    assert model.n_parameters_ == len(flat)
    assert loss(flat) == pytest.approx(-model.log_likelihood_)
    assert optimize.minimize(loss, flat).fun > loss(flat) - 1e-7

    errors, found = np.linalg.inv(approx_hess(flat, loss)).diagonal() ** 0.5, model.uncertainty()
    assert_allclose(found.standard_errors["coef_"].ravel(), errors[[2, 4]], 1e-3)
    assert_allclose(found.standard_errors["group_sigma_"][0], errors[7], 1e-3)
    assert model.group_memberships()["cluster"] == model.labels_[::4].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "weight ~ 1 + (Time | Chick)"}, "'Time' has a random slope"),
        ({"formula": "weight ~ Time + (Time || Chick)"}, "full covariance"),
        ({"formula": "weight ~ Time + (0 + Time | Chick)"}, "with an intercept"),
        ({"formula": "weight ~ Time + (1 | Chick) + (1 | Diet)"}, "one term"),
        ({"formula": "weight ~ Time * (1 | Chick)"}, "only be added"),
        ({"formula": "weight ~ Time + (1 | Chick) | Diet"}, "share a cluster"),
        ({"formula": FORMULA, "family": "poisson"}, "normal family"),
        ({"formula": FORMULA, "random_slopes": ["Time"]}, "leave out random_slopes"),
        ({"formula": "weight ~ Time", "random_slopes": ["Time"]}, "random_slopes needs groups"),
        ({"formula": "weight ~ Time | Chick", "random_slopes": ["Diet"]}, "no column 'Diet'"),
        ({"formula": "weight ~ Time | Chick", "common_group_covariance": True}, "random effects"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fj.RegressionMixture(**options).fit(CHICKS)


def test_only_a_mixture_takes_random_effects():
    with pytest.raises(ValueError, match="need RegressionMixture"):
        fj.ClusterwiseRegression(formula=FORMULA).fit(CHICKS)
