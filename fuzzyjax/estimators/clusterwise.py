"""Fuzzy c-regression, and mixtures of regressions."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from jax.tree_util import Partial

from fuzzyjax._tree import Array, array_module
from fuzzyjax.analysis import inference
from fuzzyjax.analysis.squares import sums_of_squares
from fuzzyjax.data import Data, Rows
from fuzzyjax.estimators.base import Doubt
from fuzzyjax.estimators.inputs import positions, row_count, rows_per_weight
from fuzzyjax.estimators.running import Outcome, padded
from fuzzyjax.estimators.switching import Switching
from fuzzyjax.estimators.uncertainty import Uncertainty, from_hessian
from fuzzyjax.exceptions import ExactFitWarning, FitWarning
from fuzzyjax.objective import Objective, Params
from fuzzyjax.partitions import Mixture, Partition
from fuzzyjax.prototypes import GaussianLinear, Linear, LRLinear
from fuzzyjax.solvers.blocks import Blocks, default_block_size
from fuzzyjax.solvers.plan import compiled

MANY_TIES = 0.25  # the share of the commonest response


@dataclass(eq=False, repr=False)
class ClusterwiseRegression(Switching):
    """Several regressions at once, and the degree to which each row follows each of them.

    Under the default rule it minimises `Σ_i Σ_k u_ik² |y_i - intercept_k - coef_k x_i|²`
    (Hathaway and Bezdek, 1993). For a fuzzy `y` the distance is `distances.lr`, and each spread is
    a line in the fitted center (D'Urso and Santoro, 2006). Where the clusters overlap, the lines
    are biased away from each other; `RegressionMixture` is not.

    It also takes the options of `Switching`, `Clustering` and `Estimator`.

    Args:
        n_clusters: The number of clusters `c`.
        partition: The rule that makes memberships of errors; `Fuzzy(2.0)` by default.
        degree: The highest power of each column.
        intercept: Whether the lines have an intercept.
        common: The columns, by name or position among the inputs, whose coefficients are the same
            in all clusters.

    Attributes:
        intercept_: `(c,)`, or `(c, t)` for several outputs.
        coef_: `(c, k)` or `(c, t, k)`, for the columns, then their squares, and so on.
        left_coef_: For a fuzzy `X`, the same for its left spreads; also `right_coef_`.
        spread_intercept_: For a fuzzy `y`, `(c, 2)` for left and right; also `spread_slope_`.
        r2_: `(c,)`, `1 - sse_ / sst_`, where each cluster weighs the rows as it does in the loss.
        sst_: `(c,)`, the total sum of squares; also the explained `ssr_` and the residual `sse_`.

    Examples:
        >>> model = fj.ClusterwiseRegression(n_clusters=2).fit(*fj.datasets.load_tone())
        >>> round(model.loss_, 6), model.coef_.round(3).ravel(), model.r2_.round(3)
        (0.687231, array([0.044, 1.017]), array([0.139, 0.955]))
    """

    n_clusters: int = 2
    _: KW_ONLY
    partition: Partition | None = None
    degree: int = 1
    intercept: bool = True
    common: Any = ()

    def _design(self) -> dict[str, Any]:
        common, n_inputs = positions(self.common, self._inputs, "common"), len(self._inputs)
        sides = range(3 if self._has_fuzzy_x else 1)
        terms = sorted(j + side * n_inputs for j in common for side in sides)
        return {"degree": self.degree, "intercept": bool(self.intercept), "common": terms}

    def _objective(self, data: Rows) -> Objective:
        prototype = LRLinear if self._has_fuzzy_y else Linear
        return Objective(prototype(**self._design()), self.partition, self.n_clusters)

    def _estimates(self, params: Params) -> dict[str, Array]:
        return self._line_estimates(params.clusters) | self._gate_estimates(
            self._joint_gate(params)
        )

    def _name(self, outcome: Outcome, data: Rows) -> None:
        super()._name(outcome, data)
        self._name_squares(outcome.details)

    def _find_doubts(self, outcome: Outcome, data: Rows) -> Iterator[Doubt]:
        yield from self._redundancy(data)
        yield from super()._find_doubts(outcome, data)

    def _title(self) -> str:
        return "Clusterwise regression" + " of a fuzzy response" * self._has_fuzzy_y

    def _by_cluster(self) -> dict[str, Any]:
        squares = {"R2": self.r2_, "SST": self.sst_, "SSR": self.ssr_, "SSE": self.sse_}
        return super()._by_cluster() | squares


@dataclass(eq=False, repr=False)
class RegressionMixture(ClusterwiseRegression):
    """A mixture of normal regressions, fitted by EM: `p(y | x) = Σ_k π_k N(y; line_k(x), σ_k²)`.

    The loss is the negative log-likelihood, and the memberships are posterior probabilities. A
    start in which a component collapses onto a few rows never wins over a sound one. It has all
    the options and results of `ClusterwiseRegression`, for a crisp `y`.

    Args:
        partition: `Mixture()` by default; `Trimmed(Mixture())` or `Noise(Mixture(), error)`
            make it robust.
        common_variance: Whether all clusters have the same `σ`.

    Attributes:
        sigma_: `(c,)` or `(c, t)`, the standard deviations.
        proportions_: `(c,)`, the `π`; under a gate, the clusters' mean shares.
        log_likelihood_: Of the training rows.
        n_parameters_: The number `k` of free parameters.
        aic_: `2 k - 2 log L`; also `bic_`, which is `k log n - 2 log L`. Weights whose mean is
            below 1 are scaled up to 1 for these, and for standard errors.

    Examples:
        >>> model = fj.RegressionMixture(n_clusters=2).fit(*fj.datasets.load_tone())
        >>> round(model.log_likelihood_, 3), model.sigma_.round(3), model.proportions_.round(2)
        (141.198, array([0.046, 0.133]), array([0.7, 0.3]))
    """

    _: KW_ONLY
    common_variance: bool = False

    def log_likelihood(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> float:
        """The log-likelihood of any rows: for cross-validation, a better score than R².

        Under `Trimmed` it leaves out the least likely fraction of these rows, so it compares only
        models that trim the same fraction.
        """
        data = self._scored_rows(X, y, sample_weight, groups)
        with self._precision():
            rows = Blocks(padded(data), default_block_size())
            return float(compiled(inference.log_likelihood, True, *self._model[:2], rows))

    def uncertainty(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, *, level: float = 0.95
    ) -> Uncertainty:
        """Standard errors and normal intervals from the Hessian; pass the training rows."""
        return from_hessian(self, self._scored_rows(X, y, sample_weight, groups), level)

    def _objective(self, data: Rows) -> Objective:
        if self._has_fuzzy_y:
            raise ValueError("RegressionMixture needs a crisp y: use ClusterwiseRegression")
        prototype = GaussianLinear(**self._design(), common_variance=bool(self.common_variance))
        objective = Objective(prototype, self.partition or Mixture(), self.n_clusters)
        if not isinstance(getattr(objective.partition, "rule", objective.partition), Mixture):
            raise ValueError(f"partition must be Mixture() or wrap it, got {self.partition!r}")
        return objective

    def _details(self) -> Callable[..., Any]:
        return Partial(_squares_and_likelihood)

    def _estimates(self, params: Params) -> dict[str, Array]:
        exp, log_sigma = array_module(params).exp, params.clusters.log_sigma
        estimates = super()._estimates(params) | {"sigma_": exp(log_sigma)}
        if not self._gate_columns:
            estimates["proportions_"] = exp(params.partition.intercept[: len(log_sigma)])
        return estimates

    def _name(self, outcome: Outcome, data: Rows) -> None:
        squares, log_likelihood, _ = outcome.details
        super()._name(outcome._replace(details=squares), data)
        if self._gate_columns:
            self.proportions_ = self.sizes_ / self._total_weight
        self.log_likelihood_ = float(log_likelihood)
        self.n_parameters_ = self._n_parameters(data)
        self.aic_, self.bic_ = aic_and_bic(self.log_likelihood_, self.n_parameters_, data)

    def _find_doubts(self, outcome: Outcome, data: Rows) -> Iterator[Doubt]:
        yield from super()._find_doubts(outcome, data)
        for k in np.flatnonzero(outcome.details[2]):
            message = (
                f"cluster {k} fits its rows exactly: its sigma and the likelihood mean nothing"
            )
            yield ExactFitWarning, message
        if self.n_failed_ and isinstance(data, Data) and (share := _tied_share(data)) > MANY_TIES:
            message = (
                f"{share:.0%} of the responses are tied values, and {self.n_failed_} starts "
                "collapsed: normal noise describes them badly"
            )
            yield FitWarning, message
        if self._has_groups and (factor := rows_per_weight(data)) > 2:
            message = (
                f"the mean weight is {1 / factor:.3g}, so a group counts as far fewer rows than it "
                "has and its membership is vague: scale the weights to a mean of 1"
            )
            yield FitWarning, message

    def _terms(self) -> dict[str, Any]:
        return super()._terms() | {"proportions_": "proportion"}

    def _title(self) -> str:
        return "Mixture of regressions"

    def _facts(self) -> dict[str, Any]:
        criteria = {"parameters": self.n_parameters_, "AIC": self.aic_, "BIC": self.bic_}
        return super()._facts() | {"log-likelihood": self.log_likelihood_, **criteria}


def aic_and_bic(log_likelihood: float, n_parameters: int, data: Rows) -> tuple[float, float]:
    """The two criteria of a fit to `data`."""
    deviance = -2 * log_likelihood * rows_per_weight(data)
    return deviance + 2 * n_parameters, deviance + float(np.log(row_count(data))) * n_parameters


def _tied_share(data: Data) -> float:
    places = np.unique(data.y, axis=0 if data.y.ndim > 1 else None, return_inverse=True)[1]
    return float(np.bincount(places, data.weights).max() / data.weights.sum())


def _squares_and_likelihood(objective: Objective, params: Params, rows: Rows) -> tuple:
    likelihood = inference.log_likelihood(objective, params, rows)
    at_floor = objective.prototype.at_floor(params.clusters)
    return sums_of_squares(objective, params, rows), likelihood, at_floor
