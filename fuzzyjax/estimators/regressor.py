"""What all regression estimators share: fitted values, R², and the naming of coefficients."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jax.tree_util import Partial
from sklearn.base import RegressorMixin

from fuzzyjax._tree import Array, replace
from fuzzyjax.analysis import squares
from fuzzyjax.data import Data, Rows
from fuzzyjax.estimators import running
from fuzzyjax.estimators.base import Doubt, Estimator
from fuzzyjax.estimators.inputs import total_weight
from fuzzyjax.exceptions import RedundantColumnsWarning
from fuzzyjax.fuzzy_array import FuzzyArray, as_fuzzy
from fuzzyjax.solvers.stream import Stream

MAX_NAMED = 10


class Regressor(RegressorMixin, Estimator):
    """The base of the regressions. `X` and `y` may each be crisp or a `FuzzyArray`.

    A line for a spread can fall below zero. Fits and their R² use it as it is; a prediction sets
    that spread to zero and leaves the center alone. Predictions have the profile of the training
    responses, or their weighted mean λ.
    """

    _areas: tuple[float, float] | None = None  # of the distance, if not those of the response

    def predict(self, X: Any) -> Any:
        """The fitted values `(n,)`: a `FuzzyArray` if the model is fuzzy."""
        return self._predict(self._rows(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The R² of `predict(X)`, which has not seen `y`; fuzzy numbers use the fit's distance."""
        data = self._rows(X, y, sample_weight)
        if y is None:
            raise ValueError("R² needs y")
        fitted = self._predict(data)
        y = as_fuzzy(data.y) if isinstance(fitted, FuzzyArray) else data.y
        fitted = as_fuzzy(fitted) if isinstance(y, FuzzyArray) else fitted
        vectors = squares.as_vectors(y, 1), squares.as_vectors(fitted, 1)
        return squares.held_out_r2(*vectors, data.weights, squares.areas_of(y, self._areas))

    def _predict(self, data: Data) -> Any:
        return self._fitted(data)[:, 0]

    def _fitted(self, data: Data) -> Any:
        """Every cluster's fitted values, `(n, c)` or `(n, c, t)`."""
        fitted = self._per_row(running.predictions, replace(data, y=None, covariates=None))
        if not isinstance(fitted, FuzzyArray):
            return fitted
        spreads = np.maximum(fitted.left, 0), np.maximum(fitted.right, 0)
        return FuzzyArray(fitted.center, *spreads, profile=self._profile)

    def _prepared(self, data: Any, reset: bool) -> Any:
        x, y = data.example.x, data.example.y
        if reset:
            self._has_fuzzy_x, self._has_fuzzy_y = (isinstance(v, FuzzyArray) for v in (x, y))
            self._y_shape = None if y is None else y.shape[1:]
            self._profile = _mean_profile(data) if self._has_fuzzy_y else (0.5, 0.5)
            return data
        return replace(data, x=self._like_x(x), y=None if y is None else self._like_y(y))

    def _like_x(self, x: Any) -> Any:
        if isinstance(x, FuzzyArray) and not self._has_fuzzy_x:
            raise ValueError("the model was fitted to a crisp X: pass X.center")
        return as_fuzzy(x) if self._has_fuzzy_x else x

    def _like_y(self, y: Any) -> Any:
        if isinstance(y, FuzzyArray) and not self._has_fuzzy_y:
            raise ValueError("the model was fitted to a crisp y: pass y.center")
        if isinstance(y, FuzzyArray) or self._y_shape is None:
            return y
        if y[0].size != np.prod(self._y_shape):
            raise ValueError(
                f"y has {y[0].size} outputs, but had {np.prod(self._y_shape):g} in fit"
            )
        y = y.reshape(len(y), *self._y_shape)
        return FuzzyArray(y, 0.0, profile=self._profile) if self._has_fuzzy_y else y

    def _details(self) -> Callable[..., Any]:
        return Partial(squares.sums_of_squares, areas=self._areas)

    def _name_squares(self, sums: squares.Squares) -> None:
        self.sst_, self.ssr_, self.sse_, _, self.r2_ = sums

    # Coefficients. The prototype orders them by power, then center, left and right, then column.

    @property
    def _inputs(self) -> list[str]:
        """The columns of the regression."""
        return self._columns

    def _line_estimates(self, line: Any) -> dict[str, Array]:
        estimates = {"intercept_": line.intercept, "coef_": line.coef}
        if self._has_fuzzy_x:
            leading = line.coef.shape[:-1]
            parts = line.coef.reshape(*leading, -1, 3, len(self._inputs))
            for side, name in enumerate(("coef_", "left_coef_", "right_coef_")):
                estimates[name] = parts[..., side, :].reshape(*leading, -1)
        if self._has_fuzzy_y:
            estimates["spread_intercept_"] = line.spread_intercept
            estimates["spread_slope_"] = line.spread_slope
        return estimates

    def _powers(self) -> list[str]:
        powers = range(1, getattr(self, "degree", 1) + 1)
        return [name + f"^{power}" * (power > 1) for power in powers for name in self._inputs]

    def _terms(self) -> dict[str, Any]:
        outputs = [f"y{j}: " for j in range(*self._y_shape)] if self._y_shape else [""]
        terms = {
            "intercept_": ["intercept"],
            "coef_": self._powers(),
            "left_coef_": [f"{term} (left spread)" for term in self._powers()],
            "right_coef_": [f"{term} (right spread)" for term in self._powers()],
            "spread_intercept_": ["left spread: intercept", "right spread: intercept"],
            "spread_slope_": ["left spread: slope", "right spread: slope"],
            "sigma_": ["sigma"],
        }
        return {key: [y + term for y in outputs for term in names] for key, names in terms.items()}

    def _redundancy(self, data: Rows) -> Iterator[Doubt]:
        """Spreads that repeat each other are normal, so only the centers' terms are named."""
        identified = self._model.objective.prototype.identified(data.example)[1:]
        of_centers = identified.reshape(-1, 3 if self._has_fuzzy_x else 1, len(self._inputs))[:, 0]
        return redundancy(self._powers(), ~of_centers.ravel(), "so their coefficients are 0")


def _mean_profile(data: Data | Stream) -> tuple[float, ...]:
    areas = data.example.y.profile
    if np.ndim(areas[0]):  # they differ by row
        chunks = data.chunks() if isinstance(data, Stream) else [data]
        sums = sum(np.stack(chunk.y.profile) @ chunk.weights for chunk in chunks)
        areas = sums / total_weight(data)
    return tuple(map(float, areas))


def redundancy(names: list[str], is_redundant: np.ndarray, consequence: str) -> Iterator[Doubt]:
    """A doubt that names the redundant columns, if there are any."""
    named = [repr(name) for name, flag in zip(names, is_redundant, strict=True) if flag]
    if named:
        rest = f" and {len(named) - MAX_NAMED} more" * (len(named) > MAX_NAMED)
        columns = ", ".join(named[:MAX_NAMED]) + rest
        message = f"these columns are constant or repeat earlier ones, {consequence}: {columns}"
        yield RedundantColumnsWarning, message
