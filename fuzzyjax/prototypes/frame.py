"""Coordinates in which data are centered, scaled and, for a regression, whitened."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from fuzzyjax._tree import Array
from fuzzyjax.prototypes.base import Prototype

N_PROBES = 63  # the rows from which a rough location and scale are read
FAR = 100.0  # typical deviations, beyond which a row loses its say in the coordinates


class Frame(NamedTuple):
    """`u = (x - origin) / scale` and `v = (y - y_origin) / y_scale`; by default the data's own.

    A regression's design `φ(u)` also becomes `z = whitener φ`, and back by `φ = factor z`.
    """

    origin: Any = 0.0
    scale: Any = 1.0
    y_origin: Any = 0.0
    y_scale: Any = 1.0
    whitener: Array | None = None
    factor: Array | None = None
    error_unit: Any = 1.0  # of a sum of squares over all rows
    # 1 / scale. Computed in the pass, it would keep XLA from seeing that the errors and the
    # statistics need the same design.
    shrink: Any = 1.0


class Framed(Prototype):
    """A prototype whose parameters are in the coordinates of a `Frame`."""

    _fitted: Frame | None = eqx.field(default=None, init=False, repr=False)

    @property
    def _frame(self) -> Frame:
        return Frame() if self._fitted is None else self._fitted

    @property
    def is_standardized(self) -> bool:
        return self._fitted is not None


def median(values: Array) -> Array:
    """The lower median of each column's numbers, or 0. Being one of them, it cancels exactly."""
    middle = (jnp.sum(~jnp.isnan(values), axis=0) - 1) // 2
    return jnp.nan_to_num(jnp.take_along_axis(jnp.sort(values, axis=0), middle[None], axis=0)[0])


def typical_size(values: Array) -> Array:
    """The median size of each column's non-zero numbers, or 0."""
    negligible = jnp.finfo(values.dtype).tiny ** 0.25  # dividing by less could overflow a square
    return median(jnp.where(jnp.abs(values) < negligible, jnp.nan, jnp.abs(values)))


def or_one(scale: Array) -> Array:
    """A scale that is safe to divide by."""
    return jnp.where(scale > 0, scale, 1)


def nearness(scaled: Array) -> Array:
    """A factor for each row `(n, p)` that pulls it in to `FAR`, or 1."""
    return FAR / jnp.max(jnp.abs(scaled), axis=1, initial=FAR)


def substitution(origin: Array, scale: Array, degree: int) -> Array:
    """`T` with `φ((x - origin) / scale) = T φ(x)`, where `φ(x) = (1, x, x², ...)`."""
    rows = [[jnp.ones((1, 1), origin.dtype), jnp.zeros((1, degree * len(origin)), origin.dtype)]]
    for power in range(1, degree + 1):
        terms = [
            math.comb(power, k) * (-origin / scale) ** max(power - k, 0) / scale**k
            for k in range(degree + 1)
        ]
        rows.append([terms[0][:, None], *map(jnp.diag, terms[1:])])
    return jnp.block(rows)
