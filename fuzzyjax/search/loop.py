"""The one loop: starts step, a chunk at a time, until each has stopped.

Python runs it in rounds of a few steps. Between rounds it packs the starts that still run into
fewer chunks, lets hopeless ones go, shows progress and saves the checkpoint. Under a trace there is
one round, which runs to the end.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._utils.tree import Array, add, array_module, joined, replace, select, take
from fuzzyjax.data import Rows
from fuzzyjax.data.blocks import PART_ROWS, Blocks
from fuzzyjax.data.shards import Shards
from fuzzyjax.data.stream import Stream
from fuzzyjax.objective import Objective, Params
from fuzzyjax.partitions import Partition
from fuzzyjax.runtime import threads
from fuzzyjax.runtime.progress import progress
from fuzzyjax.runtime.stages import is_rehearsal, is_tracing, run_all, tasks_for
from fuzzyjax.search.batching import chunks_of, map_chunks
from fuzzyjax.search.plan import SMALL_MODEL_WORK, Plan, on_cpu
from fuzzyjax.search.problem import Problem
from fuzzyjax.solvers import FixedPoint, Solver, State
from fuzzyjax.solvers.step import Sums, has_closed_form, m_step, sums_of


class Run(NamedTuple):
    """Where starts ended, along a leading axis. A failed one has the loss NaN."""

    params: Params
    loss: Array
    converged: Array
    n_iter: Array
    history: Array | None


class Batch(NamedTuple):
    """Starts under way, along a leading axis."""

    state: State
    max_iter: Array  # a value, so that it can differ by start and a new one compiles nothing
    history: Array | None

    def is_running(self) -> Array:
        """Which have neither converged, nor failed, nor used up their steps."""
        state = self.state
        has_failed = array_module(state.loss).isnan(state.loss)
        return ~(state.converged | has_failed) & (state.n_iter < self.max_iter)


def iterate(
    problem: Problem,
    plan: Plan,
    objective: Objective,
    starts: Params,
    *,
    is_wanted: Array = True,
    is_hopeless: Callable[[Batch, Batch], np.ndarray] | None = None,
) -> Run:
    """Run `starts` on the problem's rows, with its solver.

    Args:
        problem: The rows, the solver and the devices.
        plan: The size of a chunk, and of a round.
        objective: What to minimise.
        starts: Parameters with a leading axis of starts.
        is_wanted: Which starts to run; the others take no step.
        is_hopeless: Given the batch before and after a round, which starts to give up.
    """
    solver = _without_step_limit(problem.solver)
    begin = functools.partial(map_starts, problem, plan, _begin, starts, is_small=plan.is_small)
    state = begin(objective, solver, problem.seed)
    xp, max_iter = array_module(state, is_wanted), problem.solver.max_iter
    batch = Batch(
        state,
        max_iter=xp.where(is_wanted, xp.full(len(state.loss), max_iter, np.int32), 0),
        history=xp.tile(state.loss[:, None], max_iter) if problem.history else None,
    )
    advance = _step_in_parts if _can_split_rows(problem, objective) else _advance_chunks
    one_round = functools.partial(advance, problem, plan, objective, solver)
    if is_tracing() or is_rehearsal():
        batch = one_round(batch)
    else:
        batch = _in_rounds(problem, plan, one_round, batch, is_hopeless)
    state = batch.state
    return Run(state.params, state.loss, state.converged, state.n_iter, batch.history)


def _without_step_limit(solver: Solver) -> Solver:
    """So that another limit compiles nothing. A user's solver keeps it: its `step` may read it."""
    is_built_in = type(solver).__module__.startswith("fuzzyjax.")
    return replace(solver, max_iter=None) if is_built_in else solver


def map_starts(
    problem: Problem,
    plan: Plan,
    stage: Callable[..., Array],
    items: Array,
    *shared: Array,
    is_small: bool,
) -> Array:
    """`stage(chunk, rows, *shared)` for chunks of `items`, on all cores or all devices."""
    rows = problem.rows
    mesh = None if isinstance(rows, Shards) else problem.mesh
    n_threads = 1 if isinstance(rows, Stream) else None  # it is read in order
    return map_chunks(
        stage, items, rows, *shared,
        size=plan.chunk_size, mesh=mesh, is_small=is_small, n_threads=n_threads,
    )  # fmt: skip


def _in_rounds(
    problem: Problem,
    plan: Plan,
    one_round: Callable[[Batch], Batch],
    batch: Batch,
    is_hopeless: Callable[[Batch, Batch], np.ndarray] | None,
) -> Batch:
    checkpoint, n_starts = problem.checkpoint, len(batch.max_iter)
    n_steps = plan.steps_per_call(max(problem.n_rows, problem.block_size), plan.chunk_size)
    if checkpoint is not None:
        batch = checkpoint.enter_loop(batch)
    with progress() as show:
        while len(running := np.flatnonzero(batch.is_running())):
            before, chosen = batch, take(batch, running)
            pause = np.minimum(chosen.state.n_iter + n_steps, chosen.max_iter)
            after = one_round(chosen._replace(max_iter=pause))
            batch = _put(batch, running, after._replace(max_iter=chosen.max_iter))
            if is_hopeless is not None:  # a start that is given up has no steps left
                limits = np.where(is_hopeless(before, batch), batch.state.n_iter, batch.max_iter)
                batch = batch._replace(max_iter=limits)
            if checkpoint is not None:
                checkpoint.record(batch)
            step = after.state.n_iter.max()
            show(f"step {step:,}, starts finished", n_starts - batch.is_running().sum(), n_starts)
    return batch


def _advance_chunks(
    problem: Problem, plan: Plan, objective: Objective, solver: Solver, batch: Batch
) -> Batch:
    # A closed form for one cluster is done in a few steps; any other loop is worth optimising.
    is_small = plan.is_small and not needs_starts(objective)
    return map_starts(problem, plan, _advance, batch, objective, solver, is_small=is_small)


def needs_starts(objective: Objective) -> bool:
    """Whether the fit can depend on where it begins."""
    is_plain = objective.n_clusters == 1 and not objective.partition.robust
    return not (is_plain and has_closed_form(objective)) or objective.prototypes[0].needs_starts


def _put(batch: Batch, places: np.ndarray, new: Batch) -> Batch:
    def put(old: Array, new: Array) -> Array:
        if isinstance(old, jax.Array):  # a solver's random key
            return old.at[places].set(new)
        merged = old.copy()
        merged[places] = new
        return merged

    return jax.tree.map(put, batch, new)


# The stages.


def _begin(starts: Params, rows: Rows, objective: Objective, solver: Solver, seed: Array) -> State:
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    return jax.vmap(lambda params: solver.init(objective, params, rows, key))(starts)


def _advance(batch: Batch, rows: Rows, objective: Objective, solver: Solver) -> Batch:
    def step(batch: Batch) -> Batch:
        stepped = jax.vmap(lambda state: solver.step(objective, state, rows))(batch.state)
        return _moved_to(batch, stepped)

    return jax.lax.while_loop(lambda batch: batch.is_running().any(), step, batch)


def _moved_to(batch: Batch, stepped: State) -> Batch:
    state, history = select(batch.is_running(), stepped, batch.state), batch.history
    if history is not None:
        is_ahead = jnp.arange(history.shape[1]) >= state.n_iter[:, None] - 1
        history = jnp.where(is_ahead, state.loss[:, None], history)
    return Batch(state, batch.max_iter, history)


# With many rows and few starts, the threads share out the rows instead. That takes a step that is
# one sum over the rows, which is then made in parts and added up in a fixed order.


def _can_split_rows(problem: Problem, objective: Objective) -> bool:
    rows, rule = problem.rows, objective.partition
    is_one_sum = (
        type(problem.solver) is FixedPoint
        and has_closed_form(objective)
        and rows.example.groups is None
        and not _takes_quantile(rule)
    )
    is_large = isinstance(rows, Blocks) and problem.n_rows >= 2 * PART_ROWS and on_cpu()
    can_be_split = (is_large and problem.mesh is None) or isinstance(rows, Stream)
    return is_one_sum and can_be_split and not is_tracing()


def _takes_quantile(rule: Partition) -> bool:
    """Asked of the rule itself, since it may only pass the question on to one inside it."""

    def refuse(*_: object) -> NoReturn:
        raise _QuantileWantedError

    try:
        rule.with_error_scale(refuse).calibrated(refuse)
    except _QuantileWantedError:
        return True
    return False


class _QuantileWantedError(Exception):
    pass


def _step_in_parts(
    problem: Problem, plan: Plan, objective: Objective, solver: Solver, batch: Batch
) -> Batch:
    rows, chunks = problem.rows, chunks_of(batch, plan.chunk_size)
    tables = rows.tables() if isinstance(rows, Stream) else [rows]
    totals: list[Sums] = []
    for table in itertools.islice(tables, 1 if is_rehearsal() else None):
        assert isinstance(table, Blocks)
        parts = list(table.parts())
        # So few at a time that the parts' sums take little memory.
        n_together = max(threads.n_threads() // len(parts), 1)
        sums = []
        for first in range(0, len(chunks), n_together):
            states = [chunk.state for chunk in chunks[first : first + n_together]]
            pairs = list(itertools.product(states, parts))
            done = run_all(tasks_for(_sum, pairs, objective, solver))
            runs = (done[at : at + len(parts)] for at in range(0, len(done), len(parts)))
            sums += [functools.reduce(add, run) for run in runs]
        totals = add(totals, sums) if totals else sums
    summed = list(zip(chunks, totals, strict=True))
    is_small = plan.work_per_row <= SMALL_MODEL_WORK
    moved = run_all(tasks_for(_move, summed, objective, solver, is_small=is_small))
    return take(joined(moved), slice(len(batch.max_iter)))


def _sum(pair: tuple[State, Rows], objective: Objective, solver: FixedPoint) -> Sums:
    states, rows = pair

    def of_one(state: State) -> Sums:
        params = solver.trial(state)
        return sums_of(objective, params, objective.e_step(params, rows))

    return jax.vmap(of_one)(states)


def _move(summed: tuple[Batch, Sums], objective: Objective, solver: FixedPoint) -> Batch:
    batch, sums = summed

    def of_one(state: State, sums: Sums) -> State:
        return solver.after(objective, state, *m_step(objective, solver.trial(state), sums))

    return _moved_to(batch, jax.vmap(of_one)(batch.state, sums))
