"""From NumPy to the engine and back, in few compilations and with no eager JAX operation."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._assignment import Shares
from fuzzyjax._tree import Array, PyTree, full_precision, replace, take
from fuzzyjax.analysis.inference import Procedure
from fuzzyjax.data import Data
from fuzzyjax.estimators.progress import progress
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers.fit import Fit
from fuzzyjax.solvers.plan import SMALL_WORK, compiled, is_long, work
from fuzzyjax.solvers.problem import Problem
from fuzzyjax.solvers.stream import Stream
from fuzzyjax.solvers.watch import watched

T = TypeVar("T")
MOST_MERGED, MOST_PADDED = 2**13, 2**20  # rows; beyond these the copy costs more than it gives


class Model(NamedTuple):
    """All that predictions need: a standardized objective, its parameters, the calibrated rule."""

    objective: Objective
    params: Params
    rule: Any


class Outcome(NamedTuple):
    """A fit in the data's units, and the sums from which its results are named."""

    fit: Fit
    model: Model
    memberships: Array | None
    overlap: Array  # Σ w u u', (c, c)
    masses: Array  # Σ w weights(u), (c,)
    details: PyTree


def run(problem: Problem, procedure: Procedure, details: Callable, checkpoint: Any) -> Outcome:
    """Fit and describe in one compiled call. A long one shows progress and takes Ctrl-C."""

    def call(problem: Problem) -> Outcome:
        return compiled(_outcome, work(problem) < SMALL_WORK, problem, procedure, details)

    is_slow = jax.default_backend() == "cpu" and is_long(problem)
    if checkpoint is None and not is_slow and not isinstance(problem.rows, Stream):
        return to_numpy(call(problem))
    with progress() as show:
        return to_numpy(watched(call, problem, checkpoint, lambda n: show(f"fitting: step {n:,}")))


@full_precision
def _outcome(problem: Problem, procedure: Procedure, details: Callable) -> Outcome:
    rows = problem.rows
    fit, objective = procedure(problem, problem.objective.standardized(rows))
    if problem.start is None and objective.alike and objective.n_clusters > 1:
        fit = fit.largest_first()
    assigner = objective.assigner(fit.params, rows)

    def sums(_: Data, shares: Shares) -> tuple[Array, Array]:
        overlap = jnp.inner(shares.memberships * shares.row_weights, shares.memberships)
        return overlap, shares.weights.sum(axis=1)

    memberships = None
    if not isinstance(rows, Stream):
        memberships = rows.map(lambda block: assigner.shares(block).memberships.T).example.x
    return Outcome(
        replace(fit, params=objective.to_data_units(fit.params)),
        Model(objective, fit.params, assigner.rule),
        memberships,
        *assigner.sum(sums),
        details(objective, fit.params, rows),
    )


def arranged(data: Data) -> tuple[Data, Any]:
    """The rows to fit, and the place of each original row among them.

    Small data are sorted and their repeats merged, so that neither the order of the rows nor
    writing a weight as copies changes the starts, and with them the optimum that is found.
    """
    if data.n_rows > MOST_MERGED:
        return padded(data), slice(data.n_rows)
    cells = np.column_stack(jax.tree.leaves(replace(data, weights=None, group_weights=None)))
    cells = np.where(np.isnan(cells), np.inf, cells)
    _, firsts, places = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(places, data.weights).astype(data.weights.dtype)
    return padded(replace(data.with_rows(lambda leaf: leaf[firsts]), weights=weights)), places


def padded(data: Data) -> Data:
    """Lengthen the rows and the groups to one of a few sizes, which then share a compilation."""
    if data.group_weights is not None:
        extra = _round_size(len(data.group_weights)) - len(data.group_weights)
        data = replace(data, group_weights=np.pad(data.group_weights, (0, extra)))
    return data.padded(_round_size(data.n_rows))


def _round_size(size: int) -> int:
    step = max(256, 1 << max(size.bit_length() - 5, 0))
    return size if size > MOST_PADDED else size + -size % step


def per_row(function: Callable[[Model, Data], T], model: Model, data: Data) -> T:
    """`function(model, data)`, which has an entry for each row, computed in bounded memory."""
    floats_per_row = model.objective.n_clusters * (data.x.shape[1] + 2)
    size = data.n_rows if data.groups is not None else 256 * max(2**14 // floats_per_row, 1)

    def chunk(first: int) -> T:
        rows = data.with_rows(lambda leaf: leaf[first : first + size])
        values = compiled(function, data.n_rows <= size, model, padded(rows))
        return take(to_numpy(values), slice(rows.n_rows))

    return joined([chunk(first) for first in range(0, data.n_rows, size)])


def errors(model: Model, data: Data) -> Array:
    """`(n, c)`."""
    return model.objective.errors(model.params, data)


def memberships(model: Model, data: Data) -> Array:
    """`(n, c)`, under the cut or the noise error that the training rows gave."""
    return replace(model.objective, partition=model.rule).memberships(model.params, data)


def predictions(model: Model, data: Data) -> Any:
    """`(n, c)` or `(n, c, t)`."""
    return model.objective.predict(model.params, data.x)


def to_numpy(tree: T) -> T:
    """Copy the arrays out of JAX, where float64 is unsafe once its mode has ended."""
    return jax.tree.map(lambda leaf: np.array(leaf) if eqx.is_array(leaf) else leaf, tree)


def joined(parts: list[T]) -> T:
    """Concatenate pytrees of NumPy arrays."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
