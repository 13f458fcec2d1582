"""The rule of EM: memberships are posterior probabilities."""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from fuzzyjax._linalg import ratio, solve_gram
from fuzzyjax._tree import Array, replace
from fuzzyjax.data import Data
from fuzzyjax.partitions.base import Assignment, Partition, over_clusters, x_log_x
from fuzzyjax.partitions.probabilistic import soft_minimum

SMOOTHING = 1e-5
"""The part of each row that a gate sees in every cluster. It keeps a perfect gate finite."""


class Gate(NamedTuple):
    """Mixing proportions `softmax(intercept + coef z)`: shapes `(c,)` and `(c, q)`."""

    intercept: Array
    coef: Array

    def log_proportions(self, covariates: Array | None) -> Array:
        """`(c, n)` for covariates `(n, q)`, or `(c, 1)` for none."""
        slopes = 0 if covariates is None else self.coef @ covariates.T
        return jax.nn.log_softmax(self.intercept[:, None] + slopes, axis=0)


class Mixture(Partition):
    """A finite mixture: errors are negative log densities, and the loss is `-log Σ π exp(-e)`.

    The proportions `π` are learnt, and kept in `params.partition` as a `Gate`. If the data have
    `covariates`, `π` is their softmax, and each row's loss gains `-1e-5 Σ log π`, which keeps the
    gate finite when the covariates separate the clusters perfectly.

    Examples:
        >>> x, y = fj.datasets.load_tone()
        >>> objective = fj.Objective(fj.prototypes.GaussianLinear(), fj.partitions.Mixture(), 2)
        >>> fit = fj.solve(objective, fj.Data(x, y), jax.random.key(0))
        >>> bool(-fit.loss > 141.198)
        True
    """

    _log_proportions: Array | None = eqx.field(default=None, init=False, repr=False)
    _gated: bool = eqx.field(default=False, init=False, repr=False, static=True)

    def assign(self, errors: Array) -> Assignment:
        memberships, weights, losses = soft_minimum(errors - self._log_prior(errors), 1.0)
        return Assignment(memberships, weights, losses + self._smoothing())

    def regularizer(self, memberships: Array) -> Array:
        divergence = x_log_x(memberships) - memberships * self._log_prior(memberships)
        return over_clusters(divergence) + self._smoothing()

    def _log_prior(self, like: Array) -> Array:
        return -jnp.log(len(like)) if self._log_proportions is None else self._log_proportions

    def _smoothing(self) -> Array:
        return -SMOOTHING * over_clusters(self._log_proportions) if self._gated else 0.0

    def init(self, n_clusters: int, data: Data) -> Gate:
        width = 0 if data.covariates is None else data.covariates.shape[1]
        return Gate(jnp.zeros(n_clusters, data.dtype), jnp.zeros((n_clusters, width), data.dtype))

    def given(self, state: Gate | None, covariates: Array | None) -> Self:
        if state is None:
            return self
        log_proportions = state.log_proportions(covariates)
        return replace(self, _log_proportions=log_proportions, _gated=covariates is not None)

    def statistics(self, state: Gate, memberships: Array, data: Data) -> tuple[Array, ...]:
        if data.covariates is None:
            return (memberships @ data.weights,)
        z = jnp.column_stack([jnp.ones_like(data.weights), data.covariates])
        prior = jnp.exp(state.log_proportions(data.covariates))
        targets = (memberships + SMOOTHING * memberships.sum(axis=0)) * data.weights
        mass = targets.sum(axis=0)
        covariance = mass * prior * (jnp.eye(len(prior), dtype=z.dtype)[..., None] - prior[:, None])
        hessian = jnp.einsum("abn,nij->aibj", covariance, z[:, :, None] * z[:, None])
        return (targets - mass * prior) @ z, hessian, jnp.sum(z * z, axis=1) ** 4 @ (mass > 0)

    def update(self, state: Gate, statistics: tuple[Array, ...]) -> Gate:
        if len(statistics) == 1:
            (sizes,) = statistics
            shares = jnp.maximum(sizes / sizes.sum(), jnp.finfo(sizes.dtype).tiny)
            return state._replace(intercept=jnp.log(shares))
        gradient, hessian, norms = statistics
        step = solve_gram(hessian.reshape(gradient.size, -1), gradient.ravel())
        step = step.reshape(gradient.shape) - step.reshape(gradient.shape).mean(axis=0)
        # Newton's step, damped by a bound on the change of any logit, cannot raise the loss
        # (Sun and Tran-Dinh, 2019).
        change = 2 * jnp.linalg.norm(step, axis=1).max() * norms ** (1 / 8)
        step = step * ratio(jnp.log1p(change), change, 1.0)
        return Gate(state.intercept + step[:, 0], state.coef + step[:, 1:])

    def canonical(self, state: Gate) -> Gate:
        return Gate(jax.nn.log_softmax(state.intercept), state.coef - state.coef.mean(axis=0))

    def prior(self, state: Gate, covariates: Array | None) -> Array:
        return jnp.exp(state.log_proportions(covariates))

    def magnitude(self, loss: Array, total_weight: Array) -> Array:
        return total_weight  # a change of units shifts a log-likelihood, so its size means nothing

    def among_variables(self) -> Partition:
        raise ValueError("Mixture cannot share out variables; use Entropy, Fuzzy or Graded")
