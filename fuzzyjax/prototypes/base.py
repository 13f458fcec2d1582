"""What every prototype is."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._checks import refuse_cells
from fuzzyjax._tree import Array, PyTree
from fuzzyjax.data import Data, Rows


class Prototype(eqx.Module):
    """The model of one cluster. It knows nothing of memberships.

    A new prototype defines `init` and `error`, and `predict` if it is a regression. The engine
    then improves it by a safeguarded Newton step. If its weighted fit has a closed form, also
    define `statistics` and `update`. Parameters are any pytree of unconstrained floats.

    Examples:
        >>> class Level(fj.prototypes.Prototype):
        ...     def init(self, key, data):
        ...         return jax.random.normal(key)
        ...
        ...     def error(self, level, x, y):
        ...         return jnp.abs(y - level)
        >>> data = fj.Data(np.zeros(3), [1.0, 2.0, 90.0])
        >>> fit = fj.solve(fj.Objective(Level(), n_clusters=1), data, jax.random.key(0))
        >>> np.asarray(fit.params.clusters).round(4)
        array([2.])
    """

    def init(self, key: Array, data: Data) -> PyTree:
        """Parameters from which to begin; `data` is there for its shapes."""
        raise NotImplementedError

    def error(self, params: PyTree, x: Any, y: Any) -> Array:
        """The error of one row, a scalar; `x` is `(p,)`."""
        raise NotImplementedError

    def predict(self, params: PyTree, x: Any) -> Any:
        """The fitted value of one row."""
        raise NotImplementedError

    def errors(self, params: PyTree, data: Data) -> Array:
        """The errors `(n,)` of all rows."""
        errors = jax.vmap(self.error, (None, 0, 0))(params, data.x, data.y)
        if errors.ndim != 1:
            raise ValueError(
                f"`error` must return a scalar, got the shape {errors.shape[1:]}; its x is one "
                f"row, of the shape {data.x.shape[1:]}"
            )
        return errors

    def regularizer(self, params: PyTree) -> Array:
        """The part of this cluster's loss that belongs to no row."""
        return 0.0

    def n_parameters(self, data: Data) -> Array:
        """The number of free parameters of one cluster."""
        return self.size(data)

    def size(self, data: Data) -> int:
        """The number of floats in one cluster's parameters."""
        shapes = jax.eval_shape(lambda: self.init(jax.random.key(0), data))
        return sum(leaf.size for leaf in jax.tree.leaves(shapes))

    def check(self, data: Data) -> None:
        """Raise if these are not data that the prototype can fit."""
        for name in ("x", "y", "covariates"):
            for leaf in jax.tree.leaves(getattr(data, name)):
                refuse_cells(lambda cells: ~np.isfinite(cells), leaf, f"{name} has NaN or infinity")

    def defines(self, method: str) -> bool:
        """Whether the prototype has the optional `method`."""
        return self._owner(method) is not Prototype

    def _owner(self, method: str) -> type:
        return next(cls for cls in type(self).__mro__ if method in vars(cls))

    # The closed form.

    def statistics(self, params: PyTree, data: Data, weights: Array) -> PyTree:
        """Sums over the rows of `data`, weighted by `weights` `(n,)`, that `update` needs."""
        raise NotImplementedError

    def update(self, params: PyTree, statistics: PyTree) -> PyTree:
        """Parameters with a lower weighted error; what no row determines stays as it was."""
        raise NotImplementedError

    def update_together(self, params: PyTree, statistics: PyTree) -> PyTree:
        """Update all clusters, stacked on the first axis. Override it where they share a part."""
        return jax.vmap(self.update)(params, statistics)

    @property
    def has_closed_form(self) -> bool:
        """Whether `update` minimises `error`: not if a subclass has changed only the error."""
        return self.defines("update") and issubclass(self._owner("update"), self._owner("error"))

    @property
    def shares_parameters(self) -> bool:
        """Whether `shared` gives a mask."""
        return self.defines("shared")

    def shared(self, params: PyTree) -> PyTree | None:
        """A mask like one cluster's parameters, true where all clusters hold one value."""
        return None

    # Starts and their outcomes.

    def n_seed_rows(self, data: Data) -> Array:
        """The fewest rows that determine one cluster."""
        return 2 * self.size(data)

    def seed(self, params: PyTree, data: Data, weights: Array) -> PyTree:
        """A start from the few rows of `data` whose weight is 1."""
        return self.update(params, self.statistics(params, data, weights))

    @property
    def needs_starts(self) -> bool:
        """Whether the fit of a single cluster depends on where it begins."""
        return True

    def collapsed(self, params: PyTree, counts: Array, data: Data) -> Array:
        """Which of the stacked clusters, with `counts` `(c,)` rows, are degenerate."""
        return jnp.zeros_like(counts, dtype=bool)

    # Coordinates. The solvers work where the data are centered and the parameters have no units.

    def standardized(self, rows: Rows) -> Self:
        """The same prototype, with parameters in coordinates that suit these rows."""
        return self

    def penalized(self) -> Self:
        """The same prototype, for a loss in which a penalty settles what the rows leave open."""
        return self

    @property
    def is_standardized(self) -> bool:
        """Whether the parameters are free of units."""
        return False

    def to_data_units(self, params: PyTree) -> PyTree:
        """Parameters of the standardized prototype as those of the original."""
        return params

    def from_data_units(self, params: PyTree) -> PyTree:
        """The inverse of `to_data_units`."""
        return params

    # What the engine may assume, and continuation: see `Partition`.

    @property
    def has_negative_errors(self) -> bool:
        """Whether errors are known to fall below zero, as negative log densities do."""
        return False

    @property
    def descends(self) -> bool:
        """Whether `update` truly lowers the loss."""
        return True

    @property
    def n_stages(self) -> int:
        """The number of stages that follow the ranking of the starts."""
        return 0

    def at(self, progress: float) -> Self:
        """The prototype part of the way through its schedule."""
        return self
