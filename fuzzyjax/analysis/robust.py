"""Robust regression: a trimmed fit, then least squares on the rows that it does not flag."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp

from fuzzyjax._quantile import quantile
from fuzzyjax._tree import Array, replace, take
from fuzzyjax.objective import Objective, Params
from fuzzyjax.partitions import Hard, Noise, Trimmed
from fuzzyjax.partitions.base import Assignment
from fuzzyjax.solvers.fit import Fit
from fuzzyjax.solvers.fixed_point import FixedPoint
from fuzzyjax.solvers.loop import iterate
from fuzzyjax.solvers.problem import Problem
from fuzzyjax.solvers.search import search

NORMAL_CONSISTENCY = 1.4826
N_RESCALINGS = 2
FEWEST_SUBSETS, MOST_SUBSETS = 200, 5000
RISK = 0.01  # that no subset is free of outliers
# With many rows, later steps only trade rows at the cut, which the reweighting then undoes.
MANY_ROWS, FEW_STEPS, MOST_STEPS = 2**14, 8, 200


class LeastMedian(Trimmed):
    """Trim as `Trimmed` does, but judge a fit by the largest loss that is kept."""

    def assign(self, errors: Array) -> Assignment:
        assignment = super().assign(errors)
        largest = self._cut.value  # type: ignore[union-attr]
        return assignment._replace(losses=jnp.broadcast_to(largest, assignment.losses.shape))


class Reweighting(eqx.Module):
    """Search under a trimmed rule, then keep the rows within `cutoff` scales of the fit.

    The scale is `1.4826 correction √median(r²)`, and at least `floor`. Rejection at a fixed scale
    is the rule `Noise(Hard())`, so the engine iterates it until the rows that are fitted are
    exactly those that are not flagged.
    """

    cutoff: Array
    correction: Array
    floor: Array

    def __call__(
        self, problem: Problem, objective: Objective, start: Params | None = None
    ) -> tuple[Fit, Objective]:
        """The refitted parameters with the trimmed fit's loss, and the rule that flags rows."""
        fit, rows = search(problem, objective, start), problem.rows
        solver = FixedPoint(accelerate=False, max_iter=MOST_STEPS)

        def rejecting(limit: Array) -> Objective:
            return replace(objective, partition=Noise(Hard(), limit))

        def refit(params: Params, _: None) -> tuple[Params, tuple[Array, Array]]:
            squares = rows.map(lambda block: objective.errors(params, block)[:, 0])
            median = quantile(squares, 0.5).value
            scale = jnp.maximum(NORMAL_CONSISTENCY * self.correction * jnp.sqrt(median), self.floor)
            limit = (self.cutoff * scale) ** 2
            run = iterate(problem, solver, rejecting(limit), rows, take(params, None))
            return take(run.params, 0), (limit, run.converged[0])

        params, (limits, converged) = jax.lax.scan(refit, fit.params, length=N_RESCALINGS)
        return replace(fit, params=params, converged=converged[-1]), rejecting(limits[-1])


def trimmed_fraction(n_rows: float, n_coefficients: int, breakdown: float) -> float:
    """The share to trim. At the breakdown 1/2, `⌊(n + k + 1) / 2⌋` rows are kept."""
    fewest = min((n_rows + n_coefficients + 1) // 2, n_rows)
    return math.ceil(2 * breakdown * (n_rows - fewest) - 1e-9) / n_rows


def n_subsets(n_coefficients: int, breakdown: float) -> int:
    """How many subsets hold a clean one with the chance 99%, within the limits."""
    clean = max((1 - breakdown) ** n_coefficients, 1e-9)
    return min(max(math.ceil(math.log(RISK) / math.log1p(-clean)), FEWEST_SUBSETS), MOST_SUBSETS)


def covered_share(n_coefficients: int, n_starts: int) -> float:
    """The share of outliers up to which `n_starts` subsets hold a clean one with the chance 99%."""
    return 1 - (1 - RISK ** (1 / n_starts)) ** (1 / n_coefficients)
