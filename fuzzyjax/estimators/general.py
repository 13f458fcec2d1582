"""The estimator that takes the parts themselves."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
from sklearn.utils.validation import check_is_fitted

from fuzzyjax._tree import Array, replace
from fuzzyjax.data import Data, Rows
from fuzzyjax.estimators.clustering import Clustering
from fuzzyjax.estimators.switching import Switching
from fuzzyjax.objective import Objective, Params
from fuzzyjax.partitions import Partition
from fuzzyjax.prototypes import Linear
from fuzzyjax.solvers import FixedPoint, Solver


@dataclass(eq=False, repr=False)
class ClusterModel(Switching):
    """Any `Objective` as an estimator, with weights, groups, a gate, `bootstrap` and `summary`.

    The results are in `params_`. Fitted without `y`, its `predict` gives labels. It also takes
    the options of `Switching`, `Clustering` and `Estimator`.

    Args:
        prototype: The model of every cluster, or a list of them; `Linear()` by default.
        partition: The rule that makes memberships of errors; `Fuzzy(2.0)` by default.
        n_clusters: By default 2, or the length of the list.
        penalty: `penalty(params)`, a cost of one cluster's parameters.
        solver: `solvers.FixedPoint()` by default.
        tol: In place of the solver's own.
        max_iter: In place of the solver's own.

    Examples:
        >>> model = fj.ClusterModel(fj.prototypes.Linear(), fj.partitions.Hard(), n_clusters=2)
        >>> model.fit(*fj.datasets.load_tone()).params_.clusters.coef.round(1).ravel()
        array([0., 1.])
    """

    prototype: Any = None
    partition: Partition | None = None
    n_clusters: int | None = None
    _: KW_ONLY
    penalty: Callable[[Any], Array] | None = None
    solver: Solver | None = None
    tol: float | None = None
    max_iter: int | None = None

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """R², or after a fit without `y` minus the weighted sum of each row's smallest error."""
        check_is_fitted(self)
        if self._y_shape is None:
            return self._closeness(X, sample_weight)
        return super().score(X, y, sample_weight)

    def _objective(self, data: Rows) -> Objective:
        prototype = Linear() if self.prototype is None else self.prototype
        return Objective(prototype, self.partition, self.n_clusters, penalty=self.penalty)

    def _solver(self) -> Solver:
        solver = FixedPoint() if self.solver is None else self.solver
        limits = {name: getattr(self, name) for name in ("tol", "max_iter")}
        given = {name: value for name, value in limits.items() if value is not None}
        checked = FixedPoint(**given)
        return replace(solver, **{name: getattr(checked, name) for name in given})

    _details = Clustering._details

    def _predict(self, data: Data) -> Any:
        if self._y_shape is None:
            return self._labels(self._memberships(data))
        return super()._predict(data)

    def _estimates(self, params: Params) -> dict[str, Array]:
        leaves = jax.tree.leaves_with_path(params.clusters)
        names = (jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in leaves)
        estimates = {
            name.rstrip("_") or "params": leaf
            for name, (_, leaf) in zip(names, leaves, strict=True)
        }
        return estimates | self._gate_estimates(self._joint_gate(params))

    def _title(self) -> str:
        names = (type(prototype).__name__ for prototype in self._model.objective.prototypes)
        return f"Clusters of {', '.join(names)}"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.prototype is None
        return tags
