"""Which of several runs is the best: the lowest loss among the fits that are not degenerate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._utils.tree import Array, array_module
from fuzzyjax.data import Data, Rows
from fuzzyjax.objective import Objective, Params
from fuzzyjax.objective.e_step import BlockAssignment
from fuzzyjax.search.loop import Run, map_starts
from fuzzyjax.search.plan import Plan
from fuzzyjax.search.problem import Problem

EMPTY_ROWS = 1e-3  # a cluster with less than this much of a row is empty
SAME_DIRECTION = 1 - 2e-4  # the cosine from which two clusters' memberships count as the same
MANY_ROWS_PER_PARAMETER = 5  # a degenerate cluster with so many rows is at least no accident

# What is wrong with a fit, from the least to the worst. A fit never beats one that comes earlier.
SOUND, COLLAPSED_ON_MANY_ROWS, COINCIDENT, COLLAPSED, FAILED = range(5)


class Assessment(NamedTuple):
    """Of each run, along a leading axis."""

    sizes: Array  # `(c,)`, the weight that the clusters hold
    collapsed: Array  # `(c,)`, which of them are empty or degenerate
    defect: Array  # from SOUND to FAILED
    loss_scale: Array  # against which a difference from this run's loss is large or small


class Ranking(NamedTuple):
    """The winner, and how all starts fared."""

    run: Run
    assessment: Assessment
    losses: Array  # infinite for a start that is set aside
    reached_best: Array


def assess(problem: Problem, plan: Plan, objective: Objective, run: Run) -> Assessment:
    """One more pass over the rows."""
    ends, is_sample = (run.params, run.loss), np.asarray(problem.is_sample)
    return map_starts(problem, plan, _assess, ends, objective, is_sample, is_small=plan.is_small)


def ranked_losses(run: Run, assessment: Assessment) -> Array:
    """The losses, infinite for failures and for degenerate fits, if some start is sounder."""
    xp, defect = array_module(run.loss, assessment), assessment.defect
    is_eligible = (defect == defect.min()) & (defect != FAILED)
    losses = xp.where(is_eligible, run.loss, np.inf)
    # Coincident clusters are a poor optimum rather than a failure, unless they would have won.
    return xp.where((defect == COINCIDENT) & (run.loss > losses.min()), run.loss, losses)


def loss_scale(losses: Array, assessment: Assessment) -> Array:
    """The scale of the best loss, kept above the rounding noise of an exact fit."""
    xp = array_module(losses, assessment)
    largest = xp.max(xp.abs(losses), where=xp.isfinite(losses), initial=0)
    return assessment.loss_scale[losses.argmin()] + np.finfo(losses.dtype).eps ** 0.5 * largest


def _assess(
    ends: tuple[Params, Array], rows: Rows, objective: Objective, is_sample: Array
) -> Assessment:
    def sums(block: Data, shares: BlockAssignment) -> tuple[Array, ...]:
        weighted = shares.memberships * shares.row_weights
        n_rows = jnp.sum(block.weights > 0, dtype=block.dtype)
        of_rows = block.weights.sum(), shares.row_weights.sum(), n_rows
        return weighted.sum(axis=1), jnp.inner(weighted, shares.memberships), *of_rows

    def of_one(params: Params, loss: Array) -> Assessment:
        sizes, gram, total_weight, total_size, n_rows = objective.e_step(params, rows).sum(sums)
        # A weight is a number of rows, unless the weights have been scaled down. But a sampled row
        # counts once, however many it stands for: a line through two of them is still a collapse.
        counts = sizes * jnp.where(
            is_sample, n_rows / total_size, jnp.maximum(n_rows / total_weight, 1)
        )
        collapsed, n_needed = counts < EMPTY_ROWS, 1
        if objective.has_one_prototype:
            collapsed |= objective.prototype.collapsed(params.clusters, counts, rows.example)
            n_needed += objective.prototype.n_seed_rows(rows.example)
        squares = gram.diagonal()
        is_same = gram**2 > SAME_DIRECTION**2 * jnp.outer(squares, squares)
        defects = {
            COLLAPSED_ON_MANY_ROWS: collapsed.any(),
            COINCIDENT: jnp.any(is_same & ~np.eye(len(sizes), dtype=bool)),
            COLLAPSED: jnp.any(collapsed & (counts < MANY_ROWS_PER_PARAMETER * n_needed)),
            FAILED: ~jnp.isfinite(loss),
        }
        defect = jnp.max(jnp.stack(list(defects.values())) * np.array(list(defects), np.int32))
        scale = objective.partition.magnitude(loss, total_weight)
        return Assessment(sizes, collapsed, defect, jnp.asarray(scale, loss.dtype))

    return jax.vmap(of_one)(*ends)
