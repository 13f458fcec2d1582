"""Linear regression of a crisp response."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._linalg import ratio, solve_tied
from fuzzyjax._tree import Array, PyTree
from fuzzyjax.data import Data
from fuzzyjax.fuzzy_array import FuzzyArray
from fuzzyjax.prototypes.moments import Moments, weight_sum
from fuzzyjax.prototypes.regression import Polynomial, line_of, with_line

FIRST_SIGMA = 0.1  # of the response's standard deviation, for a start that has no residuals


class LinearParams(NamedTuple):
    """`intercept` is `()` and `coef` is `(k,)`; with t outputs they are `(t,)` and `(t, k)`."""

    intercept: Array
    coef: Array


class Linear(Polynomial):
    """A line, plane or polynomial: the error is `|y - intercept - coef φ(x)|²`.

    `φ(x)` lists the columns of `x`, then their squares, and so on. Fuzzy inputs have three columns
    each: all centers, then all left spreads, then all right spreads. A term that repeats earlier
    ones gets the coefficient 0.

    Args:
        degree: The highest power of each column.
        intercept: Whether there is an intercept.
        common: The columns whose coefficients are the same in all clusters.
        distance: `distance(y, fitted)`, to minimise in place of the squared error.

    Examples:
        >>> objective = fj.Objective(fj.prototypes.Linear(), n_clusters=1)
        >>> fit = fj.solve(objective, fj.Data([0, 1, 2], [1, 3, 5]), jax.random.key(0))
        >>> np.asarray(fit.params.clusters.coef).round(6)
        array([[2.]])
    """

    def init(self, key: Array, data: Data) -> Any:
        line = jnp.zeros((*data.y.shape[1:], 1 + self.n_terms(data)), data.dtype)
        return LinearParams(line[..., 0], line[..., 1:])

    def predict(self, params: PyTree, x: Any) -> Array:
        return self._frame.y_origin + self._deviation(params, x)

    def residual(self, params: PyTree, x: Any, y: Array) -> Array:
        return (y - self._frame.y_origin) - self._deviation(params, x)

    def _deviation(self, params: PyTree, x: Any) -> Array:
        design = self.design(x)
        return self._frame.y_scale * (params.intercept * design[0] + params.coef @ design[1:])

    def statistics(self, params: PyTree, data: Data, weights: Array) -> Any:
        return Moments.of(self.designs(data), self.residuals(params, data), weights)

    def update(self, params: PyTree, statistics: Any) -> PyTree:
        return with_line(params, line_of(params) + statistics.step())

    def update_together(self, params: PyTree, statistics: Any) -> PyTree:
        steps = self._steps(statistics, jnp.ones_like(params.intercept))
        return with_line(params, line_of(params) + steps)

    def _steps(self, moments: Moments, precisions: Array) -> Array:
        """The change of every cluster's line; `precisions` weigh their say in the common terms."""
        if not self.common:
            return jax.vmap(Moments.step)(moments)
        grams = jax.vmap(lambda cluster: cluster.gram)(moments)
        shared = np.array([False, *self._is_common(grams.shape[-1] - 1)])

        def one_output(cross: Array, precision: Array) -> Array:
            return solve_tied(grams * precision[:, None, None], cross * precision[:, None], shared)

        if precisions.ndim == 1:
            return one_output(moments.cross, precisions)
        return jax.vmap(one_output, 1, 1)(moments.cross, precisions)

    def n_parameters(self, data: Data) -> Array:
        return self.identified(data).sum() * int(np.prod(data.y.shape[1:]))

    def check(self, data: Data) -> None:
        if isinstance(data.y, FuzzyArray):
            name = type(self).__name__
            raise ValueError(f"{name} needs a crisp y; LRLinear and DiamondLinear take a fuzzy one")
        super().check(data)
        if data.y.ndim > 2:
            raise ValueError(
                f"y must have the shape (rows,) or (rows, outputs), got {data.y.shape}"
            )


class GaussianParams(NamedTuple):
    """As `LinearParams`, with the logarithm of each output's standard deviation."""

    intercept: Array
    coef: Array
    log_sigma: Array


class GaussianLinear(Linear):
    """A regression with normal noise: the error is `r² / 2σ² + log σ + log(2π) / 2`.

    With `Mixture()` it makes a mixture of regressions. Several outputs are independent. `σ` never
    falls below a millionth of the response's standard deviation.

    A cluster counts as collapsed if it has fewer rows than parameters, if it has few rows and
    under a tenth of the largest `σ`, or if it sits flat on tied responses with `σ` at the floor.

    Args:
        degree: The highest power of each column.
        intercept: Whether there is an intercept.
        common: The columns whose coefficients are the same in all clusters.
        common_variance: Whether all clusters have the same `σ`.

    Examples:
        >>> objective = fj.Objective(fj.prototypes.GaussianLinear(), fj.partitions.Mixture(), 1)
        >>> fit = fj.solve(objective, fj.Data([0, 0, 1, 1], [0, 2, 1, 3]), jax.random.key(0))
        >>> np.exp(fit.params.clusters.log_sigma).round(6)
        array([1.])
    """

    common_variance: bool = eqx.field(default=False, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if self.distance is not None:
            raise ValueError("GaussianLinear takes no distance: its error is the normal density")

    def init(self, key: Array, data: Data) -> GaussianParams:
        intercept, coef = super().init(key, data)
        return GaussianParams(intercept, coef, jnp.full_like(intercept, np.log(FIRST_SIGMA)))

    def error(self, params: GaussianParams, x: Any, y: Array) -> Array:
        floor = self._floor(params)
        log_sigma = jnp.where(params.log_sigma > floor, params.log_sigma, floor)
        log_sigma = log_sigma + jnp.log(self._frame.y_scale)
        scaled = self.residual(params, x, y) * jnp.exp(-log_sigma)
        return jnp.sum(scaled**2 / 2 + (log_sigma + np.log(2 * np.pi).item() / 2))

    def _floor(self, params: GaussianParams) -> float:
        limits = jnp.finfo(params.log_sigma.dtype)
        lowest = max(1e-6, 100 * limits.eps) if self.is_standardized else limits.tiny**0.25
        return float(np.log(lowest))

    def statistics(self, params: GaussianParams, data: Data, weights: Array) -> Any:
        residuals = self.residuals(params, data)
        squares, size = weight_sum(weights * residuals * residuals, data), weight_sum(weights, data)
        return Moments.of(self.designs(data), residuals, weights), squares, size

    def update(self, params: GaussianParams, statistics: Any) -> GaussianParams:
        stacked = jax.tree.map(lambda leaf: leaf[None], (params, statistics))
        return jax.tree.map(lambda leaf: leaf[0], self.update_together(*stacked))

    def update_together(self, params: GaussianParams, statistics: Any) -> GaussianParams:
        moments, squares, sizes = statistics
        steps = self._steps(moments, jnp.exp(-2 * params.log_sigma))
        gains = jax.vmap(lambda cluster, step: 2 * cluster.cross - step @ cluster.gram)
        squares = squares - jnp.sum(steps * gains(moments, steps), axis=-1)
        sizes = sizes.reshape(-1, *(1,) * (squares.ndim - 1))
        if self.common_variance:
            squares, sizes = squares.sum(axis=0), sizes.sum(axis=0)
        variance = ratio(jnp.maximum(squares, 0), sizes, jnp.exp(2 * params.log_sigma))
        log_sigma = jnp.maximum(jnp.log(variance) / 2, self._floor(params))
        return with_line(params, line_of(params) + steps)._replace(log_sigma=log_sigma)

    def seed(self, params: GaussianParams, data: Data, weights: Array) -> GaussianParams:
        fitted = super().seed(params, data, weights)
        has_residuals = weights.sum() > self.n_seed_rows(data) + 2
        return fitted._replace(
            log_sigma=jnp.where(has_residuals, fitted.log_sigma, params.log_sigma)
        )

    @property
    def shares_parameters(self) -> bool:
        return self.common_variance or super().shares_parameters

    def shared(self, params: GaussianParams) -> PyTree | None:
        mask = super().shared(params)
        sigma = np.full(params.log_sigma.shape, self.common_variance)
        return None if mask is None else mask._replace(log_sigma=sigma)

    def at_floor(self, params: GaussianParams) -> Array:
        """Which of the stacked clusters have a `σ` that has shrunk as far as it may."""
        at_floor = params.log_sigma <= self._floor(params) + 1e-3
        return at_floor.reshape(len(at_floor), -1).any(axis=1)

    def collapsed(self, params: GaussianParams, counts: Array, data: Data) -> Array:
        n_needed = self.n_seed_rows(data) + 1
        log_sigma = params.log_sigma.reshape(len(counts), -1)
        narrow = jnp.any(log_sigma < log_sigma.max(axis=0) - np.log(10).item(), axis=1)
        slopes = jnp.abs(params.coef).reshape(len(counts), -1).max(axis=1, initial=0)
        on_ties = self.at_floor(params) & (slopes < 1e-4)
        return (counts < n_needed) | (narrow & ((counts < 5 * n_needed) | on_ties))

    def n_parameters(self, data: Data) -> Array:
        return super().n_parameters(data) + int(np.prod(data.y.shape[1:]))

    def to_data_units(self, params: GaussianParams) -> GaussianParams:
        log_sigma = jnp.maximum(params.log_sigma, self._floor(params)) + jnp.log(
            self._frame.y_scale
        )
        return super().to_data_units(params)._replace(log_sigma=log_sigma)

    def from_data_units(self, params: GaussianParams) -> GaussianParams:
        log_sigma = params.log_sigma - jnp.log(self._frame.y_scale)
        return super().from_data_units(params)._replace(log_sigma=log_sigma)

    @property
    def has_negative_errors(self) -> bool:
        return True
