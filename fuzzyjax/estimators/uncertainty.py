"""Standard errors and intervals: by the bootstrap, or from a mixture's Hessian."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, Final, TypeVar

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from sklearn.base import clone

from fuzzyjax._checks import require, require_count
from fuzzyjax._tree import replace, take
from fuzzyjax.analysis import inference
from fuzzyjax.analysis.indices import best_order
from fuzzyjax.data import Data
from fuzzyjax.estimators.base import Estimator, seed_of
from fuzzyjax.estimators.clustering import Clustering
from fuzzyjax.estimators.inputs import rows_per_weight
from fuzzyjax.estimators.progress import progress
from fuzzyjax.estimators.running import joined, padded, to_numpy
from fuzzyjax.estimators.summary import ResultTable, Summary
from fuzzyjax.exceptions import FitWarning, ResamplingWarning
from fuzzyjax.solvers.blocks import Blocks, default_block_size
from fuzzyjax.solvers.plan import compiled, work
from fuzzyjax.solvers.problem import pose

T = TypeVar("T")
MAX_RESAMPLES = 1_000_000
RESAMPLE_TOL = 1e-6  # far below any standard error
WORK_IN_A_CALL = 2**20  # so that Ctrl-C is soon heard
TOLERATED_FAILURES = 0.05
ORDER_STATISTIC: Final = "weibull"  # the p (B + 1)th of B values; NumPy's default covers too little


@dataclass(frozen=True, repr=False)
class Uncertainty:
    """How sure a fit is. The dictionaries are keyed by attribute, such as `"coef_"`.

    Attributes:
        estimator: The fit to all rows.
        method: How the figures were found.
        level: The coverage of the intervals.
        standard_errors: Arrays of the attributes' shapes.
        intervals: `(2, ...)`, the lower ends and the upper ends.
        samples: `(n_resamples - n_failed, ...)`, each sound resample's estimates, if there are any.
        n_failed: The resamples that did not converge, lost a cluster, or missed a rare level.
    """

    estimator: Any
    method: str
    level: float
    standard_errors: dict[str, np.ndarray]
    intervals: dict[str, np.ndarray]
    samples: dict[str, np.ndarray] = field(default_factory=dict)
    n_failed: int = 0

    def summary(self) -> Summary:
        """The estimator's summary, with a standard error and an interval for each estimate."""
        model, base = self.estimator, self.estimator.summary()
        shown = model._shown_estimates()

        def column(values: dict[str, np.ndarray]) -> np.ndarray:
            """A gate that is fitted after the memberships has estimates only."""
            filled = {k: values.get(k, np.full(np.shape(v), None)) for k, v in shown.items()}
            return model._listed(filled)[1].ravel()

        terms, estimates = model._listed(shown)
        clusters = {"cluster": np.repeat(np.arange(len(estimates)), len(terms))}
        table = {
            **(clusters if model._cluster_names() else {}),
            "term": terms * len(estimates),
            "estimate": estimates.ravel(),
            "standard error": column(self.standard_errors),
        }
        for side, name in enumerate(("lower", "upper")):
            table[name] = column({key: value[side] for key, value in self.intervals.items()})
        facts = base.facts | {"intervals": f"{100 * self.level:g}%, {self.method}"}
        return Summary(
            base.title, facts, base.tables | {"estimates": ResultTable(table)}, base.notes
        )

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def bootstrap(
    estimator: Estimator,
    X: Any,
    y: Any = None,
    n_resamples: int = 1000,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    level: float = 0.95,
    random_state: Any = 0,
) -> Uncertainty:
    """Standard errors and percentile intervals, from resamples of the rows or of the groups.

    A copy of `estimator` is fitted to all rows. Each resample is a vector of weights, refitted
    from that solution in one vectorised solve, and its clusters are matched to the main fit's. The
    intervals measure variance, not the bias that c-regression has where clusters overlap. For a
    stepwise regression they take the chosen columns as given.

    Args:
        estimator: Any estimator of this package; it is left as it is.
        X: The inputs.
        y: The responses, if the model has any.
        n_resamples: The number of resamples, at most 1,000,000.
        sample_weight: Whole numbers count as repeated rows; other weights travel with their rows.
        groups: Ids of groups that share a membership, and are resampled whole.
        level: The coverage of the intervals.
        random_state: The seed of the resamples; `None` draws one.

    Examples:
        >>> X, y = fj.datasets.load_tone()
        >>> result = fj.bootstrap(fj.ClusterwiseRegression(), X, y, n_resamples=200)
        >>> result.standard_errors["coef_"].shape, result.intervals["coef_"].shape
        ((2, 1), (2, 2, 1))
    """
    require_count(n_resamples, "n_resamples", lowest=2, highest=MAX_RESAMPLES)
    _require_level(level)
    if not isinstance(estimator, Estimator):
        raise TypeError(f"bootstrap needs an estimator of fuzzyjax, got {estimator!r}")
    for name, given, was_given in (
        ("weights", sample_weight, estimator._has_weights),
        ("groups", groups, estimator._has_groups),
    ):
        if was_given and given is None:
            raise ValueError(f"this model was fitted with {name}: pass them, or a clone without")
    # The rows of a single regression have no memberships to share: its groups are only resampled.
    sharing = groups if isinstance(estimator, Clustering) else None
    model, X = clone(estimator)._fit(X, y, sample_weight, sharing)._warn()._resampled(X)
    data = model._rows(X, y, sample_weight, groups)
    refits = _refits(model, data, n_resamples, np.random.default_rng(seed_of(random_state)))
    sound = np.flatnonzero(refits.is_sound)
    n_failed = n_resamples - len(sound)
    check_failures(n_failed, n_resamples)

    def aligned(refit: inference.Refit) -> dict[str, np.ndarray]:
        order = best_order(refit.overlap) if model._cluster_names() else ...
        return {
            name: np.asarray(value)[order] for name, value in model._estimates(refit.params).items()
        }

    each = [aligned(take(refits, index)) for index in sound]
    samples = {name: np.stack([estimates[name] for estimates in each]) for name in each[0]}
    tails = (1 - level) / 2, (1 + level) / 2
    return Uncertainty(
        model,
        f"bootstrap of {n_resamples:,} resamples" + f", {n_failed:,} failed" * bool(n_failed),
        level,
        {name: values.std(axis=0, ddof=1) for name, values in samples.items()},
        {
            name: np.quantile(values, tails, axis=0, method=ORDER_STATISTIC)
            for name, values in samples.items()
        },
        samples,
        n_failed,
    )


def _refits(model: Any, data: Data, count: int, rng: np.random.Generator) -> inference.Refit:
    weights, groups = data.weights, data.groups
    if groups is not None:
        weights = (np.bincount(groups, weights) > 0).astype(weights.dtype)
    is_counts = np.array_equal(weights, weights.round())
    counts = weights.astype(float) if is_counts else (weights > 0).astype(float)
    shares_memberships = groups is not None and isinstance(model, Clustering)
    rows = data if shares_memberships else replace(data, groups=None, group_weights=None)

    def draw(size: int) -> np.ndarray:
        drawn = resampled_counts(counts, size, rng) * (1 if is_counts else weights)
        if groups is not None and not shares_memberships:
            drawn = drawn[:, groups] * data.weights
        return drawn.astype(weights.dtype)

    with model._precision():
        settings = model._settings(rows) | {"init": "mixed", "n_starts": 1, "race": False}
        problem = pose(
            model._objective(rows), rows, devices=model._mesh(), shard="starts", **settings
        )
        tol = np.maximum(problem.solver.tol, RESAMPLE_TOL)
        problem = replace(problem, solver=replace(problem.solver, tol=tol))
        # The reweighting of a robust regression has replaced the rule with which it begins.
        objective = replace(model._model.objective, partition=problem.objective.partition)
        shared = model._procedure(rows), problem, objective, model._model.params
        return repeated(
            "resample",
            count,
            work(problem),
            lambda n: compiled(inference.refits, False, *shared, draw(n)),
        )


def resampled_counts(counts: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """How often each row, which comes `counts` times, is drawn in each of `size` resamples."""
    return rng.multinomial(int(counts.sum()), counts / counts.sum(), size)


def repeated(name: str, count: int, work_of_one: int, function: Callable[[int], T]) -> T:
    """`count` results from calls of `function(size)`, between which progress is shown."""
    n_calls = -(-count // min(max(WORK_IN_A_CALL // work_of_one, 1), 256))
    size, parts = -(-count // n_calls), []
    with progress() as show:
        for done in range(0, count, size):
            show(f"{name} {done:,} of {count:,}")
            parts.append(to_numpy(function(size)))
    return take(joined(parts), slice(count))


def check_failures(n_failed: int, n_resamples: int) -> None:
    """Refuse resamples of which nothing is left, and warn of many failures."""
    message = (
        f"{n_failed:,} of {n_resamples:,} resamples failed: they did not converge, lost a cluster, "
        "or missed all rows of a rare level"
    )
    if n_resamples - n_failed < 2:
        raise ValueError(message)
    if n_failed > TOLERATED_FAILURES * n_resamples:
        warnings.warn(message, ResamplingWarning, stacklevel=3)


def from_hessian(model: Any, data: Data, level: float) -> Uncertainty:
    """The delta method, from the observed information of a fitted mixture."""
    _require_level(level)
    if model._model.rule.robust:
        raise ValueError("the Hessian gives no valid errors under Trimmed or Noise: use bootstrap")
    with model._precision():
        rows = Blocks(padded(data), default_block_size())
        small = data.n_rows < 10_000
        covariance, rank, loss = to_numpy(
            compiled(inference.hessian_covariance, small, *model._model[:2], rows)
        )
        flat, unravel = ravel_pytree(model.params_)
        slopes = to_numpy(jax.jit(jax.jacfwd(lambda flat: model._estimates(unravel(flat))))(flat))
    scale = abs(model.loss_) + model._total_weight
    if not abs(loss - model.loss_) <= np.finfo(loss.dtype).eps ** 0.4 * scale:
        raise ValueError("these are not the rows, weights and groups that the model was fitted to")
    if rank < model.n_parameters_:
        message = "the likelihood is flat or not at a maximum, so these errors are too small"
        warnings.warn(message, FitWarning, stacklevel=3)
    covariance = covariance / rows_per_weight(data)
    errors = {k: np.sqrt(np.abs(np.sum(s @ covariance * s, axis=-1))) for k, s in slopes.items()}
    z = NormalDist().inv_cdf((1 + level) / 2)
    estimates = model._estimates(model.params_)
    errors = {name: errors[name] for name in estimates}  # JAX has sorted the keys
    intervals = {k: np.stack([v - z * errors[k], v + z * errors[k]]) for k, v in estimates.items()}
    return Uncertainty(model, "normal, from the Hessian", level, errors, intervals)


def _require_level(level: float) -> None:
    require(level, lambda level: (level > 0) & (level < 1), "level must lie between 0 and 1")
