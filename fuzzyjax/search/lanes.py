"""Search many tables side by side, each in a lane of the same three programs.

The first program draws every table's starts. The second is the loop, which runs in rounds: between
them the tables that still run are packed into fewer chunks, so a slow one holds up no other. The
third is the rest of the search, traced, from where the starts have ended.

`fit_each`, the bootstrap and the likelihood-ratio test differ only in what their tables share.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from fuzzyjax._utils.module import Module
from fuzzyjax._utils.platforms import on_cpu
from fuzzyjax._utils.tree import Array, PyTree, T, ceil_div, replace, take
from fuzzyjax.data import Data
from fuzzyjax.data.blocks import Blocks, Span, room_for_groups
from fuzzyjax.data.shards import WHOLE
from fuzzyjax.objective import Objective, Params
from fuzzyjax.runtime import programs, threads
from fuzzyjax.runtime.budget import floats_in, n_that_fit
from fuzzyjax.search import loop
from fuzzyjax.search.batching import in_batches, map_chunks
from fuzzyjax.search.driver import Batch, map_starts, put
from fuzzyjax.search.multistart import first_starts
from fuzzyjax.search.plan import plan
from fuzzyjax.search.problem import Problem, on_device

# The lengths to which tables are padded. Few serve where a pass skips the padding.
MOST_ROWS = 8192
SKIPPING_ROOMS, PLAIN_ROOMS = (256, 2048, MOST_ROWS), (32, 128, 512, 2048, MOST_ROWS)
# Starts that take their steps together. Few fill a core, and all wait for the slowest.
CPU_STARTS, ACCELERATOR_STARTS = 8, 2**15
CALL_ROWS = 2**16  # starts times rows in a call on a CPU, so that it outweighs Python's part
WAVE_FLOATS = 2**20  # of the tables that are under way at a time
FIRST_STEPS = 32  # in a round; later ones add half of the steps so far

Table: TypeAlias = dict[str, PyTree]
"""The fields of `Data` that are a table's own, its `weights` among them. It shares the others."""


class Lanes(NamedTuple):
    """A wave of tables: the problem that they share, and their own fields along a leading axis."""

    problem: Problem
    own: Table
    lengths: Array


class Sizes(NamedTuple):
    """Numbers of tables, each a multiple of the last."""

    together: int  # in a vectorised step
    chunk: int  # in a call
    wave: int  # in memory


def room_of(problem: Problem, n_rows: int) -> int:
    """Round a table's length up to one of a few, so that tables share their programs."""
    if problem.objective.couples_rows:
        return n_rows
    rooms = SKIPPING_ROOMS if _skips_padding(problem) else PLAIN_ROOMS
    return next((room for room in rooms if room >= n_rows), n_rows)


def with_room(problem: Problem, data: Data) -> Problem:
    """The problem of a lane, with `data` padded as its rows. Long data must be its own."""
    if data.n_rows > MOST_ROWS:
        return on_device(replace(problem, n_rows=problem.rows.n_rows))
    room, span = room_of(problem, data.n_rows), None
    size = room if problem.objective.couples_rows else min(room, problem.block_size)
    if _skips_padding(problem):
        span = Span(np.int32(0), np.int32(ceil_div(data.n_rows, size)))
    if data.group_weights is not None:
        n_spare = room_for_groups(len(data.group_weights)) - len(data.group_weights)
        data = replace(data, group_weights=np.pad(data.group_weights, (0, n_spare)))
    rows = Blocks(data.padded(room), size, span)
    return on_device(replace(problem, rows=rows, n_rows=room, block_size=size))


def _skips_padding(problem: Problem) -> bool:
    return on_cpu() and problem.skips_padding and not problem.objective.couples_rows


def side_by_side(
    problem: Problem,
    tables: Iterable[Table],
    n_tables: int,
    opening: Callable[..., tuple[Objective, Params | None]],
    closing: Callable[..., T],
    *arguments: Any,
) -> Iterator[T]:
    """Search each of the tables, and yield the results of a wave at a time, along a leading axis.

    Args:
        problem: From `with_room`. Its devices share out the tables.
        tables: What each has in place of the problem's rows. They are read a wave at a time.
        n_tables: Their number.
        opening: `opening(problem, *arguments)` gives a table's standardized objective, and its one
            start or `None`.
        closing: `closing(problem, objective, start, *arguments)` calls `search`, which finds that
            the starts have run, and gives the table's result.
        arguments: Shared by all tables.
    """
    mesh, problem = problem.mesh, replace(problem, mesh=None, history=False)
    if (first := next(tables := iter(tables), None)) is None:
        return
    sizes, tables = _sizes(problem, first, n_tables, mesh), itertools.chain([first], tables)
    # Refinement is long, and has loops of its own.
    last = Sizes(1, 1, sizes.wave) if problem.effort and on_cpu() else sizes

    def for_each(
        function: Callable, lanes: Lanes, items: PyTree, sizes: Sizes, *shared: Any
    ) -> Any:
        shared = function, lanes, sizes.together, *shared
        return map_chunks(_in_lanes, items, *shared, size=sizes.chunk, mesh=mesh)

    while wave := list(itertools.islice(tables, sizes.wave)):
        with programs.session(), programs.small_work(False):
            places = np.arange(len(wave), dtype=np.int32)
            lanes = _stacked(replace(problem, effort=0.0), wave, sizes.wave, mesh)
            opened, batch = for_each(_open, lanes, (places, None), sizes, opening, *arguments)
            while len(running := places[batch.is_running().any(axis=1)]):
                chosen = take(batch, running)
                n_iter = chosen.state.n_iter
                pause = np.minimum(n_iter + np.maximum(FIRST_STEPS, n_iter // 2), chosen.max_iter)
                items = take(opened, running), chosen._replace(max_iter=pause)
                after = for_each(_step, lanes, (running, items), sizes)
                batch = put(batch, running, after._replace(max_iter=chosen.max_iter))
            lanes, items = lanes._replace(problem=problem), (opened, batch)
            results = for_each(_close, lanes, (places, items), last, closing, *arguments)
        yield _unwrapped(results)


def _sizes(problem: Problem, own: Table, n_tables: int, mesh: Mesh | None) -> Sizes:
    sizes, n_starts = plan(problem), problem.n_starts
    n_floats = floats_in([getattr(problem.rows.example, name) for name in own])
    wanted = ceil_div(CPU_STARTS if on_cpu() else ACCELERATOR_STARTS, n_starts)
    if not on_cpu():
        wanted = min(wanted, 1 << (n_tables - 1).bit_length())
    working = min(n_starts, sizes.chunk_size) * sizes.floats_per_start
    together = n_that_fit(working + 2 * n_floats, wanted, floats_in(problem.rows))
    chunk = together * max(CALL_ROWS // (together * n_starts * problem.n_rows), 1)
    n_workers = threads.n_threads() if on_cpu() else 1
    n_workers = n_workers if mesh is None else mesh.size
    return Sizes(together, chunk, chunk * max(WAVE_FLOATS // (chunk * n_floats), n_workers))


def _stacked(problem: Problem, tables: list[Table], size: int, mesh: Mesh | None) -> Lanes:
    """Pad and stack the tables, and put them on the devices once for all rounds."""

    def stack(is_weight: bool, like: Array, *leaves: Array) -> Array:
        stacked = np.zeros((size, *like.shape), like.dtype)
        for lane, leaf in zip(stacked, leaves, strict=False):
            lane[: len(leaf)] = leaf
            lane[len(leaf) :] = 0 if is_weight else leaf[-1]
        return stacked

    own = {
        name: jax.tree.map(
            lambda *leaves, name=name: stack(name.endswith("weights"), *leaves),
            getattr(problem.rows.example, name),
            *(table[name] for table in tables),
        )
        for name in tables[0]
    }
    lengths = np.zeros(size, np.int32)
    lengths[: len(tables)] = [len(table["weights"]) for table in tables]
    return Lanes(problem, *jax.device_put((own, lengths), mesh and NamedSharding(mesh, WHOLE)))


def _in_lanes(
    items: tuple[Array, PyTree], function: Callable, lanes: Lanes, n_together: int, *shared: Any
) -> PyTree:
    """Call `function(problem, item, *shared)` for the tables at the places that `items` gives."""
    problem, own, lengths = lanes

    def of_some(items: tuple[Array, PyTree]) -> PyTree:
        rows: Any = problem.rows
        if rows.span is not None:
            n_blocks = ceil_div(take(lengths, items[0]).max(), rows.size)
            rows = replace(rows, span=Span(np.int32(0), n_blocks))

        def of_one(table: Table, item: PyTree) -> PyTree:
            its_rows = replace(rows, data=replace(rows.data, **table), cumulative_weights=None)
            return _wrapped(function(replace(problem, rows=its_rows), _unwrapped(item), *shared))

        return jax.vmap(of_one)(take(own, items[0]), items[1])

    return in_batches(of_some, items, n_together)


def _open(problem: Problem, _: None, opening: Callable, *arguments: Any) -> tuple[PyTree, Batch]:
    objective, start = opening(problem, *arguments)
    sizes = plan(problem)._replace(race=None)
    starts = first_starts(problem, sizes, objective, start)
    return (objective, start), loop.begin(problem, sizes, objective.at(0), starts)


def _step(problem: Problem, item: tuple[PyTree, Batch]) -> Batch:
    (objective, _), batch = item
    return map_starts(problem, plan(problem), loop._advance, batch, objective.at(0), problem.solver)


def _close(problem: Problem, item: tuple[PyTree, Batch], closing: Callable, *arguments: Any) -> Any:
    opened, batch = item
    return closing(replace(problem, ends=loop.ends_of(batch)), *opened, *arguments)


class _Constant(Module):
    """A leaf that is no array, such as a text in a user's part, and so has no axis of tables."""

    value: Any = eqx.field(static=True)


def _wrapped(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf if eqx.is_array(leaf) else _Constant(leaf), tree)


def _unwrapped(tree: PyTree) -> PyTree:
    def is_constant(node: Any) -> bool:
        return isinstance(node, _Constant)

    return jax.tree.map(lambda n: n.value if is_constant(n) else n, tree, is_leaf=is_constant)
