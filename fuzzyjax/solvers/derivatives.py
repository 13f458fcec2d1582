"""Derivatives of a fit, from the condition that the loss's gradient vanishes there."""

from collections.abc import Callable

import jax
from jax.flatten_util import ravel_pytree

from fuzzyjax._linalg import pseudo_inverse
from fuzzyjax._tree import Array, PyTree, replace
from fuzzyjax.data import Rows
from fuzzyjax.objective import Objective
from fuzzyjax.solvers.fit import Fit


def with_derivatives(fit: Fit, objective: Objective, rows: Rows) -> Fit:
    """Tie a constant `fit` to the objective and rows that it solves; its values do not change.

    `dθ = -H⁺ d∇loss`. The pseudo-inverse serves parameters that are not unique, such as a basis:
    whatever does not depend on that choice gets its exact derivative.
    """
    flat, unravel = ravel_pytree(fit.params)

    def loss(flat: Array) -> Array:
        return objective.loss(unravel(flat), rows)

    if not (objective.descends and objective.partition.differentiable):
        return jax.tree.map(lambda leaf: _refusing(leaf, loss(flat)), fit)

    def solve_linear(hessian_times: Callable[[Array], Array], right: Array) -> Array:
        return pseudo_inverse(jax.jacfwd(hessian_times)(flat)) @ right

    flat = jax.lax.custom_root(jax.grad(loss), flat, lambda _, root: root, solve_linear)
    return replace(fit, params=unravel(flat), loss=_moving_with(fit.loss, loss(flat)))


@jax.custom_jvp
def _moving_with(value: Array, twin: Array) -> Array:
    """`value` with the derivative of `twin`, which is computed only when that is asked for."""
    return value


_moving_with.defjvp(lambda primals, tangents: (_moving_with(*primals), tangents[1]))


@jax.custom_jvp
def _refusing(value: PyTree, cause: Array) -> PyTree:
    return value


@_refusing.defjvp
def _refuse(primals: tuple, tangents: tuple) -> tuple:
    raise TypeError(
        "this fit does not minimise its loss, so it has no implicit derivative: give temperatures, "
        "scales and noise errors explicitly, use Possibilistic for Graded, and no weighted elements"
    )
