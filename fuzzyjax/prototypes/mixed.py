"""Linear mixed models: random intercepts and slopes, or the intercepts alone."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._utils.checks import require_count
from fuzzyjax._utils.linalg import safe_divide, solve_gram, whitener
from fuzzyjax._utils.tree import Array, PyTree, array_module, materialize
from fuzzyjax.data import Data
from fuzzyjax.families import Nuisance
from fuzzyjax.families.base import Derivatives
from fuzzyjax.prototypes.generalized import GeneralizedParams, NewtonSums
from fuzzyjax.prototypes.group_effects import GroupEffects, sizes_of, times
from fuzzyjax.prototypes.measuring import without_distance
from fuzzyjax.prototypes.moments import weight_sum

# A start gives the groups and the rows equal noise.
RATIO = Nuisance(1.0, at_zero="its random intercepts have no variance: its groups do not differ")
MOST_SLOPES = 8  # their algebra is written out, entry by entry
# EM multiplies a variance, so one of 0 could never grow again. This power of eps is the floor of a
# pivot, in units of σ.
FLOOR_DIGITS = 0.3
SINGULAR = 1e-3  # a pivot below this many σ, or near the floor, adds nothing that the data can show


class MixedParams(NamedTuple):
    """As `GeneralizedParams`, with the upper triangle of `U` in `cov(b) = U U'`, row by row."""

    intercept: Array
    coef: Array
    log_nuisance: dict[str, Array]
    factor: Array


class MixedSums(NamedTuple):
    """The statistics of one step, where `b = U v` and the standard normal `v` is missing."""

    newton: NewtonSums
    gram: Array  # (q, q, q, q), of the regression of the residuals on `z v'`
    cross: Array  # (q, q)
    squares: Array  # (q, q), the sum of `E v v'` over the groups
    n_groups: Array


@without_distance
class MixedLinear(GroupEffects):
    """A linear mixed model with random slopes: `y = line(x) + b_0 + Σ_j b_j x_j + e`.

    The effects `b ~ N(0, G)` are drawn once for each group, and the noise is `e ~ N(0, σ²)`. The
    rows' errors add up to their group's exact negative log-likelihood. With `Mixture()` it makes a
    growth mixture. A weight counts a row several times within its group. `solve` finds the groups'
    means; to call the objective's own methods, pass `prototype.annotated(data)`.

    A step fits the line by generalized least squares, and `G` by parameter-expanded EM (Liu, Rubin
    and Wu, 1998), which also converges where `G` is singular.

    Args:
        random_slopes: The positions of the columns of `x` that have a random slope, at most 8.
        common_group_covariance: Whether all clusters have the same `G`. The other arguments are
            those of `GeneralizedLinear`.

    Examples:
        >>> prototype = fj.prototypes.MixedLinear(random_slopes=[0])
        >>> objective = fj.Objective(prototype, fj.partitions.Mixture(), n_clusters=1)
        >>> y = [0, 1, 3, 5, 7, 8, 2, 7, 11, 1, 0, 0]
        >>> data = fj.Data([0, 1, 2] * 4, y, groups=np.arange(12) // 3)
        >>> lines = fj.solve(objective, data, jax.random.key(0)).params.clusters
        >>> np.asarray(lines.coef).round(6), prototype.group_covariance(lines).shape
        (array([[1.75]]), (1, 2, 2))
    """

    random_slopes: tuple[int, ...] = eqx.field(
        default=(), static=True, converter=tuple, kw_only=True
    )
    common_group_covariance: bool = eqx.field(default=False, static=True, kw_only=True)

    @property
    def _random_slopes(self) -> tuple[int, ...]:
        return self.random_slopes

    @property
    def _upper(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(1 + len(self.random_slopes))

    def check(self, data: Data) -> None:
        super().check(data)
        require_count(len(self.random_slopes), "the number of random slopes", 0, MOST_SLOPES)
        for column in self.random_slopes:
            require_count(column, "a position in random_slopes", 0, data.x.shape[1] - 1)
        if len(set(self.random_slopes)) < len(self.random_slopes):
            raise ValueError(f"random_slopes names a column twice: {self.random_slopes}")

    def init(self, key: Array, data: Data) -> Any:
        line = super().init(key, data)
        sigma = jnp.exp(line.log_nuisance["sigma"]) / self._units.y_scale
        return MixedParams(*line, sigma * np.equal(*self._upper).astype(data.dtype))

    def _triangle(self, factor: Array) -> Array:
        """Unpack `U`, `(..., q, q)`."""
        places = np.zeros((1 + len(self.random_slopes),) * 2, int)
        places[self._upper] = np.arange(factor.shape[-1])
        return array_module(factor).triu(factor[..., places])

    def _relative_factor(self, params: Any) -> Array:
        unit = self._units.y_scale * jnp.exp(-params.log_nuisance["sigma"])
        return unit * self._triangle(params.factor)

    def group_covariance(self, params: Any) -> Array:
        """`G`, `(c, q, q)`, for the clusters' parameters in the data's units."""
        triangle = self._triangle(params.factor)
        return triangle @ triangle.swapaxes(-1, -2)

    def noise_parameters(self, params: Any) -> dict[str, Array]:
        group_sigma = self.group_covariance(params)[..., 0, 0] ** 0.5
        return super().noise_parameters(params) | {"group_sigma": group_sigma}

    def _is_singular(self, params: Any) -> Array:
        pivots = jnp.abs(jax.vmap(self._relative_factor)(params).diagonal(axis1=1, axis2=2))
        return pivots.min(axis=1) < max(SINGULAR, 2 * _floor(pivots.dtype))

    # The step.

    def statistics(self, params: Any, data: Data, weights: Array) -> Any:
        params = self._bounded(params)
        split, sizes = materialize(self._split(params, data)), sizes_of(data)
        shrunk, mean, q = split.shrunk, split.expected_effects(sizes), len(split.spread)
        gain = times(split.precision, split.spread)
        variance = np.eye(q, dtype=data.dtype)[..., None] - times(split.spread.swapaxes(0, 1), gain)
        squares = weights * (variance + mean[:, None] * mean[None])
        unit = self._units.y_scale * jnp.exp(-params.log_nuisance["sigma"])
        r = self._coordinates(data).swapaxes(0, 1)
        pull = times(r, shrunk[:, None] * mean[None] - gain / jnp.sqrt(sizes))
        unexplained = (q - sum(split.precision[j, j] for j in range(q))) / sizes
        noise = weight_sum(weights * (split.within**2 + sum(shrunk**2) + unexplained), data)
        sigma = Derivatives(weight_sum(weights, data) - noise, 2 * noise)
        return MixedSums(
            NewtonSums(self._pooled(params, data, weights, split), None, {"sigma": sigma}),
            gram=unit**2 * jnp.einsum("ijn,abn->iajb", times(r, r.swapaxes(0, 1)), squares),
            cross=unit * weight_sum(weights * pull, data),
            squares=squares @ (1 / sizes),
            n_groups=weights @ (1 / sizes),
        )

    def update_together(self, params: Any, statistics: Any) -> Any:
        moved: Any = super().update_together(params, statistics.newton)
        sums, log_sigma = statistics._replace(newton=None), moved.log_nuisance["sigma"]
        if self.common_group_covariance:
            sums = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf.sum(axis=0), leaf.shape), sums)
            log_sigma = jnp.full_like(log_sigma, log_sigma.min())
        floors = _floor(log_sigma.dtype) * jnp.exp(log_sigma) / self._units.y_scale
        return moved._replace(factor=jax.vmap(self._next_factor)(params.factor, sums, floors))

    def _next_factor(self, factor: Array, sums: MixedSums, floor: Array) -> Array:
        """Regress on the expected `z v'`, and absorb the covariance that `v` is found to have."""
        upper, identity = self._upper, jnp.eye(len(sums.squares), dtype=factor.dtype)
        factor = factor + solve_gram(sums.gram[upper][:, upper[0], upper[1]], sums.cross[upper])
        covariance = safe_divide(sums.squares, sums.n_groups, identity)[::-1, ::-1]
        root = (covariance @ whitener(covariance).T)[::-1, ::-1]  # Cholesky's, as an upper triangle
        factor = (self._triangle(factor) @ root)[upper]
        is_low = np.equal(*upper) & (jnp.abs(factor) < floor)
        return jnp.where(is_low, jnp.copysign(floor, factor), factor)

    # What clusters have in common, and coordinates.

    @property
    def shares_parameters(self) -> bool:
        return self.common_group_covariance or super().shares_parameters

    def shared(self, params: Any) -> PyTree | None:
        mask = super().shared(params)
        return mask and mask._replace(
            factor=np.full(params.factor.shape, self.common_group_covariance)
        )

    def n_parameters(self, data: Data) -> Array:
        return super().n_parameters(data) + len(self._upper[0])

    def to_data_units(self, params: Any) -> Any:
        change = self._units.y_scale * self._to_data_effects(params.factor.dtype)
        return self._transformed(super().to_data_units(params), change)

    def from_data_units(self, params: Any) -> Any:
        change = self._to_data_effects(params.factor.dtype)
        scales = change.diagonal()  # only the first row has other entries
        back = jnp.diag(1 / scales).at[0, 1:].set(-change[0, 1:] / scales[1:])
        return self._transformed(super().from_data_units(params), back / self._units.y_scale)

    def _transformed(self, params: Any, change: Array) -> MixedParams:
        return params._replace(factor=(change @ self._triangle(params.factor))[self._upper])


@without_distance
class RandomInterceptLinear(GroupEffects):
    """`MixedLinear` without slopes: `y = line(x) + b + e`, with `b ~ N(0, τ²)` for each group.

    Its parameters are those of `GeneralizedLinear`, whose arguments and step it has too. The
    nuisance parameters are `sigma` and `variance_ratio`, which is `τ² / σ²`.

    Examples:
        >>> prototype = fj.prototypes.RandomInterceptLinear()
        >>> objective = fj.Objective(prototype, fj.partitions.Mixture(), n_clusters=1)
        >>> data = fj.Data([0, 1, 0, 1, 0, 1], [0, 1, 5, 7, 9, 12], groups=[0, 0, 1, 1, 2, 2])
        >>> np.asarray(fj.solve(objective, data, jax.random.key(0)).params.clusters.coef).round(6)
        array([[2.]])
    """

    @property
    def _nuisance(self) -> dict[str, Nuisance]:
        return super()._nuisance | {"variance_ratio": RATIO}

    def _relative_factor(self, params: GeneralizedParams) -> Array:
        return jnp.exp(params.log_nuisance["variance_ratio"] / 2).reshape(1, 1)

    def group_covariance(self, params: GeneralizedParams) -> Array:
        """`τ²`, `(c, 1, 1)`, for the clusters' parameters."""
        return self.noise_parameters(params)["group_sigma"][..., None, None] ** 2

    def noise_parameters(self, params: GeneralizedParams) -> dict[str, Array]:
        values = super().noise_parameters(params)
        sigma = values["sigma"]
        return {"sigma": sigma, "group_sigma": sigma * values["variance_ratio"] ** 0.5}

    def _log_limits(self, name: str, dtype: Any) -> tuple[Array, Array]:
        lowest, highest = super()._log_limits(name, dtype)
        # A ratio of variances must reach the square of the inverse of the least `sigma`.
        return lowest, highest * (2 if name == "variance_ratio" else 1)


def _floor(dtype: Any) -> float:
    return float(jnp.finfo(dtype).eps) ** FLOOR_DIGITS
