"""Starts: every cluster is fitted to a few rows, and the schemes differ in how those are drawn."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._tree import Array, PyTree, replace, take
from fuzzyjax.data import Data, Rows, places
from fuzzyjax.objective import Objective, Params
from fuzzyjax.prototypes import Prototype
from fuzzyjax.solvers.batching import in_batches
from fuzzyjax.solvers.plan import Plan
from fuzzyjax.solvers.problem import GREEDY, RANDOM, SCHEMES, Problem
from fuzzyjax.solvers.step import has_closed_form, refit

N_NEWTON_STEPS = 5  # for a seed without a closed form
MAX_NEWTON_SIZE = 64  # parameters; a larger prototype starts at its own `init`


def draw_starts(problem: Problem, objective: Objective, sizes: Plan) -> tuple[Data, Params]:
    """A sample of the rows, and the problem's starts, drawn from it."""
    c, kinds = objective.n_clusters, SCHEMES[problem.scheme]
    n_tries = 2 + int(math.log(c)) if GREEDY in kinds and c > 1 else 1
    shape = problem.n_starts, c, n_tries
    # All randomness in one call, since each costs much compilation; unused keys cost none.
    levels = jax.random.uniform(problem.key, (*shape, sizes.n_drawn), problem.rows.example.dtype)
    keys = jax.random.split(jax.random.fold_in(problem.key, 1), shape)
    pool = problem.rows.sample(sizes.n_sampled, phase=levels[0, 0, 0, -1])
    # Starts of one kind take about as long as each other, so they share their batches.
    items = jnp.array(np.sort(np.resize(kinds, problem.n_starts))), keys, levels
    draw = jax.vmap(lambda item: _draw_start(objective, pool, *item))
    return pool, in_batches(draw, items, sizes.batch_size)


def _draw_start(
    objective: Objective, pool: Data, kind: Array, keys: Array, levels: Array
) -> Params:
    (c, n_tries, _), dtype, marks = levels.shape, pool.dtype, _marks(pool)

    def add_cluster(prototype: Prototype, nearest: Array, drawn: tuple) -> tuple[Array, PyTree]:
        excess = jnp.nan_to_num(nearest - nearest.min(), nan=0.0, posinf=0.0)
        chances = jnp.cumsum(jnp.where((kind == GREEDY) & (excess.max() > 0), excess, 1))

        def attempt(key: Array, levels: Array) -> tuple[Array, PyTree]:
            rows = places(chances, levels * chances[-1])
            is_new = ~jnp.tril(marks[rows] == marks[rows, None], -1).any(axis=1)
            few = is_new & (jnp.cumsum(is_new) <= prototype.n_seed_rows(pool))
            weights = (few | (kind == RANDOM)).astype(dtype)
            subset = replace(pool.with_rows(lambda leaf: leaf[rows]), weights=weights)
            params = _seed(prototype, prototype.init(key, pool), subset)
            if n_tries == 1:
                return nearest, params
            return jnp.minimum(nearest, prototype.errors(params, pool)), params

        tries = jax.vmap(attempt)(*drawn)
        return take(tries, jnp.where(kind == GREEDY, jnp.nanargmin(tries[0].sum(axis=1)), 0))

    nearest = jnp.full(pool.n_rows, jnp.inf, dtype)
    if objective.alike:
        prototype = objective.prototype
        _, clusters = jax.lax.scan(lambda *a: add_cluster(prototype, *a), nearest, (keys, levels))
    else:
        clusters = ()
        for k, prototype in enumerate(objective.prototypes):
            nearest, cluster = add_cluster(prototype, nearest, (keys[k], levels[k]))
            clusters += (cluster,)
    return Params(clusters, objective.partition.init(c, pool))


def start_from_memberships(objective: Objective, rows: Rows) -> PyTree:
    """The clusters that best fit the memberships, which `rows` carry as their covariates."""

    def weigh(memberships: Array) -> Array:
        return objective.partition.weights(memberships.T)

    def total(collect: PyTree) -> PyTree:
        return rows.sum(lambda block: collect(block, weigh(block.covariates) * block.weights))

    clusters = objective.init(jax.random.key(0), rows.example).clusters
    n_steps = 1 if has_closed_form(objective) else 5 * N_NEWTON_STEPS
    return jax.lax.fori_loop(0, n_steps, lambda _, at: refit(objective, at, total), clusters)


def _seed(prototype: Prototype, params: PyTree, subset: Data) -> PyTree:
    if prototype.defines("update"):
        return prototype.seed(params, subset, subset.weights)
    if prototype.size(subset) > MAX_NEWTON_SIZE:
        return params
    alone = Objective(prototype, n_clusters=1)

    def step(_: Array, clusters: PyTree) -> PyTree:
        return refit(alone, clusters, lambda collect: collect(subset, subset.weights[None]))

    return take(jax.lax.fori_loop(0, N_NEWTON_STEPS, step, take(params, None)), 0)


def _marks(pool: Data) -> Array:
    """A number for each row that tells its copies from other rows."""
    cells = jnp.nan_to_num(jnp.column_stack(jax.tree.leaves((pool.x, pool.y))))
    return (cells - cells[0]) @ np.sqrt(np.arange(2, cells.shape[1] + 2), dtype=pool.dtype)
