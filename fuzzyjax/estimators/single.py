"""One regression on fuzzy numbers: by least squares, robustly, or in Diamond's model."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from fuzzyjax._checks import require, require_choice
from fuzzyjax._linalg import whitener
from fuzzyjax._tree import Array, cast, take
from fuzzyjax.analysis import robust
from fuzzyjax.analysis.inference import Procedure
from fuzzyjax.analysis.squares import sums_of_squares
from fuzzyjax.data import Data, Rows
from fuzzyjax.estimators import running
from fuzzyjax.estimators.base import Doubt, key_of
from fuzzyjax.estimators.inputs import row_count, rows_per_weight, total_weight
from fuzzyjax.estimators.regressor import Regressor, redundancy
from fuzzyjax.estimators.running import Outcome
from fuzzyjax.exceptions import ExactFitWarning, InexactOptimumWarning
from fuzzyjax.fuzzy_array import FuzzyArray, centers
from fuzzyjax.objective import Objective, Params
from fuzzyjax.partitions import Hard, Trimmed
from fuzzyjax.prototypes import DiamondLinear, Linear, LRLinear, Prototype
from fuzzyjax.solvers import FixedPoint, Race


class Single(Regressor):
    """A regression with one cluster, whose results have no axis of clusters."""

    def _prototype(self) -> Prototype:
        """The model, as it fits a fuzzy response."""
        raise NotImplementedError

    def _objective(self, data: Rows) -> Objective:
        return Objective(self._prototype(), Hard(), n_clusters=1)

    def _name_squares(self, sums: Any) -> None:
        super()._name_squares(jax.tree.map(lambda leaf: float(leaf[0]), sums))

    def _squares(self) -> dict[str, float]:
        return {"SST": self.sst_, "SSR": self.ssr_, "SSE": self.sse_}


@dataclass(eq=False, repr=False)
class LRRegression(Single):
    """Least squares for LR fuzzy numbers (Zhang and Lu, 2016).

        center = intercept + coef x.center + left_coef x.left + right_coef x.right
        (left, right) = spread_intercept + spread_slope center

    It minimises the weighted sum of `distances.lr`: in closed form, unless the profiles differ by
    row. For a crisp `y` it is ordinary least squares, and predicts crisp numbers. Of symmetric
    inputs, `left_coef_` carries the effect of both spreads. It also takes the options of
    `Estimator`.

    Attributes:
        intercept_: A number.
        coef_: `(p,)`; for a fuzzy `X` also `left_coef_` and `right_coef_`.
        spread_intercept_: For a fuzzy `y`, `(2,)` for left and right; also `spread_slope_`.
        r2_: `1 - sse_ / sst_`; `ssr_` is the explained sum of squares.
        adjusted_r2_: `1 - (1 - R²) (n - 1) / (n - k)` for `k` free parameters; `None` if `n <= k`.

    Examples:
        >>> model = fj.LRRegression().fit(*fj.datasets.load_wu())
        >>> round(model.r2_, 3), model.coef_.shape
        (0.994, (2,))
    """

    def _prototype(self) -> Prototype:
        return LRLinear()

    def _objective(self, data: Rows) -> Objective:
        return Objective(self._prototype() if self._has_fuzzy_y else Linear(), Hard(), n_clusters=1)

    def _estimates(self, params: Params) -> dict[str, Array]:
        return self._line_estimates(take(params.clusters, 0))

    def _name(self, outcome: Outcome, data: Rows) -> None:
        super()._name(outcome, data)
        self._name_squares(outcome.details)
        y, n = data.example.y, float(outcome.masses[0] * rows_per_weight(data))
        is_symmetric = self._has_fuzzy_y and np.array_equal(y.left, y.right)
        k = self._n_parameters(data) - 2 * is_symmetric
        self.adjusted_r2_ = 1 - (1 - self.r2_) * (n - 1) / (n - k) if n > k + 1e-6 else None

    def _find_doubts(self, outcome: Outcome, data: Rows) -> Iterator[Doubt]:
        yield from self._redundancy(data)
        yield from super()._find_doubts(outcome, data)

    def _title(self) -> str:
        return "LR fuzzy regression" if self._has_fuzzy_y else "Least-squares regression"

    def _facts(self) -> dict[str, Any]:
        return {"R2": self.r2_, "adjusted R2": self.adjusted_r2_, **self._squares()}


@dataclass(eq=False, repr=False)
class RobustLRRegression(LRRegression):
    """`LRRegression` that outliers cannot move, for fuzzy or crisp data (Zhang and Lu, 2016).

    Random subsets of as many rows as there are coefficients, `k`, are improved by concentration
    steps. The best gives the scale `σ = 1.4826 (1 + 5 / (n - k)) √median(r²)`, where `r²` is a
    row's error; as in the paper, a fuzzy `y` adds 6 to this `k`. The rows with `|r| <= cutoff σ`
    are then fitted by least squares, and that is done once more with the new scale. All results of
    `LRRegression` are those of the rows kept.

    Args:
        method: `"lms"`, least median of squares, or `"lts"`, least trimmed squares.
        breakdown: The share of outliers to withstand, at most 0.5.
        cutoff: The number of scales beyond which a row is an outlier.
        n_starts: The number of subsets. By default enough to hold a clean one with the chance 99%
            at this `breakdown`, from 200 to 5,000.
        random_state: The seed of the subsets; `None` draws one.

    Attributes:
        outliers_: `(n,)`, true for the rows that were left out; `None` for a `Stream`.
        scale_: `σ`.
        standardized_residuals_: `(n,)`, `r / σ`, with the sign of the center's residual.
        loss_: The first stage's minimum: the largest error kept, or the sum of those kept. With
            16,384 rows or more that stage stops after 8 steps on all rows, close to its minimum.

    Examples:
        >>> x = np.arange(12.0)
        >>> y = np.where(x == 3, 99, 2 * x + np.sin(x) / 10)
        >>> np.flatnonzero(fj.RobustLRRegression().fit(x[:, None], y).outliers_)
        array([3])
    """

    method: str = "lms"
    _: KW_ONLY
    breakdown: float = 0.5
    cutoff: float = 2.5
    n_starts: int | None = None
    random_state: Any = 0

    def _objective(self, data: Rows) -> Objective:
        require_choice(self.method, "method", ("lms", "lts"))
        require(self.breakdown, lambda b: (b > 0) & (b <= 0.5), "breakdown must lie in (0, 0.5]")
        require(self.cutoff, lambda cutoff: cutoff >= 1, "cutoff must be at least 1")
        fraction = robust.trimmed_fraction(row_count(data), _n_coefficients(data), self.breakdown)
        rule = (robust.LeastMedian if self.method == "lms" else Trimmed)(Hard(), fraction)
        return Objective(super()._objective(data).prototype, rule, n_clusters=1)

    def _n_subsets(self, data: Rows) -> int:
        default = robust.n_subsets(_n_coefficients(data), self.breakdown)
        return default if self.n_starts is None else self.n_starts

    def _settings(self, data: Rows) -> dict[str, Any]:
        n_steps = robust.MOST_STEPS if data.n_rows < robust.MANY_ROWS else robust.FEW_STEPS
        return {
            "key": key_of(self.random_state),
            "n_starts": self._n_subsets(data),
            "init": "elemental",
            "solver": FixedPoint(accelerate=self.method == "lts", max_iter=n_steps),
            "race": Race(max_iter=3),
        }

    def _procedure(self, data: Rows) -> Procedure:
        n_spent = _n_coefficients(data) + 6 * self._has_fuzzy_y  # the paper's 3p + 7
        correction = 1 + 5 / max(row_count(data) - n_spent, 1)
        return cast(
            robust.Reweighting(float(self.cutoff), correction, self._floor(data)), self._dtype
        )

    def _floor(self, data: Rows) -> float:
        """The scale of rounding errors in the response."""
        sizes, limits = np.abs(centers(data.example.y)), np.finfo(self._dtype)
        typical = np.median(sizes[sizes > 0]) if sizes.any() else limits.tiny**0.25
        return float((1e3 if self._dtype == "float64" else 2) * limits.eps * typical)

    def _name(self, outcome: Outcome, data: Rows) -> None:
        super()._name(outcome, data)
        self.scale_ = float(np.sqrt(outcome.model.rule.error) / self.cutoff)
        self.outliers_ = self.standardized_residuals_ = None
        self._covered = robust.covered_share(_n_coefficients(data), self._n_subsets(data))
        self._outlying_share = float(1 - outcome.masses[0] / total_weight(data))
        if isinstance(data, Data) and outcome.memberships is not None:
            self.outliers_ = outcome.memberships[:, 0] < 0.5
            self.standardized_residuals_ = self._per_row(_signed_residuals, data) / self.scale_

    def _find_doubts(self, outcome: Outcome, data: Rows) -> Iterator[Doubt]:
        yield from super()._find_doubts(outcome, data)
        if self.scale_ <= 1.001 * self._floor(data):
            message = "the fit is exact for half of the rows or more: every other row is an outlier"
            yield ExactFitWarning, message

    def _title(self) -> str:
        return f"Robust regression ({self.method.upper()}, then least squares)"

    def _facts(self) -> dict[str, Any]:
        count = "" if self.outliers_ is None else f"{self.outliers_.sum()} rows, "
        return {
            "outliers": f"{count}{self._outlying_share:.1%} of the weight",
            "subsets suffice for": f"{min(self._covered, self.breakdown):.0%} outliers",
            "scale": self.scale_,
            **super()._facts(),
        }


@dataclass(eq=False, repr=False)
class DiamondRegression(Single):
    """`y = intercept + Σ coef x` in the arithmetic of triangular numbers, with crisp `coef`.

    It finds the true minimum of the sum of `distances.diamond` over all signs of the coefficients,
    with the intercept's spreads at least 0 (Diamond, 1988; Campobasso and Fanizzi). Profiles play
    no part. If both `X` and `y` are crisp, so are the predictions. It also takes the options of
    `Estimator`.

    Args:
        intercept: `"asymmetric"`, `"symmetric"` or `"crisp"`.
        max_nodes: Where the search over signs gives up, with a warning.

    Attributes:
        intercept_: The intercept's center; `spread_intercept_` `(2,)` holds its two spreads.
        coef_: `(p,)`.
        ffi_: The fuzzy fit index `1 - sse_ / sst_`, also as `r2_`. Without an asymmetric intercept
            it can be negative.
        decomposition_: The four parts of `sst_`: `"regression"` about the fitted values' own mean,
            `"residual"`, the `"shift"` of that mean from the observed one, and the `"cross"` term.
        gap_: By how much `loss_` may exceed the minimum; 0 when the search has finished.

    Examples:
        >>> model = fj.DiamondRegression().fit(*fj.datasets.load_wu())
        >>> round(model.ffi_, 6), model.coef_.round(6)
        (0.940566, array([0.499924, 0.004132]))
    """

    intercept: str = "asymmetric"
    _: KW_ONLY
    max_nodes: int = 20_000

    _areas = (1.0, 1.0)

    def _prototype(self) -> Prototype:
        return DiamondLinear(self.intercept, max_nodes=self.max_nodes)

    def _details(self) -> Callable[..., Any]:
        return Partial(_squares_and_gap)

    def _like_x(self, x: Any) -> Any:
        return x

    def _like_y(self, y: Any) -> Any:
        return y

    def _predict(self, data: Data) -> Any:
        fitted = super()._predict(data)
        is_fuzzy = self._has_fuzzy_x or self._has_fuzzy_y or isinstance(data.x, FuzzyArray)
        return fitted if is_fuzzy else fitted.center

    def _estimates(self, params: Params) -> dict[str, Array]:
        line = take(params.clusters, 0)
        return {f"{name}_": value for name, value in line._asdict().items()}

    def _name(self, outcome: Outcome, data: Rows) -> None:
        super()._name(outcome, data)
        squares, gap, _ = outcome.details
        self._name_squares(squares)
        self.ffi_, self.gap_, shift = self.r2_, float(gap), float(squares.shift[0])
        self.decomposition_ = {
            "regression": self.ssr_ - shift,
            "residual": self.sse_,
            "shift": shift,
            "cross": self.sst_ - self.ssr_ - self.sse_,
        }

    def _find_doubts(self, outcome: Outcome, data: Rows) -> Iterator[Doubt]:
        is_redundant = ~outcome.details[2][1:].reshape(3, -1).any(axis=0)
        yield from redundancy(self._columns, is_redundant, "so other coefficients may fit as well")
        yield from super()._find_doubts(outcome, data)
        if self.gap_ > np.finfo(self._dtype).eps ** 0.5 * self.sst_ > 0:
            message = (
                f"the search over signs stopped short: the loss {self.loss_:.6g} may be up to "
                f"{min(self.gap_, self.loss_):.3g} above the minimum; raise max_nodes"
            )
            yield InexactOptimumWarning, message

    def _title(self) -> str:
        return f"Diamond regression, {self.intercept} intercept"

    def _facts(self) -> dict[str, Any]:
        parts = {f"  {name}": value for name, value in self.decomposition_.items()}
        return {"FFI": self.ffi_, "SST": self.sst_, **parts}


def _n_coefficients(data: Rows) -> int:
    x = data.example.x
    if not isinstance(x, FuzzyArray):
        return 1 + x.shape[1]
    return 1 + x.shape[1] + int(x.left.any(axis=0).sum() + (x.right != x.left).any(axis=0).sum())


def _signed_residuals(model: running.Model, data: Data) -> Array:
    is_below = centers(data.y) < centers(running.predictions(model, data))[:, 0]
    return (1 - 2 * is_below) * running.errors(model, data)[:, 0] ** 0.5


def _squares_and_gap(objective: Objective, params: Params, rows: Rows) -> tuple:
    prototype, line = objective.prototype, take(params.clusters, 0)
    moments = rows.sum(lambda block: prototype.statistics(line, block, block.weights))
    squares = sums_of_squares(objective, params, rows, DiamondRegression._areas)
    return squares, prototype.optimum(line, moments)[1], whitener(moments.gram).diagonal() != 0
