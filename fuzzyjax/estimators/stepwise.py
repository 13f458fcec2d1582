"""Stepwise selection of the inputs of a fuzzy regression."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import numpy as np
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from fuzzyjax._checks import require, require_choice
from fuzzyjax._tree import replace
from fuzzyjax.analysis.stepwise import FitIndex, Step, select_columns
from fuzzyjax.data import Data
from fuzzyjax.estimators import inputs
from fuzzyjax.estimators.regressor import Regressor
from fuzzyjax.estimators.single import DiamondRegression, LRRegression
from fuzzyjax.estimators.summary import ResultTable, Summary
from fuzzyjax.exceptions import FitWarning
from fuzzyjax.fuzzy_array import FuzzyArray


@dataclass(eq=False, repr=False)
class StepwiseRegression(SelectorMixin, MetaEstimatorMixin, Regressor):
    """Choose the inputs one at a time by the fit index, FFI or R² (Campobasso and Fanizzi).

    The column that raises the index most enters, if it gains more than `enter` and if its
    tolerance, one minus its own index on the columns already in, is above `min_tolerance`. Then any
    column whose removal costs less than `remove` leaves. It is a regression on the chosen columns,
    and a scikit-learn selector. It also takes the options of `Estimator`.

    Args:
        estimator: A `DiamondRegression`, which is the default, or an `LRRegression`.
        enter: The gain that a column must exceed to enter.
        remove: The cost below which a column leaves. At most `enter`, which rules out cycles.
        min_tolerance: The tolerance that a column must exceed to enter.
        direction: `"both"`, or `"forward"` for no removals.

    Attributes:
        support_: `(p,)`, true for the chosen columns.
        path_: A `ResultTable` with a row for each step.
        estimator_: The regression on the chosen columns, in their order in `X`.
        intercept_: Its intercept; `r2_` and `loss_` are also its own.
        coef_: `(p,)`, its coefficients, with 0 for the other columns.

    Examples:
        >>> model = fj.StepwiseRegression().fit(*fj.datasets.load_wu())
        >>> model.path_["column"], model.support_
        (['x1'], array([ True, False]))
    """

    estimator: Any = None
    _: KW_ONLY
    enter: float = 0.01
    remove: float = 0.005
    min_tolerance: float = 0.1
    direction: str = "both"

    def transform(self, X: Any) -> Any:
        """The chosen columns of `X`, crisp or fuzzy."""
        if not isinstance(X, FuzzyArray):
            return super().transform(X)
        check_is_fitted(self)
        return inputs.read_inputs(self, X, reset=False)[:, self.support_]

    def summary(self) -> Summary:
        """The summary of the chosen regression, with the path."""
        check_is_fitted(self)
        inner = self.estimator_.summary()
        facts = inner.facts | {"chosen": f"{self.support_.sum()} of {len(self.support_)} columns"}
        notes = [message for _, message in self._doubts]
        return Summary(f"Stepwise {inner.title}", facts, inner.tables | {"path": self.path_}, notes)

    def _template(self) -> Any:
        estimator = DiamondRegression() if self.estimator is None else self.estimator
        if type(estimator) not in (DiamondRegression, LRRegression):
            raise TypeError(
                f"estimator must be DiamondRegression or LRRegression, got {estimator!r}"
            )
        return clone(estimator).set_params(dtype=self.dtype, devices=self.devices)

    def _learn(self, data: Any) -> None:
        require_choice(self.direction, "direction", ("both", "forward"))
        for name in ("enter", "remove", "min_tolerance"):
            require(getattr(self, name), lambda value: value >= 0, f"{name} must be at least 0")
        remove = self.remove if self.direction == "both" else None
        if remove is not None and remove > self.enter:
            raise ValueError(f"remove={remove} is above enter={self.enter}, which could cycle")
        if not isinstance(data, Data):
            raise ValueError("stepwise selection needs X in memory")
        template, columns = self._template(), self._columns
        index = FitIndex(template._prototype(), data, template._areas)
        path = select_columns(index, self.enter, remove, self.min_tolerance)
        n_moves = np.bincount([step.column for step in path], minlength=len(columns))
        self.support_ = n_moves % 2 == 1
        cells = {name: [getattr(step, name) for step in path] for name in Step._fields}
        cells["column"] = [columns[step.column] for step in path]
        self.path_ = ResultTable({"step": range(1, len(path) + 1), **cells})

        fitted = self.estimator_ = template._fit(self._chosen(data), data.y, data.weights)
        self.loss_, self.r2_, self.intercept_ = fitted.loss_, fitted.r2_, fitted.intercept_
        self.coef_ = np.zeros(len(columns), fitted.coef_.dtype)
        self.coef_[self.support_] = fitted.coef_[: self.support_.sum()]
        nothing = FitWarning.__name__, "no column entered: the model is its intercept alone"
        self._doubts = fitted._doubts if path else [nothing]

    def _chosen(self, data: Data) -> Any:
        """The named inputs of `estimator_`: a column of zeros if none was chosen."""
        names = list(np.array(self._columns)[self.support_]) or ["(none)"]
        x = (
            data.x[:, self.support_]
            if self.support_.any()
            else jax.tree.map(np.zeros_like, data.x[:, :1])
        )
        return (
            replace(x, columns=tuple(map(str, names)))
            if isinstance(x, FuzzyArray)
            else inputs.named(x, names)
        )

    def _resampled(self, X: Any) -> tuple[Any, Any]:
        return self.estimator_, self._chosen(self._rows(X))

    def _prepared(self, data: Any, reset: bool) -> Any:
        return data

    def _predict(self, data: Data) -> Any:
        return self.estimator_.predict(self._chosen(data))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The R² of `predict(X)`, under the distance of `estimator`."""
        chosen = self._chosen(self._rows(X))
        return self.estimator_.score(chosen, y, sample_weight)

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.support_
