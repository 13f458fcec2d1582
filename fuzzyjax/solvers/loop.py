"""The one loop: a batch of starts steps together until each has stopped."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fuzzyjax._tree import Array, select
from fuzzyjax.data import Rows
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers.base import Solver, State
from fuzzyjax.solvers.problem import Problem
from fuzzyjax.solvers.watch import visit

N_STEPS_TO_CATCH_UP = 8


class Run(NamedTuple):
    """Where starts ended, along a leading axis. A failed one has the loss NaN."""

    params: Params
    loss: Array
    converged: Array
    n_iter: Array
    history: Array | None


def iterate(
    problem: Problem,
    solver: Solver,
    objective: Objective,
    rows: Rows,
    starts: Params,
    rival: Array = jnp.inf,
) -> Run:
    """Run `starts` to convergence. A start that is soon still behind the `rival` loss gives up."""

    def is_running(states: State) -> Array:
        hopeful = (states.loss <= rival) | (states.n_iter < N_STEPS_TO_CATCH_UP)
        alive = ~jnp.isnan(states.loss) & (rival > -jnp.inf)
        return alive & hopeful & ~states.converged & (states.n_iter < solver.max_iter)

    def advance(carry: tuple) -> tuple:
        before, history, _ = carry
        stepped = jax.vmap(lambda state: solver.step(objective, state, rows))(before)
        states = select(is_running(before), stepped, before)
        if history is not None:
            ahead = jnp.arange(solver.max_iter) >= states.n_iter[:, None] - 1
            history = jnp.where(ahead, states.loss[:, None], history)
        stop = jnp.bool(False)
        if problem.watch is not None:
            (states, history), stop = visit(problem.watch, (states, history), before.n_iter.max())
        return states, history, stop

    states = jax.vmap(lambda params: solver.init(objective, params, rows, problem.key))(starts)
    history = jnp.tile(states.loss[:, None], solver.max_iter) if problem.history else None
    states, history, _ = jax.lax.while_loop(
        lambda carry: is_running(carry[0]).any() & ~carry[2],
        advance,
        (states, history, jnp.bool(False)),
    )
    return Run(states.params, states.loss, states.converged, states.n_iter, history)
