"""How many clusters: criteria over a range of counts, and a test of one count against the next."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from fuzzyjax._checks import require_choice, require_count
from fuzzyjax._tree import replace
from fuzzyjax.analysis import indices, inference
from fuzzyjax.data import Data
from fuzzyjax.estimators import running
from fuzzyjax.estimators.base import seed_of
from fuzzyjax.estimators.clustering import Clustering
from fuzzyjax.estimators.clusterwise import RegressionMixture, aic_and_bic
from fuzzyjax.estimators.inputs import repeats_of, row_count
from fuzzyjax.estimators.progress import progress
from fuzzyjax.estimators.summary import ResultTable, Summary
from fuzzyjax.estimators.uncertainty import MAX_RESAMPLES, check_failures, repeated
from fuzzyjax.exceptions import CoincidentClustersWarning, CollapsedClusterWarning
from fuzzyjax.objective import MAX_CLUSTERS
from fuzzyjax.partitions.mixture import Gate
from fuzzyjax.solvers.plan import compiled, work
from fuzzyjax.solvers.problem import pose

MAX_COUNTS = 100
UNSOUND = {CoincidentClustersWarning.__name__, CollapsedClusterWarning.__name__}
FOR_MIXTURES = {"bic": 1, "aic": 1, "icl": 1}  # the sign that makes the lowest value the best
FOR_OTHERS = {
    "bic": 1,
    "xie_beni": 1,
    "partition_coefficient": -1,
    "modified_partition_coefficient": -1,
    "partition_entropy": 1,
}


@dataclass(frozen=True, repr=False)
class ClusterChoice:
    """The result of `choose_clusters`.

    Attributes:
        table: A `ResultTable` with a row for each count.
        criterion: The column that decided.
        n_clusters: The chosen count.
        estimator: Its fit.
        estimators: Every count's fit, by count.
    """

    table: ResultTable
    criterion: str
    n_clusters: int
    estimator: Any
    estimators: dict[int, Any]

    def summary(self) -> Summary:
        """The choice and its table."""
        facts = {"clusters": self.n_clusters, "criterion": self.criterion}
        return Summary("The number of clusters", facts, {"criteria": self.table})

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def choose_clusters(
    estimator: Clustering,
    X: Any,
    y: Any = None,
    n_clusters: Iterable[int] = range(1, 7),
    *,
    criterion: str | None = None,
    sample_weight: Any = None,
    groups: Any = None,
) -> ClusterChoice:
    """Fit a copy of `estimator` for each number of clusters, and choose one by a criterion.

    A mixture has `"bic"`, `"aic"` and `"icl"`. Other models have `"bic"`, from
    `analysis.implied_log_likelihood`, and `"xie_beni"`, `"partition_coefficient"`,
    `"modified_partition_coefficient"` and `"partition_entropy"`. These four say nothing of a single
    cluster, which they choose only if no count has a lower BIC. A fit whose clusters collapse or
    coincide is marked as not sound, and loses to any that is.

    Args:
        estimator: A clustering estimator; it is left as it is.
        X: The inputs.
        y: The responses, if the model has any.
        n_clusters: The counts to try, at most 100 of them.
        criterion: By default `"bic"` for regressions and mixtures, and otherwise `"xie_beni"`,
            since the implied BIC would cut up a cluster that is not round.
        sample_weight: As in `fit`.
        groups: As in `fit`.

    Examples:
        >>> X, y = fj.datasets.load_tone()
        >>> fj.choose_clusters(fj.RegressionMixture(), X, y, n_clusters=[1, 2]).n_clusters
        2
    """
    if not isinstance(estimator, Clustering):
        raise TypeError(f"choose_clusters needs a clustering estimator, got {estimator!r}")
    if criterion is not None:
        require_choice(criterion, "criterion", FOR_MIXTURES | FOR_OTHERS)
    counts = _counts(n_clusters)
    models: dict[int, Any] = {}
    rows: dict[int, dict[str, Any]] = {}
    with progress() as show:
        for c in counts:  # the largest first, so that one that cannot fit is refused at once
            show(f"fitting {c} clusters, {len(models) + 1} of {len(counts)}")
            model = clone(estimator).set_params(n_clusters=c)._fit(X, y, sample_weight, groups)
            data = model._rows(X, y, sample_weight, groups)
            is_mixture = isinstance(model.params_.partition, Gate)
            signs = FOR_MIXTURES if is_mixture else FOR_OTHERS
            criterion = criterion or ("bic" if is_mixture or data.y is not None else "xie_beni")
            require_choice(criterion, "for this model, criterion", signs)
            criteria = (_mixture_criteria if is_mixture else _fuzzy_criteria)(model, data)
            is_sound = not any(kind in UNSOUND for kind, _ in model._doubts)
            status = {"converged": model.converged_, "sound": is_sound}
            models[c], rows[c] = model, {"n_clusters": c, "loss": model.loss_, **criteria, **status}
    assert criterion is not None
    best = _best(rows, criterion, signs[criterion])
    table = ResultTable({name: [rows[c][name] for c in sorted(rows)] for name in rows[best]})
    return ClusterChoice(table, criterion, best, models[best]._warn(), dict(sorted(models.items())))


def _counts(n_clusters: Iterable[int]) -> list[int]:
    if not isinstance(n_clusters, Iterable):
        raise TypeError(f"n_clusters must be counts such as range(1, 7), got {n_clusters!r}")
    first = [c for c, _ in zip(n_clusters, range(MAX_COUNTS + 1), strict=False)]
    if not 0 < len(first) <= MAX_COUNTS:
        raise ValueError(f"n_clusters must hold from 1 to the limit of {MAX_COUNTS} counts")
    return sorted(
        {require_count(c, "n_clusters", highest=MAX_CLUSTERS) for c in first}, reverse=True
    )


def _best(rows: dict[int, dict[str, Any]], criterion: str, sign: int) -> int:
    sound = sorted(c for c in rows if rows[c]["sound"]) or sorted(rows)
    if criterion not in FOR_MIXTURES and min(sound, key=lambda c: rows[c]["bic"]) > 1:
        return min((c for c in sound if c > 1), key=lambda c: sign * rows[c][criterion])
    return min(sound, key=lambda c: rows[c][criterion if criterion in FOR_MIXTURES else "bic"])


def _mixture_criteria(model: Any, data: Data) -> dict[str, float]:
    likelihood, k = getattr(model, "log_likelihood_", -model.loss_), model._n_parameters(data)
    aic, bic = aic_and_bic(likelihood, k, data)
    weights, largest = repeats_of(data), model.memberships_.max(axis=1)
    if data.groups is not None:  # a group counts once
        weights = weights / np.maximum(np.bincount(data.groups, weights), 1e-300)[data.groups]
    doubt = -weights @ np.log(np.where(model.labels_ >= 0, largest, 1))
    criteria = {"aic": aic, "bic": bic, "icl": bic + 2 * doubt}
    return {"log_likelihood": likelihood, "n_parameters": k, **criteria}


def _fuzzy_criteria(model: Any, data: Data) -> dict[str, float]:
    u, errors, weights = model.memberships_, model._per_row(running.errors, data), data.weights
    if model._model.objective.prototypes[0].has_negative_errors:
        raise ValueError("errors that are log densities need the rule Mixture to choose a count")
    c, total = u.shape[1], row_count(data)
    kept = weights * (model.labels_ >= 0)
    likelihood = indices.implied_log_likelihood(
        u, errors, kept * total / kept.sum(), n_dims=model._n_dims(data), groups=data.groups
    )
    criteria = {
        "bic": (model._n_parameters(data) + 2 * c - 1) * np.log(total) - 2 * likelihood,
        "xie_beni": indices.xie_beni(u, errors, weights),
        "partition_coefficient": indices.partition_coefficient(u, weights),
        "modified_partition_coefficient": indices.modified_partition_coefficient(u, weights),
        "partition_entropy": indices.partition_entropy(u, weights),
    }
    if hasattr(model, "r2_"):
        criteria["r2"] = np.average(model.r2_, weights=model.sizes_)
    return criteria


class LikelihoodRatioTest(NamedTuple):
    """The result of `likelihood_ratio_test`.

    Attributes:
        statistic: Twice the gain in log-likelihood from one more cluster.
        p_value: `(1 + simulated statistics at least as large) / (1 + simulated statistics)`.
        simulated: The statistics of the simulated data sets.
        n_failed: The simulations in which every start of a fit failed.
    """

    statistic: float
    p_value: float
    simulated: np.ndarray
    n_failed: int


def likelihood_ratio_test(
    estimator: RegressionMixture,
    X: Any,
    y: Any,
    n_resamples: int = 199,
    *,
    groups: Any = None,
    random_state: Any = 0,
) -> LikelihoodRatioTest:
    """Test a mixture's `n_clusters` against one more, by a parametric bootstrap (McLachlan, 1987).

    The statistic has no χ² distribution here. So new responses are drawn from the smaller fit,
    and both models are fitted to each draw from all their starts.

    Args:
        estimator: A `RegressionMixture` with the smaller count; it is left as it is.
        X: The inputs.
        y: The responses.
        n_resamples: The number of simulated data sets.
        groups: As in `fit`; a simulated group comes from one cluster.
        random_state: The seed of the simulations; `None` draws one.

    Examples:
        >>> X, y = fj.datasets.load_tone()
        >>> one_line = fj.RegressionMixture(1, n_starts=6, tol=1e-4)
        >>> fj.likelihood_ratio_test(one_line, X, y, n_resamples=19).p_value
        0.05
    """
    require_count(n_resamples, "n_resamples", lowest=2, highest=MAX_RESAMPLES)
    if not isinstance(estimator, RegressionMixture):
        raise TypeError(f"the test needs a RegressionMixture, got {estimator!r}")
    if (estimator.partition and estimator.partition.robust) or not isinstance(estimator.init, str):
        raise ValueError("the test needs the plain rule Mixture, and starts that are not given")
    null = clone(estimator)._fit(X, y, None, groups)._warn()
    larger = clone(estimator).set_params(n_clusters=null.n_clusters + 1)._fit(X, y, None, groups)
    data, rng = null._rows(X, y, None, groups), np.random.default_rng(seed_of(random_state))
    simulate = _simulator(null, data, rng)
    with null._precision():
        problems = [pose(m._objective(data), data, **m._settings(data)) for m in (null, larger)]

        def statistics(size: int) -> np.ndarray:
            responses = np.stack([simulate() for _ in range(size)]).astype(data.y.dtype)
            fits = (
                compiled(inference.simulated_likelihoods, False, p, responses) for p in problems
            )
            return 2 * np.diff(running.to_numpy(list(fits)), axis=0)[0]

        simulated = repeated("simulation", n_resamples, 16 * work(problems[1]), statistics)
    simulated = simulated[np.isfinite(simulated)]
    check_failures(n_resamples - len(simulated), n_resamples)
    statistic = 2 * (larger.log_likelihood_ - null.log_likelihood_)
    p_value = float(1 + np.sum(simulated >= statistic)) / (1 + len(simulated))
    return LikelihoodRatioTest(statistic, p_value, simulated, n_resamples - len(simulated))


def _simulator(model: RegressionMixture, data: Data, rng: np.random.Generator) -> Any:
    """A function that draws responses for `data` from the fitted mixture."""
    rows = np.arange(data.n_rows)
    units = rows if data.groups is None else data.groups
    if data.covariates is not None:
        means = [np.bincount(units, column) / np.bincount(units) for column in data.covariates.T]
        data = replace(data, covariates=np.column_stack(means)[units])
    thresholds, fitted = model._chances(data).cumsum(axis=1)[:, :-1], model._fitted(data)

    def simulate() -> np.ndarray:
        labels = np.sum(rng.random(units.max() + 1)[units, None] > thresholds, axis=1)
        return rng.normal(fitted[rows, labels], model.sigma_[labels])

    return simulate
