"""Checking the arguments of `solve` and placing the rows: all that happens before tracing."""

import hashlib
import re
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh

from fuzzyjax._checks import as_floats, refuse_cells, require_choice, require_count
from fuzzyjax._tree import Array, array_module, cast, is_concrete, replace, take
from fuzzyjax.data import Data, Rows
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers.base import Solver
from fuzzyjax.solvers.blocks import Blocks, default_block_size
from fuzzyjax.solvers.fixed_point import FixedPoint
from fuzzyjax.solvers.shards import Devices, Shards, as_mesh, require_agreement
from fuzzyjax.solvers.stream import Stream

MAX_STARTS = 100_000

# ++: as few rows as determine a cluster, drawn where the earlier clusters fit worst, best of
#     several tries. It finds small and distant clusters.
# random: many rows, as with random memberships. The clusters nearly coincide and then separate,
#     which does best with many crossing lines.
# elemental: as few rows as determine a cluster, drawn evenly. Some draws miss all outliers.
GREEDY, RANDOM, ELEMENTAL = range(3)
SCHEMES = {
    "mixed": (GREEDY, RANDOM, ELEMENTAL),
    "++": (GREEDY,),
    "random": (RANDOM,),
    "elemental": (ELEMENTAL,),
}


class Race(eqx.Module):
    """Run all starts on a sample of the rows, and finish only the best distinct optima on all.

    A race is run where there are at least twice as many rows as its sample, and no groups.

    Args:
        n_rows: The size of the sample. By default 4,096, or 25 rows for each parameter if that is
            more; 1,024 takes the place of 4,096 for a single cluster.
        max_iter: The most steps on the sample; by default 50, or a twentieth of the solver's.
        n_finalists: The most optima to finish. Those clearly behind on the sample are dropped.

    Examples:
        >>> fj.solvers.Race(n_rows=20_000).n_finalists
        2
    """

    n_rows: int | None = eqx.field(default=None, static=True)
    max_iter: int | None = eqx.field(default=None, static=True, kw_only=True)
    n_finalists: int = eqx.field(default=2, static=True, kw_only=True)

    def __check_init__(self) -> None:
        for name in ("n_rows", "max_iter", "n_finalists"):
            if getattr(self, name) is not None:
                require_count(
                    getattr(self, name), name, highest=100 if name == "n_finalists" else None
                )


class Problem(eqx.Module):
    """Everything that a search needs, checked, in one precision, and on its devices."""

    objective: Objective
    rows: Rows
    key: Array
    solver: Solver
    start: Params | Rows | None  # as rows, their covariates are the memberships
    scheme: str = eqx.field(static=True)
    n_starts: int = eqx.field(static=True)
    race: Race | None = eqx.field(static=True)
    history: bool = eqx.field(static=True)
    mesh: Mesh | None = eqx.field(static=True)
    block_size: int = eqx.field(static=True)
    watch: Array | None = None  # see `watch.visit`


def pose(
    objective: Objective,
    data: Data | Stream,
    key: Array,
    *,
    n_starts: int = 32,
    init: Any = "mixed",
    solver: Solver | None = None,
    race: bool | Race = True,
    history: bool = False,
    devices: Devices | None = None,
    shard: str = "rows",
    block_size: int | None = None,
) -> Problem:
    """Check and arrange the arguments of `solve`."""
    solver = FixedPoint() if solver is None else solver
    for value, kind in ((objective, Objective), (data, Rows), (solver, Solver)):
        if not isinstance(value, kind):
            name = "Data" if kind is Rows else kind.__name__
            raise TypeError(f"expected {name}, got {type(value).__name__}")
    if not isinstance(key, jax.Array | np.ndarray):
        raise TypeError(f"key must be a JAX key such as jax.random.key(0), got {key!r}")
    if not isinstance(race, bool | Race):
        raise TypeError(f"race must be True, False or a Race, got {race!r}")
    require_choice(shard, "shard", ("rows", "starts"))
    require_count(n_starts, "n_starts", highest=MAX_STARTS)
    size = default_block_size() if block_size is None else require_count(block_size, "block_size")
    mesh, dtype = as_mesh(devices), data.example.dtype
    objective, solver, data = cast((objective, solver, data), dtype)
    if mesh is not None and isinstance(data, Stream):
        raise ValueError("a Stream is read by one device: leave out devices")
    has_hosts = mesh is not None and mesh.is_multi_process
    _check_rows(objective, data, is_whole=not has_hosts or shard == "starts")
    solver.check(objective, data)

    start = None
    if isinstance(init, str):
        require_choice(init, "init", SCHEMES)
    else:
        start, n_starts = cast(_given_start(objective, data, init), dtype), 1
    problem = Problem(
        objective=objective,
        rows=data,
        key=key,
        solver=solver,
        start=start,
        scheme=init if isinstance(init, str) else "given",
        n_starts=int(n_starts),
        race=Race() if race is True else race or None,
        history=history,
        mesh=mesh,
        block_size=size,
    )

    def with_rows(change: Callable[[Any], Any]) -> Problem:
        given = change(start) if isinstance(start, Data) else start
        return replace(problem, rows=change(data), start=given)

    if has_hosts and is_concrete(problem):
        common = problem if shard == "starts" else with_rows(_without_rows)
        require_agreement(fingerprint(common))
    return with_rows(lambda rows: _arranged(rows, mesh if shard == "rows" else None, size))


def fingerprint(problem: Problem) -> str:
    """A digest of the data, the parts and the settings that is the same in every process."""
    leaves, structure = jax.tree.flatten(replace(problem, key=jax.random.key_data(problem.key)))
    settings = re.sub(r" at 0x\w+", "", f"{structure} {jax.__version__}")
    digest = hashlib.sha256(settings.encode())
    for leaf in filter(eqx.is_array_like, leaves):
        digest.update(str(np.shape(leaf)).encode())
        digest.update(np.ascontiguousarray(leaf).data)
    return digest.hexdigest()


def _without_rows(data: Data) -> Data:
    return data.with_rows(lambda leaf: leaf[:0])


def _arranged(data: Data | Stream, mesh: Mesh | None, block_size: int) -> Rows:
    if isinstance(data, Stream):
        return replace(data, block_size=block_size)
    return Blocks(data, block_size) if mesh is None else Shards.of(data, mesh, block_size)


def _check_rows(objective: Objective, data: Data | Stream, is_whole: bool) -> None:
    first, n_rows = 0, 0
    for chunk in data.chunks() if isinstance(data, Stream) else [data]:
        try:
            objective.check(chunk)
        except ValueError as error:
            if first:
                raise ValueError(f"in the chunk that begins at row {first}: {error}") from None
            raise
        first += chunk.n_rows
        is_known = is_concrete(chunk.weights)
        n_rows += int(np.count_nonzero(chunk.weights)) if is_known else chunk.n_rows
    if is_whole and n_rows < objective.n_clusters:
        raise ValueError(
            f"{n_rows} rows with weight (n_samples={n_rows}) are too few for "
            f"{objective.n_clusters} clusters"
        )


def _given_start(objective: Objective, data: Data | Stream, init: Any) -> Params | Data:
    """Read `init` as parameters, as a table of them, or as memberships or labels of the rows."""
    c, n = objective.n_clusters, data.n_rows
    like = jax.eval_shape(objective.init, jax.random.key(0), data.example)
    if not isinstance(init, tuple | dict | eqx.Module) and not _has_shapes(init, like.clusters):
        init = _finite(init)
        if init.shape in ((n, c), (n,)) and isinstance(data, Data):
            return replace(data, covariates=_memberships(init, c), groups=None, group_weights=None)
        n_floats = objective.prototypes[0].size(data.example)
        if not objective.alike or init.shape != (c, n_floats):
            raise ValueError(
                f"init has the shape {init.shape}; give memberships {(n, c)}, labels {(n,)}, "
                f"or parameters {(c, n_floats)}"
            )
        one = take(jax.tree.map(jnp.zeros_like, like.clusters), 0)
        init = jax.vmap(ravel_pytree(one)[1])(init.astype(data.example.dtype))
    clusters, state = init if isinstance(init, Params) else (init, None)
    for given, wanted in ((clusters, like.clusters), (state, like.partition)):
        if given is not None and not _has_shapes(given, wanted):
            shapes = [jax.tree.map(np.shape, tree) for tree in (given, wanted)]
            raise ValueError(
                f"init has the shapes {shapes[0]}, but this objective needs {shapes[1]}"
            )
    return jax.tree.map(_finite, Params(clusters, state))


def _finite(init: Any) -> Array:
    values = as_floats(init, "init")
    refuse_cells(lambda cells: ~np.isfinite(cells), values, "init has NaN or infinity")
    return values


def _has_shapes(tree: Any, like: Any) -> bool:
    def layout(tree: Any) -> tuple:
        leaves, structure = jax.tree.flatten(tree)
        return structure, [np.shape(leaf) for leaf in leaves]

    return layout(tree) == layout(like)


def _memberships(given: Array, n_clusters: int) -> Array:
    if given.ndim == 2:
        refuse_cells(lambda u: (u < 0) | (u > 1), given, "memberships in init must lie in [0, 1]")
        return given
    message = f"labels in init must be integers below {n_clusters}"
    refuse_cells(lambda labels: ~np.isin(labels, np.arange(n_clusters)), given, message)
    return (given[:, None] == array_module(given).arange(n_clusters)).astype(given.dtype)
