"""Small helpers for pytrees and tracing."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = Any  # a JAX array, a tracer, or a NumPy array on its way into `jit`
PyTree: TypeAlias = Any
T = TypeVar("T")
P = ParamSpec("P")


def replace(module: T, **changes: Any) -> T:
    """Copy a frozen module with some fields changed, without running its checks again."""
    changed = object.__new__(type(module))  # `copy.copy` would leave it in a table of equinox's
    vars(changed).update(vars(module), **changes)
    return changed


def is_concrete(value: Any) -> bool:
    """Whether the numbers in `value` can be read here: they are not traced or on another host."""
    return not any(
        isinstance(leaf, jax.core.Tracer) or not getattr(leaf, "is_fully_addressable", True)
        for leaf in jax.tree.leaves(value)
    )


def array_module(*values: Any) -> Any:
    """NumPy unless a JAX array is involved, so that float64 survives whatever JAX's mode."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)) else np


def as_leaf(value: Any) -> Any:
    """Store a hyperparameter as a float, which is traced, and never as an integer."""
    if isinstance(value, int | np.number):
        return float(value)
    return value.astype(float) if eqx.is_array(value) and value.dtype.kind in "iu" else value


def as_pytree(function: Callable[..., Any] | None) -> Any:
    """Wrap a plain function so that the module holding it can be an argument of `jax.jit`."""
    if function is None or isinstance(function, eqx.Module | jax.tree_util.Partial):
        return function
    if not callable(function):
        raise TypeError(f"expected a function, got {function!r}")
    return jax.tree_util.Partial(function)


def cast(tree: T, dtype: Any) -> T:
    """Turn every float into an array of one precision, so that a new value is no new trace."""

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, float) or eqx.is_inexact_array(leaf):
            return array_module(leaf).asarray(leaf, dtype)
        return leaf

    return jax.tree.map(convert, tree)


def constant(tree: T) -> T:
    """Cut every array in `tree` off from differentiation."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if eqx.is_array(x) else x, tree)


def select(condition: Array, if_true: T, if_false: T) -> T:
    """Choose between two pytrees by a condition on their leading axes."""

    def choose(a: Array, b: Array) -> Array:
        trailing = (1,) * (jnp.ndim(a) - jnp.ndim(condition))
        return jnp.where(jnp.reshape(condition, jnp.shape(condition) + trailing), a, b)

    return jax.tree.map(choose, if_true, if_false)


def take(tree: T, index: Any) -> T:
    """Index the leading axis of every leaf."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def add(first: T, second: T) -> T:
    """Add two pytrees leaf by leaf."""
    return jax.tree.map(jnp.add, first, second)


def settled(values: Array) -> Array:
    """Make XLA store `values`, and not compute them again, rounded otherwise, in each consumer.

    On a CPU it fuses across a plain barrier, but not across a branch that it cannot foresee.
    """
    never = jax.lax.optimization_barrier(jnp.bool(False))
    return jax.lax.cond(never, jnp.sign, lambda values: values, values)


def full_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Ask for exact matrix products inside `function`: accelerators round them by default."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return wrapper
