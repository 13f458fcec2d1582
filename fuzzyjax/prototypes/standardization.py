"""Coordinates in which data are centered, scaled and, for a regression, whitened."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._utils.linalg import safe_divide, whitener
from fuzzyjax._utils.tree import Array
from fuzzyjax.prototypes.base import Prototype

SUBSAMPLE_ROWS = 63  # the rows from which a rough location and scale are read
FAR = 100.0  # typical deviations, beyond which a row loses its say in the coordinates
# Powers of the machine's epsilon, as parts of a column's size.
ALWAYS_REDUNDANT = 0.625  # 2e-10 in float64: with less of its own, a column is rounding error
NEVER_REDUNDANT = 0.375  # 1e-6: one Gram matrix resolves this much


class Standardization(NamedTuple):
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
    inverse_scale: Any = 1.0


class Standardizing(Prototype):
    """A prototype whose parameters are in the coordinates of a `Standardization`."""

    _fitted: Standardization | None = eqx.field(default=None, init=False, repr=False)

    @property
    def _units(self) -> Standardization:
        return Standardization() if self._fitted is None else self._fitted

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


def nonzero_scale(scale: Array) -> Array:
    """A scale that is safe to divide by."""
    return jnp.where(scale > 0, scale, 1)


def outlier_damping(scaled: Array) -> Array:
    """A factor for each row `(n, p)` that pulls it in to `FAR`, or 1."""
    return FAR / jnp.max(jnp.abs(scaled), axis=1, initial=FAR)


def relative_rounding(columns: Array, origin: Array, scale: Array) -> Array:
    """How far each column's numbers `(n, p)` may have been rounded, in units of its `scale`."""
    eps, single = jnp.finfo(columns.dtype).eps, jnp.finfo(np.float32)
    fits_single = jax.lax.reduce_precision(columns, single.nexp, single.nmant) == columns
    is_round = columns * 256 == jnp.round(columns * 256)  # years and quarters are exact
    step = jnp.where(fits_single.all(axis=0) & ~is_round.all(axis=0), float(single.eps), eps)
    return jnp.minimum(4 * step * (1 + jnp.abs(origin) / scale), eps**NEVER_REDUNDANT)


def whitening(
    gram: Array, gram_times: Callable[[Array], Array], order: np.ndarray, rounding: Array
) -> tuple[Array, Array]:
    """The `whitener` and the `factor` of a design; a term gets zeros if it repeats earlier ones.

    A Gram matrix holds half the digits of its columns, too few to tell year³ from year and year².
    So it only gives a rough whitener, made safe by a ridge. The roughly whitened rows then give a
    second Gram matrix, which is well conditioned (the shifted Cholesky QR algorithm).

    Args:
        gram: The mean of `φ φ'`.
        gram_times: `gram_times(M)`, the mean of `φ (φ' M)` over the rows themselves.
        order: The order in which the terms are taken.
        rounding: The relative error of each term.
    """
    eps, squares = float(jnp.finfo(gram.dtype).eps), jnp.diag(gram)
    back = np.argsort(order)
    ridged = gram + jnp.diag(squares) * eps ** (2 * NEVER_REDUNDANT)
    rough = whitener(ridged[order][:, order], 0.0)[:, back]
    cross = gram_times(rough.T)
    second = rough @ cross
    noise = rough**2 @ (jnp.maximum(rounding, eps**ALWAYS_REDUNDANT) ** 2 * squares)
    fine = whitener(second, safe_divide(noise, jnp.abs(jnp.diag(second))))
    factor = cross @ fine.T
    white = _without_repeats((fine @ rough)[:, order], factor[order])
    return white[back][:, back], factor[:, back]


def _without_repeats(white: Array, factor: Array) -> Array:
    """A triangular whitener in which each dropped term gives way to the terms that it repeats.

    The ridge lets later terms lean on a dropped one, which would give that a coefficient.
    """

    def substitute(white: Array, term: Array) -> Array:
        earlier = jnp.where(jnp.arange(len(white)) < term, factor[term], 0) @ white
        return white + jnp.outer(white[:, term], earlier.at[term].set(-1))

    def step(term: Array, white: Array) -> Array:
        return jax.lax.cond(white[term, term] == 0, substitute, lambda same, _: same, white, term)

    return jax.lax.fori_loop(0, len(white), step, white)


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
