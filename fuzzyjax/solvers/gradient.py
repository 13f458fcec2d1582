"""Adapters for the solvers of jaxopt and the optimisers of optax, which see only the loss."""

import abc
import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from fuzzyjax._checks import require_count
from fuzzyjax._linalg import ratio
from fuzzyjax._tree import Array, PyTree, replace, select
from fuzzyjax.data import Data, Rows
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers.base import PATIENCE, Solver, State, yardsticks

MAX_BATCHES = 64  # in one step, which bounds the rows that are drawn at once


class _Descent(Solver):
    """A solver of the flattened loss, divided by its size at the start so that it has no units."""

    @abc.abstractmethod
    def _begin(self, loss: Callable[..., Array], flat: Array, data: Rows, key: Array) -> PyTree:
        """The wrapped solver's state."""

    @abc.abstractmethod
    def _move(self, loss: Callable[..., Array], flat: Array, inner: PyTree, data: Rows) -> tuple:
        """The wrapped solver's next point and state."""

    def _patience(self) -> float:
        return PATIENCE

    def check(self, objective: Objective, data: Rows) -> None:
        if not objective.descends:
            raise ValueError(
                f"{type(self).__name__} needs a loss that its parts truly minimise, which rules "
                "out Graded, automatic temperatures and noise errors, and weighted elements: "
                "use FixedPoint"
            )

    def init(self, objective: Objective, params: Params, data: Rows, key: Array) -> State:
        flat, unravel = ravel_pytree(params)
        first = objective.loss(params, data)
        scale = ratio(1.0, objective.partition.magnitude(first, data.total_weight()), 1.0)
        inner = self._begin(_scaled_loss(objective, params, scale), flat, data, key)
        return self._first_state(unravel(flat), data, (flat, scale, inner))._replace(loss=first)

    def step(self, objective: Objective, state: State, data: Rows) -> State:
        previous, scale, inner = state.memory
        loss = _scaled_loss(objective, state.params, scale)
        flat, inner = self._move(loss, previous, inner, data)
        value, gradient = jax.value_and_grad(loss)(flat, data)
        sizes = yardsticks(objective, previous, flat)
        change = jnp.abs(gradient * sizes).max()
        # A line search that has nothing left to gain may return NaN: the best point then stands.
        lost = ~jnp.isfinite(value + change) & (state.change < jnp.finfo(flat.dtype).eps ** 0.25)
        reached = ravel_pytree(state.params)[1](flat), value / scale
        stepped = self._next_state(objective, state, reached, change, self._patience())
        ended = state._replace(converged=jnp.bool(True))
        return select(lost, ended, stepped._replace(memory=(flat, scale, inner)))


def _scaled_loss(
    objective: Objective, like: Params, scale: Array
) -> Callable[[Array, Rows], Array]:
    unravel = ravel_pytree(like)[1]
    return lambda flat, data: scale * objective.loss(unravel(flat), data)


class Jaxopt(_Descent):
    """Any of jaxopt's iterative minimisers, on the loss with the memberships eliminated.

    Args:
        method: The name of a jaxopt class, the class, or any function that takes the loss and
            returns a solver, such as `functools.partial(jaxopt.LBFGS, history_size=20)`.
        tol: The relative size of the gradient at which to stop.
        max_iter: The most steps for each start.

    Examples:
        >>> objective, data = fj.Objective(fj.prototypes.Point()), fj.Data([0, 1, 9, 10])
        >>> solver = fj.solvers.Jaxopt("LBFGS")
        >>> fit = fj.solve(objective, data, jax.random.key(0), n_starts=2, solver=solver)
        >>> np.sort(fit.params.clusters.center.ravel()).round(2)
        array([0.5, 9.5])
    """

    method: str | Callable[..., Any] = eqx.field(default="LBFGS", static=True)

    def check(self, objective: Objective, data: Rows) -> None:
        super().check(objective, data)
        solver = self._solver(lambda flat: flat)
        for method in ("init_state", "update"):
            if not callable(getattr(solver, method, None)):
                raise TypeError(f"{type(solver).__name__} lacks the method `{method}`")

    def _solver(self, loss: Callable[[Array], Array]) -> Any:
        if not isinstance(self.method, str):
            return self.method(loss)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt is no longer maintained
            import jaxopt
        if not hasattr(jaxopt, self.method):
            raise ValueError(f"jaxopt has no solver {self.method!r}")
        return getattr(jaxopt, self.method)(fun=loss)

    def _begin(self, loss: Callable[..., Array], flat: Array, data: Rows, key: Array) -> PyTree:
        return self._solver(lambda flat: loss(flat, data)).init_state(flat)

    def _move(self, loss: Callable[..., Array], flat: Array, inner: PyTree, data: Rows) -> tuple:
        return self._solver(lambda flat: loss(flat, data)).update(flat, inner)


class Optax(_Descent):
    """Any optax optimiser, on all rows or on mini-batches.

    A step is one update on all rows, or an epoch of at most 64 mini-batches, drawn by weight. The
    best point seen at the end of a step is kept. The built-in prototypes' parameters are of the
    order of 1 here, so 0.01 to 0.1 suits Adam whatever the data's units.

    Args:
        optimizer: An `optax.GradientTransformation`.
        batch_size: The number of rows in a mini-batch; all rows by default.
        tol: The relative size of the gradient at which to stop.
        max_iter: The most steps for each start.

    Examples:
        >>> import optax
        >>> objective, data = fj.Objective(fj.prototypes.Point()), fj.Data([0, 1, 9, 10])
        >>> solver = fj.solvers.Optax(optax.adam(0.05))
        >>> fit = fj.solve(objective, data, jax.random.key(0), n_starts=2, solver=solver)
        >>> np.sort(fit.params.clusters.center.ravel()).round(2)
        array([0.5, 9.5])
    """

    optimizer: Any = eqx.field(static=True)
    batch_size: int | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        for method in ("init", "update"):
            if not hasattr(self.optimizer, method):
                raise TypeError(f"the optimizer {self.optimizer!r} lacks the method `{method}`")
        if self.batch_size is not None:
            require_count(self.batch_size, "batch_size", highest=2**20)

    def check(self, objective: Objective, data: Rows) -> None:
        super().check(objective, data)
        if self.batch_size is not None and data.example.groups is not None:
            raise ValueError("mini-batches would split the groups: leave out batch_size")

    def _patience(self) -> float:
        return np.inf  # momentum and noise may raise the loss for long

    def _begin(self, loss: Callable[..., Array], flat: Array, data: Rows, key: Array) -> PyTree:
        return self.optimizer.init(flat), jax.random.key_data(key)

    def _move(self, loss: Callable[..., Array], flat: Array, inner: PyTree, data: Rows) -> tuple:
        import optax

        def update(carry: tuple, rows: Rows) -> tuple[tuple, None]:
            flat, state = carry
            value, gradient = jax.value_and_grad(loss)(flat, rows)
            step, state = optax.with_extra_args_support(self.optimizer).update(
                gradient, state, flat, value=value, grad=gradient, value_fn=lambda f: loss(f, rows)
            )
            return (flat + step, state), None

        state, key = inner[0], jax.random.wrap_key_data(inner[1])
        key, batch_key = jax.random.split(key)
        if self.batch_size is None:
            (flat, state), _ = update((flat, state), data)
        else:
            batches = _batches(data, self.batch_size, batch_key)
            (flat, state), _ = jax.lax.scan(update, (flat, state), batches)
        return flat, (state, jax.random.key_data(key))


def _batches(data: Rows, size: int, key: Array) -> Data:
    """Mini-batches on a leading axis, each with the whole weight of `data`."""
    shape = min(-(-data.n_rows // size), MAX_BATCHES), size
    total = data.total_weight()
    drawn = data.draw(total * jax.random.uniform(key, (shape[0] * size,), data.example.dtype))
    batches = drawn.with_rows(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]))
    return replace(batches, weights=jnp.full(shape, total / size))
