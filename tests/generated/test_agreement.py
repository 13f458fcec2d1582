"""Results of one fit that must agree with each other, with and without each feature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import fuzzyjax as fj
from fuzzyjax.families import Gamma, Poisson
from fuzzyjax.partitions import Mixture, Trimmed
from tests.generated import untidy

# A mixture joins with one line: the kind of its responses, its features and its options.
QUICK = {
    "normal": ("real", "", {}),
    "normal panel": ("real", "groups weights", {}),
}
SLOW = {
    "normal gated panel": ("real", "groups gate", {}),
    "Poisson with all": ("counts", "groups gate weights zeros", {"family": "poisson"}),
    "normal gated": ("real", "gate weights", {}),
    "trimmed panel": ("real", "groups", {"partition": Trimmed(Mixture(), 0.05)}),
    "random intercepts": ("real", "groups weights", {"random_intercept": True}),
    "random slopes": ("real", "groups gate weights", {"random_slopes": ["x"]}),
    "Student": ("real", "weights", {"family": "student"}),
    "Gamma": ("positive", "groups", {"family": Gamma(link="log")}),
    "Poisson with zeros": ("counts", "zeros weights", {"family": "poisson"}),
    "Poisson gated with zeros": ("counts", "zeros gate", {"family": "poisson"}),
    "Poisson panel with zeros": ("counts", "zeros groups", {"family": Poisson(link="identity")}),
    "negative binomial": ("counts", "gate", {"family": "negative_binomial"}),
    "binomial": ("successes", "groups weights", {"family": "binomial", "trials": "trials"}),
}
N_DRAWS = 20_000
pytestmark = pytest.mark.filterwarnings("ignore")  # untidy data deserve many warnings


class Case:
    def __init__(self, name, seed):
        kind, features, options = (QUICK | SLOW)[name]
        rng = np.random.default_rng([seed, *name.encode()])
        frame = untidy.table(rng)
        units = frame.group.to_numpy() if "groups" in features else np.arange(len(frame))
        # Long groups tend to be of the second kind, so that shares of rows and of groups differ.
        is_long = np.bincount(units) > 4
        is_second = (rng.random(len(is_long)) < np.where(is_long, 0.8, 0.3))[units]
        frame["w"] = rng.normal(size=len(is_long))[units] + is_second
        signal = np.where(is_second, 1.5 - frame.signal / 2, frame.signal)
        frame["y"] = untidy.responses(kind, rng, signal, frame.trials)
        if "zeros" in features:
            frame["y"] *= (rng.random(len(is_long)) > 0.25)[units]
        self.frame, self.units, self.is_discrete = frame, units, kind in ("counts", "successes")
        self.weights = frame.weight.to_numpy() if "weights" in features else np.ones(len(frame))
        self.groups = units if "groups" in features else None
        self.model = fj.RegressionMixture(
            formula="y ~ x + z",
            gate="~ w" if "gate" in features else None,
            zero_inflated="zeros" in features,
            n_starts=8,
            **options,
        ).fit(frame, sample_weight=self.weights, groups=self.groups)

    def copies(self, count):
        return self.frame.iloc[np.zeros(count, int)]


CASES = [
    pytest.param((name, seed), id=f"{name}-{seed}", marks=[pytest.mark.slow] * (name in SLOW))
    for name in QUICK | SLOW
    for seed in untidy.seeds(2)
]


def predict_is_the_mean_of_sample(case):
    drawn = case.model.sample(case.copies(N_DRAWS), random_state=0)
    (mean,) = case.model.predict(case.copies(1))
    unseen = 10 * np.abs(case.model.predict_each(case.copies(1))).max() / N_DRAWS  # a rare cluster
    assert abs(drawn.mean() - mean) <= 5 * drawn.std() / N_DRAWS**0.5 + unseen + 10 / N_DRAWS


def predict_clusters_is_the_rules_prior(case):
    model, frame = case.model, case.frame
    chances, state = model.predict_clusters(frame), model.params_.partition
    if model.gate is None:
        assert_allclose(chances, np.tile(Mixture().prior(state, None)[:2].T, (len(frame), 1)))
    else:
        logits = np.c_[np.ones(len(frame)), frame.w] @ np.r_[[[0, 0]], model.gate_log_odds_].T
        prior = np.exp(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))
        assert_allclose(chances, prior[:, :2], atol=1e-9)
    weights = case.weights
    if case.groups is not None:
        weights = weights / np.bincount(case.units, weights)[case.units]
    assert_allclose(np.average(chances, 0, weights), model.proportions_, atol=1e-9)
    assert_allclose(model.proportions_.sum() + getattr(model, "zero_proportion_", 0), 1)
    if model.converged_ and model.partition is None:  # EM's fixed point, but for a gate's smoothing
        assert_allclose(np.average(model.memberships_, 0, weights), model.proportions_, atol=1e-4)
        shares = model.summary().tables["clusters"]["share"]
        assert_allclose(shares, model.proportions_, atol=1e-4)


def quantiles_invert_the_density(case):
    def density(y):
        return np.exp(case.model.score_samples(case.copies(len(y)).assign(y=y)))

    levels = np.linspace(0.02, 0.98, 49)
    (ends,) = case.model.predict_quantiles(case.copies(1), levels)
    if case.is_discrete:
        below = np.r_[0, density(np.arange(min(ends[-1], 1e5) + 1)).cumsum()]
        levels, ends = levels[ends <= 1e5], ends[ends <= 1e5].astype(int)
        assert np.all(below[ends] < levels + 1e-7)
        assert np.all(below[ends + 1] > levels - 1e-7)
        return
    grid = np.linspace(ends[:-1], ends[1:], 257)
    masses = integrate.simpson(density(grid.ravel()).reshape(grid.shape), x=grid, axis=0)
    # The grid cannot resolve the few intervals that span the gap beside a narrow cluster.
    assert_allclose(np.sort(np.abs(masses - 0.02))[:-3], 0, atol=1e-4)


def quantile_residuals_invert_the_quantiles(case):
    levels = np.array([0.1, 0.5, 0.9])
    (ends,) = case.model.predict_quantiles(case.copies(1), levels)
    if case.is_discrete:  # the next count lies wholly above the level
        if case.model.trials is None:
            above = case.model.quantile_residuals(case.copies(3).assign(y=ends + 1))
            assert np.all(special.ndtr(above) >= levels - 1e-9)
        return
    residuals = case.model.quantile_residuals(case.copies(3).assign(y=ends))
    assert_allclose(special.ndtr(residuals), levels, atol=1e-6)


def the_parameters_have_the_reported_loss(case):
    model, rows = case.model, (case.frame, None, case.weights, case.groups)
    slack = 1e-6 * (abs(model.loss_) + len(case.frame))
    assert_allclose(model.log_likelihood(*rows), model.log_likelihood_, atol=slack)
    assert_allclose(model.memberships(*rows), model.memberships_, atol=1e-6)
    if model.gate is None:  # a gate's loss has its smoothing too
        assert_allclose(-model.loss_, model.log_likelihood_, atol=slack)
    if case.groups is None and model.partition is None:
        total = case.weights @ model.score_samples(case.frame)
        assert_allclose(total, model.log_likelihood_, atol=slack)


@pytest.mark.parametrize("which", CASES)
def test_the_results_of_a_mixture_agree(which):
    case = Case(*which)
    predict_is_the_mean_of_sample(case)
    predict_clusters_is_the_rules_prior(case)
    quantiles_invert_the_density(case)
    quantile_residuals_invert_the_quantiles(case)
    the_parameters_have_the_reported_loss(case)
