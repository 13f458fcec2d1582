"""What the clusterwise regressions share: the gate, and predictions that do not see `y`."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from fuzzyjax._tree import Array, replace
from fuzzyjax.analysis.gate import fit_gate
from fuzzyjax.data import Data, Rows
from fuzzyjax.estimators.clustering import Clustering
from fuzzyjax.estimators.inputs import Scaling, positions, repeats_of
from fuzzyjax.estimators.regressor import Regressor
from fuzzyjax.estimators.running import Outcome, padded
from fuzzyjax.fuzzy_array import centers
from fuzzyjax.objective import Params
from fuzzyjax.partitions.mixture import Gate


@dataclass(eq=False, repr=False, kw_only=True)
class Switching(Regressor, Clustering):
    """The base of the clusterwise regressions.

    A row's cluster shows only in its `y`. Without a gate, `predict` therefore averages the
    clusters' lines by their shares: that is the expected `y`, but it may lie near none of them.

    Args:
        gate: The columns, by name or position, whose softmax predicts a row's cluster; `True`
            for all. A mixture fits it jointly; under other rules it is fitted to the memberships.
        inputs: The columns of the regressions. By default all but those that `gate` lists.

    Attributes:
        gate_intercept_: `(c,)`, if there is a gate. Like `gate_coef_` it sums to 0 over clusters.
        gate_coef_: `(c, q)`, in the units of the gate's columns.
    """

    gate: Any = None
    inputs: Any = None

    def predict_clusters(self, X: Any) -> np.ndarray:
        """The chances `(n, c)` of the clusters before `y` is seen: the gate's, or their shares."""
        return self._chances(self._rows(X))

    def predict_each(self, X: Any) -> Any:
        """Every cluster's fitted values: `(n, c)`, or `(n, c, t)` for several outputs."""
        return self._fitted(self._rows(X))

    def _chances(self, data: Data) -> np.ndarray:
        if self._gate is None:
            return np.tile(self.sizes_ / self.sizes_.sum(), (data.n_rows, 1))
        logits = self._gate.intercept + data.covariates @ self._gate.coef.T
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def _predict(self, data: Data) -> Any:
        chances = self._chances(data)
        return jax.tree.map(
            lambda each: np.einsum("nc,nc...->n...", chances, each), self._fitted(data)
        )

    def _scored_rows(self, X: Any, y: Any, weights: Any = None, groups: Any = None) -> Data:
        data = self._rows(X, y, weights, groups)
        if y is None and self._y_shape is not None:
            raise ValueError(
                "this needs y; predict_clusters(X) gives the clusters' chances without"
            )
        return data

    def _prepared(self, data: Any, reset: bool) -> Any:
        if reset:
            self._choose_columns(data)
        if self._gate_columns or self._input_columns != list(range(self.n_features_in_)):
            covariates = centers(data.x)[:, self._gate_columns]
            if reset:
                self._scaling = Scaling.of(covariates, repeats_of(data))
            covariates = self._scaling.apply(covariates) if self._gate_columns else None
            data = replace(data, x=data.x[:, self._input_columns], covariates=covariates)
        return super()._prepared(data, reset)

    def _choose_columns(self, data: Rows) -> None:
        everything, is_switch = list(range(self.n_features_in_)), isinstance(self.gate, bool | None)
        listed = [] if is_switch else positions(self.gate, self._columns, "gate")
        self._gate_columns = everything if self.gate is True else listed
        self._input_columns = [j for j in everything if j not in listed]
        if self.inputs is not None:
            self._input_columns = positions(self.inputs, self._columns, "inputs")
        if not self._input_columns:
            raise ValueError("no column is left for the regressions: use gate=True, or give inputs")
        is_plain = not self._gate_columns and self._input_columns == everything
        if data.example.covariates is not None or not (is_plain or isinstance(data, Data)):
            raise ValueError("a gate or a choice of inputs needs X in memory; `solve` streams them")

    @property
    def _inputs(self) -> list[str]:
        columns = self._columns
        return [columns[j] for j in self._input_columns]

    def _name(self, outcome: Outcome, data: Rows) -> None:
        super()._name(outcome, data)
        self._gate, rows = self._joint_gate(self.params_), data.example
        if self._gate_columns and self._gate is None:
            self._gate = fit_gate(padded(Data(rows.covariates, self.memberships_, rows.weights)))
            self.__dict__.update(self._gate_estimates(self._gate))

    def _joint_gate(self, params: Params) -> Gate | None:
        if not (self._gate_columns and isinstance(params.partition, Gate)):
            return None
        return jax.tree.map(lambda leaf: leaf[: self._model.objective.n_clusters], params.partition)

    def _gate_estimates(self, gate: Gate | None) -> dict[str, Array]:
        if gate is None:
            return {}
        coef = (gate.coef - gate.coef.mean(axis=0)) / self._scaling.scale
        intercept = gate.intercept - gate.intercept.mean() - coef @ self._scaling.mean
        return {"gate_intercept_": intercept, "gate_coef_": coef}

    def _shown_estimates(self) -> dict[str, Array]:
        return super()._shown_estimates() | self._gate_estimates(self._gate)

    def _terms(self) -> dict[str, Any]:
        columns = self._columns
        slopes = [f"gate: {columns[j]}" for j in self._gate_columns]
        return super()._terms() | {"gate_intercept_": "gate: intercept", "gate_coef_": slopes}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
