"""The prototype of c-means."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp

from fuzzyjax._linalg import ratio
from fuzzyjax._tree import Array, PyTree, replace
from fuzzyjax.data import Data, Rows
from fuzzyjax.fuzzy_array import FuzzyArray
from fuzzyjax.prototypes.frame import N_PROBES, Frame, Framed, median, or_one, typical_size
from fuzzyjax.prototypes.moments import weight_sum


class Located(Framed):
    """A prototype with a `center` among the rows. Its coordinates keep all angles."""

    def _local(self, x: Array) -> Array:
        return (x - self._frame.origin) * self._frame.shrink

    def _center(self, params: PyTree) -> Array:
        return self._frame.origin + self._frame.scale * params.center

    def standardized(self, rows: Rows) -> Self:
        probes = rows.sample(N_PROBES).x
        origin = median(probes)
        scale = or_one(typical_size(probes - origin).max())
        return replace(self, _fitted=Frame(origin, scale, shrink=1 / scale))

    def to_data_units(self, params: PyTree) -> PyTree:
        return params._replace(center=self._center(params))

    def from_data_units(self, params: PyTree) -> PyTree:
        return params._replace(center=self._local(params.center))

    def check(self, data: Data) -> None:
        if isinstance(data.x, FuzzyArray):
            raise ValueError(f"{type(self).__name__} needs a crisp x; pass its .center")
        super().check(data)


class PointParams(NamedTuple):
    """The `center`, `(p,)`."""

    center: Array


class Point(Located):
    """A center: the error is `|x - center|²`.

    The square is expanded, so errors are rounded to about `eps` times the squared extent of the
    data. That leaves the centers alone, but the loss has three correct digits only while clusters
    are wider than a hundredth of their distance in float32, or a millionth in float64.

    Examples:
        >>> objective = fj.Objective(fj.prototypes.Point(), fj.partitions.Hard(), n_clusters=2)
        >>> fit = fj.solve(objective, fj.Data([0, 1, 2, 10, 12]), jax.random.key(0))
        >>> np.asarray(fit.params.clusters.center).round(6)
        array([[ 1.],
               [11.]])
    """

    def init(self, key: Array, data: Data) -> PointParams:
        return PointParams(jnp.zeros(data.x.shape[1], data.dtype))

    def error(self, params: PointParams, x: Array, y: Any) -> Array:
        center, local = params.center, self._local(x)
        # Expanded, so that all starts and clusters share one matrix product.
        squares = jnp.sum(local * local) + center @ center - 2 * (center @ local)
        error = self._frame.scale**2 * squares
        return jnp.where(error < 0, 0, error)

    def predict(self, params: PointParams, x: Array) -> Array:
        return self._center(params)

    def statistics(self, params: PointParams, data: Data, weights: Array) -> tuple[Array, Array]:
        return weights @ self._local(data.x), weight_sum(weights, data)

    def update(self, params: PointParams, statistics: tuple[Array, Array]) -> PointParams:
        return PointParams(ratio(*statistics, params.center))

    def n_seed_rows(self, data: Data) -> int:
        return 1

    @property
    def needs_starts(self) -> bool:
        return not self.has_closed_form
