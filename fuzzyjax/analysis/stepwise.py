"""Stepwise selection (Campobasso and Fanizzi), on a few rows that stand for all."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import betainc

from fuzzyjax._utils.tree import Array, replace
from fuzzyjax.analysis.rank import rank
from fuzzyjax.data import Data
from fuzzyjax.fuzzy_array import FuzzyArray, as_fuzzy, unchecked
from fuzzyjax.objective import Objective
from fuzzyjax.partitions import Hard
from fuzzyjax.prototypes import LRLinear, Prototype
from fuzzyjax.runtime.stages import compiled
from fuzzyjax.search.batching import in_batches
from fuzzyjax.search.solve import solve

CHUNK_ROWS = 4096
LEAST_GAIN = 1e-10  # of an index; less may be rounding
N_AT_ONCE = 8  # candidates in a call; a fixed number, so that the steps share a compilation
RESPONSE, NOTHING = -2, -1  # the table's last columns: y, and zeros to fill a short list of inputs


class Step(NamedTuple):
    """A term that entered or left, the fit index afterwards, its tolerance and its F-test."""

    action: str
    column: int  # the number of the term
    fit_index: float
    change: float
    tolerance: float | None
    p_value: float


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
            losses = np.asarray(compiled(_losses, *problem, is_small=self.n_columns <= 16))
            for inputs, loss in zip(part, losses, strict=False):
                self._known[inputs, target] = float(1 - loss / self._totals[target])
        return [self._known[question] for question in asked]

    def n_coefficients(self, columns: Iterable[int]) -> int:
        """How many these columns bring. The LR model has some for their spreads too."""
        x = self._rows.x[:, sorted(columns)]
        has_more = isinstance(self._objective.prototype, LRLinear)
        table = np.hstack([x.center, x.left, x.right]) if has_more else x.center
        return max(rank(table, has_intercept=True) - 1, 1)


class Term(NamedTuple):
    """Columns that enter together, such as a factor's, and their number of coefficients."""

    columns: frozenset[int]
    size: int


class Criterion(NamedTuple):
    """What a term is worth: its gain in the index, in BIC, or minus the log of its p-value."""

    name: str  # "index", "bic" or "f-test"
    n_rows: float
    enter: float  # the worth that a term must exceed to enter
    remove: float | None  # and below which it leaves

    def worth(self, without: float, with_term: float, size: int, n_others: int) -> float:
        """From the indices of two fits, of which the smaller has `n_others` coefficients."""
        if self.name == "index":
            return with_term - without
        freedom = self.n_rows - n_others - size
        if freedom <= 0 or with_term - without <= LEAST_GAIN:
            return -math.inf
        unexplained = max(1 - with_term, LEAST_GAIN / 2) / (1 - without)
        if self.name == "bic":
            return -self.n_rows * math.log(unexplained) - size * math.log(self.n_rows)
        p_value = betainc(freedom / 2, size / 2, unexplained)  # the upper tail of F
        return -math.log(p_value) if p_value > 0 else math.inf


def select_terms(
    index: FitIndex, terms: list[Term], criterion: Criterion, min_tolerance: float
) -> list[Step]:
    """Enter the best tolerated term, then drop any that has become idle, until none enters.

    No step returns to an earlier set of terms, so there is no cycle.
    """
    chosen: frozenset[int] = frozenset()
    seen, path = {chosen}, []
    (current,) = index([chosen])

    def columns(held: Iterable[int]) -> frozenset[int]:
        return frozenset().union(*(terms[term].columns for term in held))

    def worth(judge: Criterion, term: int, value: float) -> float:
        n_others = 1 + sum(terms[other].size for other in chosen - {term})
        indices = (value, current) if term in chosen else (current, value)
        return judge.worth(*indices, terms[term].size, n_others)

    def p_value(term: int, value: float) -> float:
        return math.exp(-max(worth(criterion._replace(name="f-test"), term, value), 0))

    def ranked(moving: Iterable[int]) -> list[tuple[int, float]]:
        """The terms that may move and the index afterwards, by falling worth."""
        options = [term for term in moving if chosen ^ {term} not in seen]
        pairs = zip(options, index(columns(chosen ^ {term}) for term in options), strict=True)
        # Rounded, so that the first of two equally good terms wins on every machine.
        rounded = [(term, value, round(value, 10)) for term, value in pairs]
        rounded.sort(key=lambda o: (-worth(criterion, o[0], o[2]), -abs(o[2] - current)))
        return [option[:2] for option in rounded]

    def next_step() -> Step | None:
        if criterion.remove is not None and len(chosen) > 1:
            for term, value in ranked(sorted(chosen))[-1:]:
                if worth(criterion, term, value) < criterion.remove:
                    return Step("remove", term, value, value - current, None, p_value(term, value))
        for term, value in ranked(term for term in range(len(terms)) if term not in chosen):
            if not (
                worth(criterion, term, value) > criterion.enter and value - current > LEAST_GAIN
            ):
                break
            explained = [index([columns(chosen)], column)[0] for column in terms[term].columns]
            if (tolerance := 1 - float(np.mean(explained))) > max(min_tolerance, LEAST_GAIN):
                return Step("enter", term, value, value - current, tolerance, p_value(term, value))
        return None

    while step := next_step():
        path.append(step)
        chosen, current = chosen ^ {step.column}, step.fit_index
        seen.add(chosen)
    return path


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
