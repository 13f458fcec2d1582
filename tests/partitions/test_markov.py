"""Markov switching, against statsmodels and against a sum over all paths."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import fuzzyjax as fj
from fuzzyjax.partitions import Chain, Markov, Trimmed
from fuzzyjax.prototypes import GaussianLinear
from fuzzyjax.testing import check_objective, check_partition
from tests.generated import untidy

pytestmark = pytest.mark.slow

N = 200


def series(seed=0):
    rng = np.random.default_rng(seed)
    states, x = np.cumsum(rng.random(N) < 0.08) % 2, rng.lognormal(0, 0.5, N)
    y = np.where(states, 3 - x, x) + np.where(states, 0.9, 0.4) * rng.standard_t(6, N)
    return x[:, None], y, states


X, Y, STATES = series()


@pytest.fixture(scope="module")
def model():
    return fj.RegressionMixture(partition=Markov()).fit(X, Y)


def in_statsmodels(model, x, y):
    peer = MarkovRegression(y, 2, exog=x, switching_variance=True)
    return peer, np.r_[model.transitions_[:, 0], model.intercept_, *model.coef_, model.sigma_**2]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", untidy.seeds(3))
def test_a_switching_regression_is_statsmodels(seed):
    x, y, _ = series(seed)
    model = fj.RegressionMixture(partition=Markov()).fit(x, y)
    peer, ours = in_statsmodels(model, x, y)
    at_ours = peer.smooth(ours, cov_type="approx")
    assert model.converged_
    assert_allclose(model.log_likelihood_, at_ours.llf, atol=1e-8)
    assert model.log_likelihood_ >= peer.fit().llf - 1e-6
    assert_allclose(peer.score(ours), 0, atol=1e-4)
    assert_allclose([model.aic_, model.bic_], [at_ours.aic, at_ours.bic])
    assert_allclose(model.memberships_, at_ours.smoothed_marginal_probabilities, atol=1e-8)
    errors = model.uncertainty().standard_errors
    variances = 2 * model.sigma_ * errors["sigma_"]
    listed = np.r_[errors["transitions_"][:, 0], errors["intercept_"], *errors["coef_"], variances]
    assert_allclose(listed, at_ours.bse, rtol=1e-4)


def test_a_forecast_is_the_prediction_of_rows_without_weight(model):
    longer = np.r_[X, X[:3]], np.r_[Y, Y[:3]], np.r_[np.ones(N), np.zeros(3)]
    ahead = model.memberships(*longer)[N:]
    assert_allclose(model.forecast_clusters(3), ahead, atol=1e-12)
    assert_allclose(model.next_probabilities_, ahead[0], atol=1e-12)
    assert_allclose(model.forecast(X[:3]), np.sum(ahead * model.predict_each(X[:3]), axis=1))
    assert_allclose(model.forecast_clusters(500)[-1], model.proportions_)
    assert_allclose(model.predict_clusters(X[:1])[0], model.proportions_)


def test_the_recursions_are_a_sum_over_all_paths():
    rng, groups = np.random.default_rng(0), np.array([1, 0, 1, 1, 0, 2, 1])
    errors, weights = 3 * rng.normal(size=(3, 7)), np.array([1, 2, 0, 1, 0.5, 1, 1])
    labels, chain = np.array([-1, -1, -1, 2, -1, -1, -1]), Chain(2 * rng.normal(size=(3, 3)))
    moves = chain.transitions
    first = np.linalg.matrix_power(moves, 10**4)[0]
    paths = np.array([path for path in itertools.product(range(3), repeat=7) if path[3] == 2])
    logs = -errors[paths, np.arange(7)] @ weights
    for own in (paths[:, groups == g] for g in range(3)):
        logs += np.log(first[own[:, 0]]) + np.log(moves[own[:, :-1], own[:, 1:]]).sum(axis=1)

    @jax.jit
    def results(data):
        rule = Markov().given(chain, None).for_rows(data)
        u, _, losses = rule.assign(errors)
        return u, losses @ weights, rule.joint(errors, u) @ weights, rule.most_likely_path(errors)

    u, loss, joint, path = results(fj.Data(errors.T, None, weights, groups, known_labels=labels))
    assert_allclose([loss, joint], -special.logsumexp(logs), rtol=1e-9)
    assert_allclose(u.T, np.tensordot(special.softmax(logs), np.eye(3)[paths], 1), atol=1e-12)
    assert_array_equal(path, paths[logs.argmax()])


def test_a_sample_is_a_chain(model):
    drawn = model.sample(np.full((20_000, 1), 50.0), random_state=0) < 0
    assert_allclose(
        np.mean(drawn[1:] != drawn[:-1]),
        2 * (model.proportions_[0] * model.transitions_[0, 1]),
        rtol=0.15,
    )


def test_it_is_summarized_saved_and_drawn(model, tmp_path):
    fj.save(model, tmp_path / "model")
    loaded = fj.load(tmp_path / "model")
    assert "next: cluster 1" in repr(loaded.summary())
    assert repr(loaded.summary()) == repr(model.summary())
    assert_array_equal(loaded.most_likely_path(X, Y), model.most_likely_path_)
    assert_allclose(loaded.log_likelihood(X, Y), model.log_likelihood_)
    alone = model.errors(X, Y).argmin(axis=1)
    assert fj.analysis.fuzzy_rand(STATES, model.most_likely_path_) > fj.analysis.fuzzy_rand(
        STATES, alone
    )
    fj.plot.overview(loaded, X, Y).clear()


def test_many_short_sequences_of_counts_reach_scipys_maximum_and_can_be_resampled():
    rng, groups = np.random.default_rng(1), np.tile(np.arange(50), 4)
    states = (np.cumsum(rng.random((4, 50)) < [[0.7], [0.2], [0.2], [0.2]], axis=0) % 2).ravel()
    y = rng.poisson(np.exp(2 * states + 0.3 * X[:, 0]))

    def loss(flat):
        moves, lines = special.softmax(np.c_[flat[:2], [0, 0]], axis=1), flat[2:].reshape(2, 2)
        densities = stats.poisson.pmf(y[:, None], np.exp(np.c_[X**0, X] @ lines)).reshape(4, 50, 2)
        odds = np.linalg.matrix_power(moves, 10**4)[0]
        for density in densities:
            odds = odds @ moves * density
        return -np.log(odds.sum(axis=1)).sum()

    estimator = fj.RegressionMixture(partition=Markov(), family="poisson")
    resampled = fj.bootstrap(estimator, X, y, 100, groups=groups)
    model, best = resampled.estimator, optimize.minimize(loss, [1, -1, 2, 0, 0.3, 0.3])
    assert_allclose(model.loss_, best.fun, atol=1e-6)
    assert model.next_probabilities_.shape == (50, 2)
    wald = model.uncertainty().standard_errors["transitions_"]
    assert_allclose(resampled.standard_errors["transitions_"], wald, rtol=0.3)
    with pytest.raises(ValueError, match="several sequences"):
        model.forecast(X)


def test_a_gaussian_chain_with_moves_that_never_happen_converges():
    states = np.arange(N) // 10 % 3
    x = np.c_[4.0 * states, X] + np.random.default_rng(0).normal(0, 0.5, (N, 2))
    choice = fj.choose_clusters(fj.GaussianMixture(partition=Markov()), x, n_clusters=[1, 3])
    model = choice.estimator
    assert model.converged_
    assert fj.analysis.adjusted_rand(states, model.most_likely_path_) == 1
    assert np.sum(model.transitions_ < 1e-8) == 3
    assert model.n_parameters_ == 3 * 5 + 6


def test_it_keeps_the_contracts():
    check_partition(Markov())
    check_objective(fj.Objective(GaussianLinear(), Markov()), fj.Data(X, Y))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gate": True}, "takes no gate"),
        ({"family": "poisson", "zero_inflated": True}, "independent rows"),
        ({"weight_type": "sampling"}, "independent rows"),
        ({"random_intercept": True}, "random intercept"),
    ],
)
def test_what_cannot_combine_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fj.RegressionMixture(partition=Markov(), **options).fit(X, STATES, groups=np.arange(N) // 9)


def test_rows_are_not_left_out_unsaid(model):
    with pytest.raises(ValueError, match="couples the rows"):
        Trimmed(Markov())
    with pytest.raises(ValueError, match="cannot resample"):
        fj.bootstrap(model, X, Y)
    dropping = fj.RegressionMixture(partition=Markov(), missing="drop")
    assert dropping.fit(np.r_[[[np.nan]], X], np.r_[0, Y]).loss_ == model.loss_
    with pytest.warns(fj.exceptions.FitWarning, match="count as consecutive"):
        dropping.fit(np.insert(X, 5, np.nan, axis=0), np.insert(Y, 5, 0))
