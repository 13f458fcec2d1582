"""The front door of the engine."""

import functools
import os
from typing import Any

from fuzzyjax._tree import Array, constant, full_precision, replace
from fuzzyjax.data import Data
from fuzzyjax.objective import Objective
from fuzzyjax.solvers.base import Solver
from fuzzyjax.solvers.derivatives import with_derivatives
from fuzzyjax.solvers.fit import Fit
from fuzzyjax.solvers.plan import SMALL_WORK, compiled, work
from fuzzyjax.solvers.problem import Problem, Race, pose
from fuzzyjax.solvers.search import search
from fuzzyjax.solvers.shards import Devices
from fuzzyjax.solvers.stream import Stream
from fuzzyjax.solvers.watch import watched


def solve(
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
    checkpoint: str | os.PathLike[str] | None = None,
) -> Fit:
    """Minimise an objective from many starts, in the precision of the data and of JAX's mode.

    It can be used under `jit` and `vmap`, and `fit.params` and `fit.loss` can be differentiated
    with respect to the data, the weights and the hyperparameters.

    Args:
        objective: What to minimise.
        data: The rows.
        key: A `jax.random` key for the starts.
        n_starts: The number of starts.
        init: `"mixed"`, or just one of its three schemes `"++"`, `"random"` and `"elemental"`. Or a
            single start: `Params`, the clusters' parameters, a table `(c, k)` with each cluster's
            parameters flattened in a row, memberships `(n, c)`, or labels `(n,)`. The clusters keep
            the order of a given start, and otherwise come out largest first.
        solver: `solvers.FixedPoint()` by default.
        race: Whether to race the starts on a sample when there are many rows, or a `solvers.Race`.
        history: Whether to record the winner's loss after each step.
        devices: A mesh or a list of devices. If they span several hosts, each passes its own rows.
        shard: What the devices share out: `"rows"` or `"starts"`.
        block_size: The rows in a block: by default 256 on a CPU and 32,768 elsewhere.
        checkpoint: A file in which the search keeps its state, and from which the same call
            resumes. It is removed at the end.

    Examples:
        >>> x, y = fj.datasets.load_tone()
        >>> objective = fj.Objective(fj.prototypes.Linear(), fj.partitions.Fuzzy(2.0), n_clusters=2)
        >>> fit = fj.solve(objective, fj.Data(x, y), jax.random.key(0))
        >>> round(float(fit.loss), 6), np.asarray(fit.params.clusters.coef).round(3).ravel()
        (0.687231, array([0.044, 1.017]))
    """
    problem = pose(
        objective, data, key, n_starts=n_starts, init=init, solver=solver, race=race,
        history=history, devices=devices, shard=shard, block_size=block_size,
    )  # fmt: skip
    run = functools.partial(compiled, _solve, work(problem) < SMALL_WORK)
    return run(problem) if checkpoint is None else watched(run, problem, checkpoint)


@full_precision
def _solve(problem: Problem) -> Fit:
    objective = problem.objective.standardized(constant(problem.rows))
    fit = constant(search(*constant((problem, objective))))
    if problem.start is None and objective.alike:
        fit = fit.largest_first()
    fit = with_derivatives(fit, objective, problem.rows)
    return replace(fit, params=objective.to_data_units(fit.params))
