"""The pure parts of standard errors and tests: many refits in one solve, and the Hessian."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from fuzzyjax._linalg import pseudo_inverse, ratio
from fuzzyjax._tree import Array, full_precision, replace
from fuzzyjax.data import Rows
from fuzzyjax.objective import Objective, Params
from fuzzyjax.partitions import Mixture
from fuzzyjax.solvers.batching import in_batches
from fuzzyjax.solvers.blocks import Blocks
from fuzzyjax.solvers.fit import Fit
from fuzzyjax.solvers.problem import Problem
from fuzzyjax.solvers.search import search

Procedure: TypeAlias = Callable[..., tuple[Fit, Objective]]
"""`procedure(problem, objective, start=None)` gives a fit, and the objective that describes it."""


def minimise(
    problem: Problem, objective: Objective, start: Params | None = None
) -> tuple[Fit, Objective]:
    """The plain procedure: search, and nothing more."""
    return search(problem, objective, start), objective


class Refit(NamedTuple):
    """Parameters in the data's units, and how their clusters overlap with the main fit's."""

    params: Params
    overlap: Array
    is_sound: Array


@full_precision
def refits(
    procedure: Procedure, problem: Problem, objective: Objective, main: Params, weights: Array
) -> Refit:
    """Refit from `main` under each row of `weights`: those of the groups, if there are any."""

    def refit(weights: Array, problem: Problem, objective: Objective, main: Params) -> Refit:
        rows, data = problem.rows, problem.rows.example
        field = "weights" if data.groups is None else "group_weights"
        resampled = Blocks(replace(data, **{field: weights}), problem.block_size)
        fit, _ = procedure(replace(problem, rows=resampled, mesh=None), objective, main)
        before, after = objective.assigner(main, rows), objective.assigner(fit.params, rows)
        overlap = before.sum(
            lambda block, s: (s.memberships * s.row_weights) @ after.shares(block).memberships.T
        )
        # A resample that misses a rare level would leave its coefficient where it began.
        present = replace(data, weights=weights if data.groups is None else weights[data.groups])
        seen = problem.objective.standardized(Blocks(present, problem.block_size))
        is_determined = n_parameters(seen, main, data) >= n_parameters(objective, main, data)
        is_sound = fit.converged & ~fit.collapsed.any() & is_determined
        return Refit(objective.to_data_units(fit.params), overlap, is_sound)

    def batch(weights: Array, *shared: object) -> Refit:
        return jax.vmap(lambda row: refit(row, *shared))(weights)  # type: ignore[arg-type]

    size = 8 if jax.default_backend() == "cpu" else len(weights)
    return in_batches(batch, weights, size, problem.mesh, problem, objective, main)


@full_precision
def simulated_likelihoods(problem: Problem, responses: Array) -> Array:
    """The best log-likelihood for each of `responses`, or NaN where all starts fail."""

    def best(y: Array) -> Array:
        rows = Blocks(replace(problem.rows.example, y=y), problem.block_size)
        objective = problem.objective.standardized(rows)
        fit = search(replace(problem, rows=rows), objective)
        return log_likelihood(objective, fit.params, rows)

    return jax.lax.map(best, responses)


class _Unsmoothed(Mixture):
    def _smoothing(self) -> Array:
        return 0.0


@full_precision
def log_likelihood(objective: Objective, params: Params, rows: Rows) -> Array:
    """Minus the loss of a mixture, without the term that keeps a gate finite."""
    rule = jax.tree.map(
        lambda part: _Unsmoothed() if isinstance(part, Mixture) else part,
        objective.partition,
        is_leaf=lambda part: isinstance(part, Mixture),
    )
    return -replace(objective, partition=rule).assigner(params, rows).loss()


def n_parameters(objective: Objective, params: Params, rows: Rows) -> Array:
    """The number of free parameters, counting common ones once, and the rule's own."""
    c, example = objective.n_clusters, rows.example
    own = sum(prototype.n_parameters(example) for prototype in objective.prototypes)
    n_shared = sum(mask.sum() for mask in jax.tree.leaves(objective.shared(params.clusters)))
    learnt = sum(leaf[1:].size for leaf in jax.tree.leaves(params.partition))
    return (c * own - (c - 1) * n_shared if objective.alike else own) + learnt


@full_precision
def hessian_covariance(objective: Objective, params: Params, rows: Rows) -> tuple[Array, ...]:
    """The inverse Hessian, carried to the flattened parameters in the data's units.

    Also the Hessian's rank, or -1 if the point is not a minimum, and the loss.
    """
    flat, unravel = ravel_pytree(params)
    hessian = jax.hessian(lambda flat: objective.loss(unravel(flat), rows))(flat)
    jacobian = jax.jacfwd(lambda flat: ravel_pytree(objective.to_data_units(unravel(flat)))[0])(
        flat
    )
    scale = ratio(1.0, jnp.sqrt(jnp.abs(hessian.diagonal())))
    values = jnp.linalg.eigvalsh(hessian * scale * scale[:, None])
    cutoff = jnp.finfo(flat.dtype).eps ** 0.5
    rank = jnp.where(values[0] < -cutoff, -1, jnp.sum(values > cutoff))
    return jacobian @ pseudo_inverse(hessian) @ jacobian.T, rank, objective.loss(params, rows)
