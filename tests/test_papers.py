import numpy as np
import pytest
from numpy.testing import assert_allclose

from examples import campobasso_fanizzi, durso_santoro, zhang_lu
from fuzzyjax.fuzzy_array import as_fuzzy

# The best optima of an independent search with 200 starts or more: the loss, and each R².
OPTIMA = {
    ("experiment 1", 2): (159.06228558, [0.930719, 0.936932]),
    ("experiment 2", 2): (1971.84910572, [0.097507, 0.904662]),
    ("experiment 2", 3): (455.78296089, [0.931181, 0.928588, 0.917659]),
    ("experiment 3", 2): (114.71015244, [0.955913, 0.945607]),
    ("tone", 2): (0.68723146, [0.954687, 0.139051]),
}
# How near the printed figures are to those optima: they are rounded, and some stopped early.
TOLERANCES = {
    ("experiment 1", 1): {"R2": 1e-4},
    ("experiment 1", 2): {"A": 0.006, "b": 5e-4, "d": 0.01, "PC": 1e-4, "memberships": 1e-4},
    ("experiment 2", 1): {"R2": 1e-4},
    ("experiment 2", 2): {"A": 0.006, "b": 0.005, "d": 0.04, "PC": 0.05},
    ("experiment 2", 3): {"A": 0.006, "b": 0.005, "d": 0.025, "PC": 0.05, "memberships": 0.003},
    ("experiment 3", 1): {"R2": 5e-4},
    ("experiment 3", 2): {"b": 0.005, "d": 0.005, "PC": 5e-4, "R2": 5e-4, "memberships": 0.02},
    ("tone", 1): {"A": 0.006, "R2": 0.006},
    ("tone", 2): {"A": 5e-4, "PC": 1e-4, "memberships": 1e-4},
}


@pytest.fixture(scope="module")
def clusterwise():
    return durso_santoro.main()


@pytest.fixture(scope="module")
def robust():
    return zhang_lu.main()


@pytest.mark.parametrize("case", OPTIMA, ids=str)
def test_durso_santoro_default_starts_reach_the_best_optimum(clusterwise, case):
    loss, r2 = OPTIMA[case]
    assert_allclose(clusterwise[case]["loss"], loss, rtol=1e-7)
    assert_allclose(clusterwise[case]["R2"], r2, rtol=0, atol=1e-4)


@pytest.mark.parametrize("case", TOLERANCES, ids=str)
def test_durso_santoro_printed_figures(clusterwise, case):
    for name, tolerance in TOLERANCES[case].items():
        printed = durso_santoro.PRINTED[case].get(name) or durso_santoro.printed_memberships(case)
        assert_allclose(clusterwise[case][name], printed, rtol=0, atol=tolerance, err_msg=name)


def test_durso_santoro_experiment_3_but_for_its_misprint(clusterwise):
    ours, printed = (figures["experiment 3", 2] for figures in (clusterwise, durso_santoro.PRINTED))
    assert np.argwhere(np.abs(ours["A"] - printed["A"]) > 0.01).tolist() == [[0, 1]]
    assert_allclose(ours["A"][0, 1], -1.008056, atol=1e-4)


@pytest.mark.parametrize("case", durso_santoro.PRINTED, ids=str)
def test_durso_santoro_r2_follows_the_stated_formula(clusterwise, case):
    X, y = durso_santoro.DATA[case[0]]
    ours, y = clusterwise[case], as_fuzzy(y)
    weights, observed = ours["memberships"] ** 2, np.stack([y.center, y.left])[..., None]
    center = ours["A"][:, 0] + X @ ours["A"][:, 1:].T
    fitted = np.stack([center, ours.get("b", 0) * center + ours.get("d", 0)])
    means = np.sum(weights * observed, axis=1, keepdims=True) / weights.sum(axis=0)

    def deviance(values):
        return np.einsum("p,nc,pnc->c", [3, 2 * 0.5**2], weights, (values - means) ** 2)

    assert_allclose(ours["R2"], deviance(fitted) / deviance(observed), atol=1e-6)


@pytest.mark.parametrize("method", ["LS", "LMS-WLS"])
@pytest.mark.parametrize("case", "abcdefgh")
def test_zhang_lu_table_3(robust, case, method):
    # The paper's iteration stopped early in these three ill-conditioned fits.
    slopes = 3e-3 if method == "LS" and case in "bce" else 2e-4
    spreads = [1e-3, 0.25] if (case, method) == ("c", "LS") else [2e-4, 0.01]
    gaps = np.abs(robust["table"][case, method] - zhang_lu.printed_table()[case, method])
    np.testing.assert_array_less(gaps, [1e-4, 0.25, *[slopes] * 6, *spreads * 2])


@pytest.mark.parametrize(("case", "rows"), [("a", []), ("b", [14]), ("f", [7])])
def test_zhang_lu_outliers_are_found(robust, case, rows):
    assert robust["flagged"][case] == rows


def test_campobasso_fanizzi_selection_drops_the_proxy_and_finds_the_truth():
    figures = campobasso_fanizzi.main()
    assert figures["steps"][0] == ("enter", "forecast")
    assert figures["steps"][-1] == ("remove", "forecast")
    assert_allclose(figures["coef"], [2, -1.5, 0, 0, 0], atol=0.1)
    assert_allclose(figures["spreads"], [0.5, 1.5], atol=0.1)
