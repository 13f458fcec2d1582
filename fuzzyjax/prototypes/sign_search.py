"""Exact least squares over the signs of coefficients, by branch and bound.

A coefficient is `b⁺ - b⁻`, where both parts are at least 0 and one of them is 0. Without that last
condition the problem is a convex one, whose minimum bounds the true minimum from below.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._linalg import one_by_one
from fuzzyjax._tree import Array, select


class _Search(NamedTuple):
    allowed: Array  # a stack of the open nodes: which variables each may raise above 0
    bounds: Array
    depth: Array
    best: Array  # the best feasible step, and how much it adds to the loss
    value: Array
    n_nodes: Array
    doubt: Array  # the lowest bound of a node that could not be solved


def best_signs(
    quadratic: Array, linear: Array, start: Array, n_pairs: int, max_nodes: int
) -> tuple[Array, Array]:
    """Minimise `d'Qd - 2 q'd` over the steps `d` from a feasible `start` to another such point.

    The variables are `(b⁺, b⁻, others)`, all at least 0, scaled so that no diagonal entry of `Q`
    is above 1. Returns the new point, and how much lower the minimum could still be.
    """
    size, dtype = len(start), start.dtype
    ridge = float(jnp.finfo(dtype).eps) ** (2 / 3)  # on the step, so a fixed point has no bias
    pairs = np.zeros((size, size), dtype)
    pairs[:n_pairs, n_pairs : 2 * n_pairs] = pairs[n_pairs : 2 * n_pairs, :n_pairs] = np.eye(
        n_pairs
    )
    quadratic = quadratic + ridge * jnp.eye(size, dtype=dtype)

    # Adding b⁺b⁻ changes no feasible point's loss, so add as much as keeps the problem convex.
    weight = 0.99 / jnp.maximum(-one_by_one(_lowest_eigenvalue, pairs, quadratic), 0.1)
    quadratic, linear = quadratic + weight * pairs, linear - weight * pairs @ start
    pull = jnp.abs(quadratic @ start + linear).max()

    def rise(step: Array) -> Array:
        return step @ (quadratic @ step - 2 * linear)

    def visit(search: _Search) -> _Search:
        top = search.depth - 1
        allowed, inherited = search.allowed[top], search.bounds[top]
        step, solved = _nonnegative_step(quadratic, linear, start, allowed, search.best, pull)
        point = jnp.maximum(start + step, 0)
        overlap = jnp.minimum(point[:n_pairs], point[n_pairs : 2 * n_pairs])
        feasible = (point - start).at[: 2 * n_pairs].add(-jnp.tile(overlap, 2))
        improves = rise(feasible) < search.value
        best, value = select(improves, (feasible, rise(feasible)), (search.best, search.value))

        worst = jnp.argmax(overlap)
        branches = solved & (overlap[worst] > 0) & (rise(step) < value - slack)
        smaller = jnp.where(point[worst] < point[worst + n_pairs], worst, worst + n_pairs)
        larger = 2 * worst + n_pairs - smaller
        stack = search.allowed.at[top, larger].set(False)
        stack = stack.at[top + 1].set(allowed.at[smaller].set(False))
        bounds = search.bounds.at[top].set(rise(step)).at[top + 1].set(rise(step))
        depth = jnp.where(branches, top + 2, top)
        promising = (levels < depth) & (bounds < value - slack)
        depth = jnp.max(jnp.where(promising, levels + 1, 0))
        doubt = jnp.where(solved, search.doubt, jnp.minimum(search.doubt, inherited))
        return _Search(stack, bounds, depth, best, value, search.n_nodes + 1, doubt)

    slack = 10 * ridge * pull**2
    levels = jnp.arange(n_pairs + 2, dtype=jnp.int32)
    search = _Search(
        allowed=jnp.ones((len(levels), size), bool),
        bounds=jnp.full(len(levels), -jnp.inf, dtype),
        depth=jnp.int32(1),
        best=jnp.zeros_like(start),
        value=jnp.zeros((), dtype),
        n_nodes=jnp.int32(0),
        doubt=jnp.array(jnp.inf, dtype),
    )
    search = jax.lax.while_loop(lambda s: (s.depth > 0) & (s.n_nodes < max_nodes), visit, search)
    bound = jnp.min(search.bounds, where=levels < search.depth, initial=search.doubt)
    point = start + search.best
    point = jnp.where(point > 16 * jnp.finfo(dtype).eps * (start + jnp.abs(search.best)), point, 0)
    return point, jnp.maximum(search.value - bound, 0)


def _nonnegative_step(
    quadratic: Array, linear: Array, start: Array, allowed: Array, guess: Array, pull: Array
) -> tuple[Array, Array]:
    """Block principal pivoting (Júdice and Pires, 1994): the step, and whether it is optimal."""
    size = len(start)
    noise = 1e3 * jnp.finfo(start.dtype).eps * pull

    def pivot(state: tuple) -> tuple:
        free, _, _, fewest, patience, count = state
        held = jnp.where(free, 0, -start)
        system = jnp.where(free & free[:, None], quadratic, jnp.eye(size, dtype=start.dtype))
        right = jnp.where(free, linear - quadratic @ held, held)
        step = one_by_one(_solve, system, right)
        slope = quadratic @ step - linear
        wrong = jnp.where(free, start + step < -noise, allowed & (slope < -noise))
        n_wrong = wrong.sum(dtype=jnp.int32)
        # Swapping all wrong variables at once can cycle; swapping only the last cannot.
        patience = jnp.where(n_wrong < fewest, 3, patience - 1)
        only_last = jnp.arange(size) == size - 1 - jnp.argmax(wrong[::-1])
        free = free ^ (wrong & ((patience > 0) | only_last))
        return free, step, n_wrong, jnp.minimum(fewest, n_wrong), patience, count + 1

    first = allowed & (start + guess > 0), guess, *np.array([1, size + 1, 3, 0], np.int32)
    _, step, n_wrong, *_ = jax.lax.while_loop(
        lambda s: (s[2] > 0) & (s[5] < 50 * size), pivot, first
    )
    return step, (n_wrong == 0) & jnp.all(jnp.isfinite(step))


def _lowest_eigenvalue(matrix: Array, metric: Array) -> Array:
    root = jnp.linalg.cholesky(metric)
    half = jax.scipy.linalg.solve_triangular(root, matrix, lower=True)
    return jnp.linalg.eigvalsh(jax.scipy.linalg.solve_triangular(root, half.T, lower=True))[0]


def _solve(system: Array, right: Array) -> Array:
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(system), True), right)
