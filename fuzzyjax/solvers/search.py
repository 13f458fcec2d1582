"""The multi-start search: draw starts, run or race them, rank them, continue the winner."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fuzzyjax._tree import Array, PyTree, full_precision, replace, take
from fuzzyjax.data import Rows
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers.base import Solver
from fuzzyjax.solvers.batching import in_batches
from fuzzyjax.solvers.blocks import Blocks
from fuzzyjax.solvers.fit import Fit
from fuzzyjax.solvers.loop import Run, iterate
from fuzzyjax.solvers.plan import plan
from fuzzyjax.solvers.problem import Problem, Race
from fuzzyjax.solvers.shards import Shards
from fuzzyjax.solvers.starts import draw_starts, start_from_memberships
from fuzzyjax.solvers.step import has_closed_form
from fuzzyjax.solvers.watch import in_own_lane

PRELUDE_STEPS = 15
RACE_TOL = 1e-4
SAME_IN_RACE, SAME_AT_END = 1e-4, 1e-6  # relative gaps below which two losses are one optimum


class Outcome(NamedTuple):
    """A run, with the weight that its clusters hold, and which of them are degenerate."""

    run: Run
    sizes: Array
    collapsed: Array

    def ranked_losses(self) -> Array:
        """The losses, infinite for failures and for collapsed fits that have a sound rival."""
        losses = jnp.where(jnp.isnan(self.run.loss), jnp.inf, self.run.loss)
        sound = jnp.where(self.collapsed.any(axis=1), jnp.inf, losses)
        return jnp.where(jnp.isfinite(sound).any(), sound, losses)


@full_precision
def search(problem: Problem, objective: Objective, start: Params | None = None) -> Fit:
    """Minimise `objective`, which is the problem's in standardized coordinates, as `start` is."""
    opening, rows, sizes = objective.at(0), problem.rows, plan(problem)
    if start is not None or problem.start is not None or not _needs_starts(objective):
        start = take(
            _only_start(problem, opening) if start is None else _opening(opening, start, rows), None
        )
        outcomes = _run(problem, problem.solver, opening, rows, start, 1)
        best, losses = take(outcomes, 0), jnp.tile(outcomes.ranked_losses(), problem.n_starts)
        same = jnp.isfinite(losses)
    else:
        pool, starts = draw_starts(problem, opening, sizes)
        if sizes.race is None:
            outcomes = _run(problem, problem.solver, opening, rows, starts, sizes.batch_size)
            losses = outcomes.ranked_losses()
            best = take(outcomes, losses.argmin())
            gap = max(SAME_AT_END, 300 * float(jnp.finfo(losses.dtype).eps))
            same = losses <= losses.min() + gap * _magnitude(opening, losses, rows)
        else:
            sample = Blocks(pool, problem.block_size)
            best, losses, same = _race(
                problem, sizes.race, opening, sample, starts, sizes.batch_size
            )
    if objective.n_stages:
        best = _continue(problem, objective, best)
    n_best = jnp.sum(same & jnp.isfinite(losses))
    return Fit(
        **best.run._asdict(),
        start_losses=losses,
        n_best=n_best,
        sizes=best.sizes,
        collapsed=best.collapsed,
    )


def _needs_starts(objective: Objective) -> bool:
    is_plain = objective.n_clusters == 1 and not objective.partition.robust
    return not (is_plain and has_closed_form(objective)) or objective.prototypes[0].needs_starts


def _opening(objective: Objective, start: Params, rows: Rows) -> Params:
    """`start`, with the rule's first state if it has none, or one from a later stage."""
    default = objective.partition.init(objective.n_clusters, rows.example)
    return Params(start.clusters, default) if start.partition is None or default is None else start


def _only_start(problem: Problem, objective: Objective) -> Params:
    default = objective.init(jax.random.key(0), problem.rows.example)
    if problem.start is None:
        return default
    if isinstance(problem.start, Rows):
        return default._replace(clusters=start_from_memberships(objective, problem.start))
    return _opening(objective, objective.from_data_units(problem.start), problem.rows)


def _run(
    problem: Problem,
    solver: Solver,
    objective: Objective,
    rows: Rows,
    starts: Params,
    batch_size: int,
) -> Outcome:
    """Take all starts through the rule's preludes and then to convergence."""
    mesh = None if isinstance(rows, Shards) else problem.mesh

    def run(
        starts: Params, problem: Problem, solver: Solver, objective: Objective, rows: Rows
    ) -> Outcome:
        if mesh is not None:
            problem = in_own_lane(problem)

        def prelude(starts: Params, rule: PyTree) -> tuple[Params, None]:
            brief = replace(solver, max_iter=PRELUDE_STEPS)
            softer = replace(objective, partition=rule)
            return iterate(problem, brief, softer, rows, starts).params, None

        if preludes := objective.partition.preludes():
            starts, _ = jax.lax.scan(prelude, starts, _stacked(preludes))
        return _assess(objective, rows, iterate(problem, solver, objective, rows, starts))

    settings = replace(problem, objective=None, rows=None, start=None)
    return in_batches(run, starts, batch_size, mesh, settings, solver, objective, rows)


def _race(
    problem: Problem,
    race: Race,
    objective: Objective,
    sample: Rows,
    starts: Params,
    batch_size: int,
) -> tuple[Outcome, Array, Array]:
    """The winner on all rows, an estimate of each start's loss, and which starts are its copies."""
    solver = problem.solver
    max_iter = race.max_iter or max(min(solver.max_iter, 50), solver.max_iter // 20)
    # A loss that is not minimised settles only as fast as the parameters, not as their square.
    tol = RACE_TOL if objective.descends else RACE_TOL / 100
    hasty = replace(solver, tol=jnp.maximum(solver.tol, tol), max_iter=max_iter)
    heats = _run(replace(problem, history=False), hasty, objective, sample, starts, batch_size)
    losses = heats.ranked_losses()
    magnitude = _magnitude(objective, losses, sample)
    sampling_error = 3 * magnitude / sample.n_rows**0.5

    def finish(carry: tuple, _: None) -> tuple[tuple, tuple]:
        remaining, rival = carry
        index = remaining.argmin()
        copies = jnp.abs(losses - remaining[index]) <= SAME_IN_RACE * magnitude
        rival = jnp.where(remaining[index] <= losses.min() + sampling_error, rival, -jnp.inf)
        start = take(heats.run.params, index[None])
        run = iterate(problem, solver, objective, problem.rows, start, rival)
        run = run._replace(loss=jnp.where(run.n_iter > 0, run.loss, jnp.nan))
        carry = jnp.where(copies, jnp.inf, remaining), jnp.fmin(carry[1], run.loss[0])
        return carry, (take(run, 0), copies, remaining[index])

    first = losses, jnp.full((), jnp.inf, losses.dtype)
    _, (runs, copies, sampled) = jax.lax.scan(finish, first, length=race.n_finalists)
    finals = _assess(objective, problem.rows, runs)
    winner = finals.ranked_losses().argmin()
    best = take(finals, winner)
    estimates = best.run.loss + jnp.abs(losses - sampled[winner])
    estimates = jnp.where(copies[winner], best.run.loss, estimates)
    return best, jnp.where(jnp.isnan(estimates), jnp.inf, estimates), copies[winner]


def _continue(problem: Problem, objective: Objective, best: Outcome) -> Outcome:
    """Carry the winner through the stages of the schedule."""
    rows, (clusters, state) = problem.rows, best.run.params
    mean_errors = objective.at(0).assigner(best.run.params, rows).mean_errors()
    params = Params(clusters, objective.partition.resume(state, mean_errors))

    def stage(run: Run, objective: Objective) -> tuple[Run, None]:
        after = iterate(problem, problem.solver, objective, rows, run.params)
        return after._replace(n_iter=run.n_iter + after.n_iter), None

    stages = [objective.at((k + 1) / objective.n_stages) for k in range(objective.n_stages)]
    run, _ = jax.lax.scan(stage, take(best.run._replace(params=params), None), _stacked(stages))
    return take(_assess(objective, rows, run), 0)


def _assess(objective: Objective, rows: Rows, run: Run) -> Outcome:
    total, count = rows.sum(lambda block: (block.weights.sum(), jnp.sum(block.weights > 0)))

    def assess(params: Params) -> tuple[Array, Array]:
        sizes = objective.assigner(params, rows).sum(lambda _, s: s.memberships @ s.row_weights)
        # A weight is a number of rows, unless the weights have been scaled down.
        counts = sizes * jnp.maximum(count / total, 1).astype(sizes.dtype)
        collapsed = counts < 1e-3
        if objective.alike:
            collapsed |= objective.prototype.collapsed(params.clusters, counts, rows.example)
        return sizes, collapsed

    return Outcome(run, *jax.vmap(assess)(run.params))


def _magnitude(objective: Objective, losses: Array, rows: Rows) -> Array:
    """The size of the best loss, kept above the rounding noise of an exact fit."""
    largest = jnp.max(jnp.abs(losses), where=jnp.isfinite(losses), initial=0)
    floor = jnp.finfo(losses.dtype).eps ** 0.5 * largest
    return objective.partition.magnitude(losses.min(), rows.total_weight()) + floor


def _stacked(trees: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)
