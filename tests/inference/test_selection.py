import numpy as np
import pytest

import fuzzyjax as fj
from tests.samples import blobs, lines, planes

pytestmark = pytest.mark.slow


def test_the_right_count_of_planes():
    model = fj.ClusterwiseRegression(n_starts=6, tol=1e-4)
    counts = np.repeat([1, 2, 3, 4], 5)
    found = [
        fj.choose_clusters(model, *planes(250, 2, c, seed)[:2], range(1, 6)).n_clusters
        for seed, c in enumerate(counts)
    ]
    assert np.mean(found == counts) >= 0.9


@pytest.mark.parametrize("model", [fj.RegressionMixture(), fj.ClusterwiseRegression()])
def test_weights_that_sum_to_one_leave_the_criteria_alone(model):
    x, y, _ = lines()
    plain, scaled = (
        fj.choose_clusters(model, x, y, [2], sample_weight=weights).table
        for weights in (None, np.full(len(y), 1 / len(y)))
    )
    for name in plain.keys() - {"loss", "log_likelihood"}:
        assert scaled[name] == pytest.approx(plain[name])


def test_the_table_of_a_mixture():
    X, y = fj.datasets.load_tone()
    choice = fj.choose_clusters(fj.RegressionMixture(), X, y, [2, 1], criterion="icl")
    model, table = choice.estimators[2], choice.table
    assert table["n_clusters"] == [1, 2]
    assert [table["aic"][1], table["bic"][1]] == pytest.approx([model.aic_, model.bic_])
    assert table["icl"][1] == pytest.approx(
        model.bic_ - 2 * np.log(model.memberships_.max(1)).sum()
    )
    assert choice.estimator is model
    with pytest.raises(ValueError, match="for this model"):
        fj.choose_clusters(fj.RegressionMixture(), X, y, [2], criterion="xie_beni")


def test_centers_can_choose_one_cluster():
    X, _ = blobs()
    choice = fj.choose_clusters(fj.FuzzyCMeans(), X, n_clusters=range(1, 5))
    assert (choice.n_clusters, choice.criterion, choice.table["xie_beni"][0]) == (
        3,
        "xie_beni",
        None,
    )
    assert fj.choose_clusters(fj.FuzzyCMeans(), X[:50], n_clusters=range(1, 5)).n_clusters == 1


def test_an_endless_range_is_refused():
    with pytest.raises(ValueError, match="limit of 100"):
        fj.choose_clusters(fj.FuzzyCMeans(), blobs()[0], n_clusters=range(1, 10**12))


def test_the_likelihood_ratio_test_tells_one_line_from_two():
    X, y, _ = lines(200)
    model = fj.RegressionMixture(1, n_starts=6, tol=1e-4)
    two = fj.likelihood_ratio_test(model, X[:100], y[:100], 39)
    one = fj.likelihood_ratio_test(model, X[::2], y[::2], 39)
    assert two.p_value == 1 / (1 + len(two.simulated))
    assert one.p_value > 0.05
    assert 2 < one.simulated.mean() < 10  # near χ² with a few degrees of freedom


def test_the_likelihood_ratio_test_takes_known_labels():
    X, y, _ = lines(200)
    model, known = (
        fj.RegressionMixture(1, n_starts=6, tol=1e-4, refine=False),
        np.where(np.arange(200) < 9, 0, -1),
    )
    test = fj.likelihood_ratio_test(model, X, y, 9, known_labels=known)
    one, two = (
        model.set_params(n_clusters=c).fit(X, y, known_labels=known).log_likelihood_ for c in (1, 2)
    )
    assert (test.statistic, test.p_value) == pytest.approx((2 * (two - one), 0.1))


def two_lines_and_a_few(share, n=9000):
    """Two crossing lines, and this share of the rows on a third."""
    rng = np.random.default_rng(0)
    x, draws = rng.normal(size=n), rng.random(n)
    y = np.select([draws < share, draws < 0.5], [4.0, 3 * x], -3 * x)
    return x[:, None], y + rng.normal(size=n)


@pytest.mark.parametrize(
    ("share", "criterion", "weight", "count"),
    [
        (0, "bic", 1, 2),
        (0, "bic", 1e-4, 2),
        (0.01, "bic", 1, 3),
        (0.01, "aic", 1e-4, None),
    ],
)
@pytest.mark.usefixtures("optimized")
def test_counts_that_are_cut_short_leave_the_choice_alone(share, criterion, weight, count):
    x, y = two_lines_and_a_few(share)
    options = {"criterion": criterion, "sample_weight": np.full(len(y), weight)}
    quick, whole = (
        fj.choose_clusters(fj.RegressionMixture(n_starts=8, tol=tol), x, y, range(1, 5), **options)
        for tol in (1e-8, 0.99e-8)
    )
    assert quick.n_clusters == whole.n_clusters == (count or whole.n_clusters)
    assert quick.estimator.loss_ == pytest.approx(whole.estimator.loss_, abs=0.1 * weight)
    assert "cut_short" not in repr(whole)
    if count == 2:
        assert list(quick.table["cut_short"])[1::2] == [False, True]
        surplus = quick.estimators[4]
        assert surplus.n_iter_ < 100
        assert surplus.race is True
        assert "cut short" in repr(surplus.summary())
