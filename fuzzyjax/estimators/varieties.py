"""Fuzzy c-means and fuzzy c-varieties."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from sklearn.base import ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fuzzyjax._assignment import Shares
from fuzzyjax._linalg import ratio
from fuzzyjax._tree import Array, full_precision, replace
from fuzzyjax.data import Data, Rows
from fuzzyjax.estimators import running
from fuzzyjax.estimators.base import Doubt
from fuzzyjax.estimators.clustering import Clustering
from fuzzyjax.estimators.inputs import Scaling, read_inputs, repeats_of
from fuzzyjax.estimators.regressor import redundancy
from fuzzyjax.estimators.running import Model, Outcome
from fuzzyjax.estimators.summary import ResultTable
from fuzzyjax.fuzzy_array import FuzzyArray
from fuzzyjax.objective import Objective, Params
from fuzzyjax.partitions import Partition
from fuzzyjax.prototypes import Point, PointParams, Subspace, SubspaceParams


@dataclass(eq=False, repr=False, kw_only=True)
class Unsupervised(Clustering):
    """The base of the estimators that cluster the rows of `X`. NaN marks a missing entry.

    Args:
        standardize: Whether to measure each column in standard deviations (divisor `n - 1`).
            Centers, reconstructions and imputed values are still in the data's units; loadings,
            errors and `params_` are not.

    Attributes:
        centers_: `(c, p)`.
    """

    standardize: bool = False

    def predict(self, X: Any) -> np.ndarray:
        """The labels `(n,)` of any rows."""
        return self._labels(self.memberships(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the weighted sum of each row's smallest error."""
        return self._closeness(X, sample_weight)

    def reconstruct(self, X: Any) -> np.ndarray:
        """Each row's projections on the clusters, averaged by its memberships: `(n, p)`."""
        return self._in_data_units(self._per_row(_reconstruction, self._rows(X)))

    def impute(self, X: Any) -> np.ndarray:
        """`X` as an array in which each NaN is replaced by its reconstruction."""
        fitted, given = self.reconstruct(X), read_inputs(self, X, reset=False)
        return np.where(np.isnan(given), fitted, given)

    def _rows(self, X: Any, y: Any = None, *rest: Any, reset: bool = False) -> Any:
        if isinstance(X, FuzzyArray):
            raise ValueError(f"{type(self).__name__} needs a crisp X: pass its .center")
        return super()._rows(X, None, *rest, reset=reset)

    def _prepared(self, data: Any, reset: bool) -> Any:
        if not isinstance(data, Data):
            if self.standardize:
                raise ValueError("standardize needs X in memory: scale the Stream's chunks instead")
            self._scaling, self._n_missing = None, 0
            return data
        if reset:
            self._n_missing = int(np.isnan(data.x).sum()) if _has_gaps(data) else 0
            for j in np.flatnonzero(
                np.isnan(data.x[data.weights > 0]).all(axis=0) if self._n_missing else []
            ):
                raise ValueError(f"X, column {self._columns[j]!r}, has nothing but NaN")
            self._scaling = Scaling.of(data.x, repeats_of(data)) if self.standardize else None
        return data if self._scaling is None else replace(data, x=self._scaling.apply(data.x))

    def _in_data_units(self, points: np.ndarray) -> np.ndarray:
        return points if self._scaling is None else self._scaling.undo(points)

    def _per_row(self, function: Callable[[Model, Data], Any], data: Data) -> Any:
        with self._precision():
            model = _taking_gaps(self._model) if _has_gaps(data) else self._model
            return running.per_row(function, model, data)

    def _settings(self, data: Rows) -> dict[str, Any]:
        settings = super()._settings(data)
        centers_shape = self.n_clusters, self.n_features_in_
        if not isinstance(self.init, str | tuple) and np.shape(self.init) == centers_shape:
            given = np.asarray(self.init, float)
            settings["init"] = self._start(
                given if self._scaling is None else self._scaling.apply(given)
            )
        return settings

    def _start(self, centers: np.ndarray) -> Any:
        """Subspaces through these centers, along directions in no special position."""
        (c, p), q = centers.shape, getattr(self, "n_components", 0)
        basis = np.linalg.qr(np.random.default_rng(0).normal(size=(c, p, q)))[0]
        return SubspaceParams(centers, basis, np.ones((c, p)))

    def _estimates(self, params: Params) -> dict[str, Array]:
        return {"centers_": self._in_data_units(params.clusters.center)}

    def _terms(self) -> dict[str, Any]:
        return {"centers_": self._columns}

    def _find_doubts(self, outcome: Outcome, data: Rows) -> Iterator[Doubt]:
        if isinstance(data, Data) and data.n_rows > 1:
            suspects = np.flatnonzero(~(np.ptp(data.x[:64], axis=0) > 0))
            flat = [j for j in suspects if np.nanmin(data.x[:, j]) == np.nanmax(data.x[:, j])]
            is_flat = np.isin(np.arange(self.n_features_in_), flat)
            yield from redundancy(self._columns, is_flat, "so they cannot tell clusters apart")
        yield from super()._find_doubts(outcome, data)

    def _facts(self) -> dict[str, Any]:
        return ({"missing entries": self._n_missing} if self._n_missing else {}) | super()._facts()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.input_tags.allow_nan = "clusterer", True
        return tags


@dataclass(eq=False, repr=False)
class FuzzyCMeans(ClusterMixin, Unsupervised):
    """Fuzzy c-means (Bezdek): under the default rule, minimise `Σ_i Σ_k u_ik² |x_i - center_k|²`.

    With `Hard()` it is k-means. It also takes the options of `Unsupervised`, `Clustering` and
    `Estimator`.

    Args:
        n_clusters: The number of clusters `c`.
        partition: The rule that makes memberships of errors; `Fuzzy(2.0)` by default.
        init: As for `Clustering`; by default greedy `"++"`, or `"mixed"` under a robust rule.

    Examples:
        >>> model = fj.FuzzyCMeans(n_clusters=2).fit([[0, 0], [0, 1], [1, 0], [9, 9], [9, 8]])
        >>> model.centers_.round(1), model.labels_
        (array([[0.3, 0.3],
               [9. , 8.5]]), array([0, 0, 0, 1, 1]))
    """

    n_clusters: int = 3
    _: KW_ONLY
    partition: Partition | None = None
    init: Any = None

    def _objective(self, data: Rows) -> Objective:
        prototype = Subspace(0, missing=True) if self._n_missing else Point()
        return Objective(prototype, self.partition, self.n_clusters)

    def _settings(self, data: Rows) -> dict[str, Any]:
        settings = super()._settings(data)
        if self.init is None:  # ++ alone would put centers on the outliers
            settings["init"] = "mixed" if self.partition and self.partition.robust else "++"
        return settings

    def _start(self, centers: np.ndarray) -> Any:
        return super()._start(centers) if self._n_missing else PointParams(centers)

    def _title(self) -> str:
        return "Fuzzy c-means"


@dataclass(eq=False, repr=False)
class FuzzyCVarieties(TransformerMixin, Unsupervised):
    """Clusters about lines or planes, each with its own memberships of the variables.

    A row's error is `Σ_j g_kj (x_j - center_kj - loadings_kj scores)²`, where the weights `g` come
    from the variables' memberships (Honda, Ichihashi, Masulli and Rovetta, 2005). With one cluster
    and no `variable_partition` it is PCA. It also takes the options of `Unsupervised`, `Clustering`
    and `Estimator`.

    Args:
        n_clusters: The number of clusters `c`.
        n_components: The dimension `q` of each variety.
        partition: The rule for the rows; `Fuzzy(2.0)` by default.
        variable_partition: The rule for the variables; none by default. `Graded(Entropy())`
            suits any units and any number of rows.
        robust_scale: The size of a residual beyond which an entry is all but ignored.

    Attributes:
        loadings_: `(c, p, q)`, with orthogonal columns, the longest first, and the largest entry of
            each positive. As in the paper, it is the scores that have a weighted sum of squares
            of 1.
        explained_variance_: `(c, q)`, the weighted variance along each column of the loadings.
        factor_loadings_: `(c, p, q)`, the weighted correlations of variables and scores.
        variable_memberships_: `(c, p)`; all 1 without a `variable_partition`.
        variable_errors_: `(c, p)`, each variable's weighted mean squared residual.
        row_variances_: `(c,)`, the mean error `Σ u e / Σ u` of the rows (equation 45).
        variable_variances_: `(c,)`, the mean weighted sum of squares of the variables (44).

    Examples:
        >>> from fuzzyjax.partitions import Entropy, Graded
        >>> model = fj.FuzzyCVarieties(
        ...     partition=Entropy(0.01), variable_partition=Graded(Entropy(0.5))
        ... ).fit(fj.datasets.load_two_lines()[0])
        >>> model.variable_memberships_.shape, round(model.loss_, 6)
        ((2, 5), -1.302555)
    """

    n_clusters: int = 2
    n_components: int = 1
    _: KW_ONLY
    partition: Partition | None = None
    variable_partition: Partition | None = None
    robust_scale: float | None = None

    def transform(self, X: Any) -> np.ndarray:
        """The scores of each row in each cluster, `(n, c q)`; `reshape(n, c, q)` parts them."""
        scores = self._per_row(_scores, self._rows(X))
        return np.einsum("ncq,cqr->ncr", scores, self._rotation).reshape(len(scores), -1)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the columns of `transform`."""
        check_is_fitted(self)
        c, _, q = self.loadings_.shape
        return np.array([f"cluster{k}_score{j}" for k, j in np.ndindex(c, q)], dtype=object)

    def _objective(self, data: Rows) -> Objective:
        options: dict[str, Any] = {
            "missing": self._n_missing > 0,
            "robust_scale": self.robust_scale,
        }
        prototype = Subspace(self.n_components, self.variable_partition, **options)
        return Objective(prototype, self.partition, self.n_clusters)

    def _n_dims(self, data: Data) -> int:
        return data.x.shape[1] - self.n_components

    def _details(self) -> Callable[..., Any]:
        return Partial(_scatter)

    def _name(self, outcome: Outcome, data: Rows) -> None:
        super()._name(outcome, data)
        scatter, row_errors, self.variable_memberships_ = outcome.details
        basis, errors = self._model.params.clusters.basis, self.params_.clusters.variable_errors
        squares, axes = (part[..., ::-1] for part in np.linalg.eigh(scatter))
        lengths = np.sqrt(np.maximum(squares, 0))[:, None]
        directions = basis @ axes
        largest = np.take_along_axis(
            directions, np.abs(directions).round(9).argmax(axis=1)[:, None], 1
        )
        axes = axes * np.where(largest < 0, -1, 1).astype(axes.dtype)
        self.loadings_, self._rotation = basis @ axes * lengths, _divided(axes, lengths)
        totals = errors + np.sum(self.loadings_**2, axis=2)
        self.factor_loadings_ = _divided(self.loadings_, np.sqrt(totals)[..., None])
        self.explained_variance_ = _divided(lengths[:, 0] ** 2, outcome.masses[:, None])
        self.variable_errors_ = _divided(errors, outcome.masses[:, None])
        self.row_variances_ = _divided(row_errors, self.sizes_)
        self.variable_variances_ = errors.mean(axis=1)

    def _title(self) -> str:
        return f"Fuzzy c-varieties of dimension {self.n_components}"

    def _by_cluster(self) -> dict[str, Any]:
        table = super()._by_cluster() | {"mean error": self.row_variances_}
        if self.variable_partition is not None:
            columns, grades = np.array(self._columns), self.variable_memberships_
            chosen = (", ".join(columns[row >= row.max() / 2]) for row in grades)
            table["variables with half of the top membership or more"] = chosen
        return table

    def _tables(self) -> dict[str, ResultTable]:
        c, p, q = self.loadings_.shape
        variables = {
            "cluster": np.repeat(np.arange(c), p),
            "variable": self._columns * c,
            "membership": self.variable_memberships_.ravel(),
            "error": self.variable_errors_.ravel(),
            **{f"factor loading {j}": self.factor_loadings_[..., j].ravel() for j in range(q)},
        }
        return super()._tables() | {"variables": ResultTable(variables)}


def _has_gaps(data: Data) -> bool:
    return bool(np.isnan(data.x.min()))


def _divided(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator > 0, denominator, np.inf).astype(numerator.dtype)


def _taking_gaps(model: Model) -> Model:
    """The same clusters, as subspaces that give a missing entry no weight."""
    prototype, clusters = model.objective.prototype, model.params.clusters
    if isinstance(prototype, Point):
        prototype = replace(Subspace(0), _fitted=prototype._frame)
        clusters = SubspaceParams(
            clusters.center, clusters.center[..., None][..., :0], clusters.center
        )
    objective = replace(model.objective, prototype=replace(prototype, missing=True))
    return Model(objective, model.params._replace(clusters=clusters), model.rule)


def _each_score(objective: Objective, params: Params, data: Data) -> Array:
    return objective.each(
        lambda part, p: jax.vmap(part.scores, (None, 0))(p, data.x), params.clusters
    )


@full_precision
def _scores(model: Model, data: Data) -> Array:
    return _each_score(model.objective, model.params, data).swapaxes(0, 1)


@full_precision
def _reconstruction(model: Model, data: Data) -> Array:
    memberships, errors = running.memberships(model, data), running.errors(model, data)
    nearest = jax.nn.one_hot(errors.argmin(axis=1), errors.shape[1], dtype=errors.dtype)
    total = memberships.sum(axis=1, keepdims=True)
    shares = ratio(memberships, total, nearest)  # a trimmed row has no memberships
    return jnp.einsum("nc,ncp->np", shares, running.predictions(model, data))


def _scatter(objective: Objective, params: Params, rows: Rows) -> tuple[Array, ...]:
    def sums(block: Data, shares: Shares) -> tuple[Array, Array]:
        scores = _each_score(objective, params, block)
        scatter = jnp.einsum("cn,cnq,cnr->cqr", shares.weights, scores, scores)
        return scatter, (shares.memberships * shares.errors) @ shares.row_weights

    errors = objective.to_data_units(params).clusters.variable_errors
    grades = jax.vmap(objective.prototype.variable_memberships)(errors)
    return *objective.assigner(params, rows).sum(sums), grades
