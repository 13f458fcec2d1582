"""Stepwise selection (Campobasso and Fanizzi), on a few rows that stand for all."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np

from fuzzyjax._tree import Array, replace
from fuzzyjax.data import Data
from fuzzyjax.fuzzy_array import FuzzyArray, as_fuzzy, unchecked
from fuzzyjax.objective import Objective
from fuzzyjax.partitions import Hard
from fuzzyjax.prototypes import Prototype
from fuzzyjax.solvers.batching import in_batches
from fuzzyjax.solvers.plan import compiled
from fuzzyjax.solvers.solve import solve

CHUNK_ROWS = 4096
N_AT_ONCE = 8  # candidates in a call; a fixed number, so that the steps share a compilation
RESPONSE, NOTHING = -2, -1  # the table's last columns: y, and zeros to fill a short list of inputs


class Step(NamedTuple):
    """A column that entered or left, the fit index afterwards, and the column's tolerance."""

    action: str
    column: int
    fit_index: float
    change: float
    tolerance: float | None


class FitIndex:
    """`1 - residual / total` of any column on any set of others, remembered once computed."""

    def __init__(self, prototype: Prototype, data: Data, areas: tuple[float, float] | None) -> None:
        self._objective = Objective(prototype, Hard(), n_clusters=1)
        self._is_fuzzy, self.n_columns = isinstance(data.x, FuzzyArray), data.x.shape[1]
        x, y = as_fuzzy(data.x), as_fuzzy(data.y)
        self._known: dict[tuple[frozenset[int], int], float] = {}
        parts = [getattr(values, part) for part in ("center", "left", "right") for values in (x, y)]
        table, weights, profile = _compressed(parts, data.weights, areas or y.profile)
        table = np.pad(table.reshape(len(table), 3, -1), [(0, 0), (0, 0), (0, 1)])
        self._rows = replace(data, x=unchecked(*table.swapaxes(0, 1)), weights=weights)
        self._rows = replace(self._rows, y=FuzzyArray(weights, 0.0, profile=profile))

        center, left, right = (table - np.average(table, axis=0, weights=weights)).swapaxes(0, 1)
        first, second = (np.reshape(area, (-1, 1)) for area in profile)
        squares = center**2 + (center - first * left) ** 2 + (center + second * right) ** 2
        self._totals = np.where(np.ptp(table, axis=0).any(axis=0), weights @ squares, 0)

    def __call__(self, sets: Iterable[frozenset[int]], target: int = RESPONSE) -> list[float]:
        """The index of `target` on each of `sets`; a constant is explained by anything."""
        asked = [(inputs, target) for inputs in sets]
        if self._totals[target] == 0:
            return [1.0] * len(asked)
        new = [inputs for inputs, _ in asked if (inputs, target) not in self._known]
        longest = max(map(len, new), default=0)
        width = min(self.n_columns, max(8, 1 << (longest - 1).bit_length()))
        for first in range(0, len(new), N_AT_ONCE):
            part, columns = new[first : first + N_AT_ONCE], np.full((N_AT_ONCE, width), NOTHING)
            for row, inputs in zip(columns, part, strict=False):
                row[: len(inputs)] = sorted(inputs)
            problem = self._objective, self._rows, self._is_fuzzy, columns, np.array(target)
            losses = np.asarray(compiled(_losses, self.n_columns <= 16, *problem))
            for inputs, loss in zip(part, losses, strict=False):
                self._known[inputs, target] = float(1 - loss / self._totals[target])
        return [self._known[question] for question in asked]


def select_columns(
    index: FitIndex, enter: float, remove: float | None, min_tolerance: float
) -> list[Step]:
    """Enter the best tolerated column, then drop any that has become idle, until none enters.

    With `remove <= enter` every step raises `index - enter * (number of columns)`, so no set of
    columns can come twice.
    """
    chosen: frozenset[int] = frozenset()
    path: list[Step] = []
    (current,) = index([chosen])
    while True:
        rest = [column for column in range(index.n_columns) if column not in chosen]
        options = zip(index(chosen | {column} for column in rest), rest, strict=True)
        # Rounded, so that the first of two equally good columns wins on every machine.
        for value, column in sorted(options, key=lambda option: -round(option[0], 10)):
            if not value - current > max(enter, 1e-10):
                return path
            if (tolerance := 1 - index([chosen], column)[0]) > max(min_tolerance, 1e-10):
                break
        else:
            return path
        path.append(Step("enter", column, value, value - current, tolerance))
        chosen, current = chosen | {column}, value
        while remove is not None and len(chosen) > 1:
            held = sorted(chosen)
            value, column = max(zip(index(chosen - {column} for column in held), held, strict=True))
            if not current - value < remove:
                break
            path.append(Step("remove", column, value, value - current, None))
            chosen, current = chosen - {column}, value


def _losses(objective: Objective, rows: Data, is_fuzzy: bool, sets: Array, target: Array) -> Array:
    table = rows.x
    y = replace(rows.y, center=table.center[:, target])
    y = replace(y, left=table.left[:, target], right=table.right[:, target])

    def loss(columns: Array) -> Array:
        x = (table if is_fuzzy else table.center)[:, columns]
        return solve(objective, replace(rows, x=x, y=y), jax.random.key(0), n_starts=1).loss

    return in_batches(jax.vmap(loss), sets, N_AT_ONCE)


def _compressed(parts: list[Array], weights: Array, profile: tuple) -> tuple[Array, Array, tuple]:
    """Rows with the same first and second moments as `parts`, for each pair of profiles."""
    n_columns = sum(part[:1].size for part in parts)
    if np.ndim(profile[0]) == 0:
        pairs, kinds = np.array([profile]), np.zeros(len(weights), int)
    else:
        pairs, kinds = np.unique(np.column_stack(profile), axis=0, return_inverse=True)
    if len(weights) <= 2 * n_columns * len(pairs):
        return np.column_stack(parts), weights, profile
    points = [_sigma_points(parts, weights * (kinds == kind)) for kind in range(len(pairs))]
    shares = np.repeat(np.bincount(kinds, weights) / (2 * n_columns), 2 * n_columns)
    areas = tuple(np.repeat(pairs, 2 * n_columns, axis=0).T)
    return np.vstack(points).astype(weights.dtype), shares.astype(weights.dtype), areas


def _sigma_points(parts: list[Array], weights: Array) -> Array:
    """`2 k` equally weighted rows with the weighted mean and covariance of `k` columns."""
    origin = np.concatenate([np.atleast_1d(part[weights.argmax()]) for part in parts]).astype(float)
    size, total = len(origin), weights.sum() or 1.0
    first, second = np.zeros(size), np.zeros((size, size))
    for start in range(0, len(weights), CHUNK_ROWS):
        rows = slice(start, start + CHUNK_ROWS)
        roots = np.sqrt(weights[rows] / total)
        chunk = (np.column_stack([part[rows] for part in parts]) - origin) * roots[:, None]
        first, second = first + roots @ chunk, second + chunk.T @ chunk
    covariance = second - np.outer(first, first)
    scales = np.sqrt(np.maximum(covariance.diagonal(), 0))
    divisors = np.where(scales > 0, scales, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    values = np.where(values > size * np.finfo(float).eps * values.max(), values, 0)
    offsets = np.sqrt(size * values)[:, None] * vectors.T * scales
    return origin + first + np.vstack([offsets, -offsets])
