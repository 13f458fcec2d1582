"""A user's parts, written against release 0.1.0. Pickles refer to this file: never edit it."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

import fuzzyjax as fj


class LevelParams(NamedTuple):
    level: jax.Array


class Level(fj.prototypes.Prototype):
    """A constant response, with a closed form and coordinates of its own."""

    origin: jax.Array = 0.0

    def init(self, key, data):
        return LevelParams(jnp.zeros((), data.dtype))

    def error(self, params, x, y):
        return (y - self.predict(params, x)) ** 2

    def predict(self, params, x):
        return self.origin + params.level

    def statistics(self, params, data, weights):
        return weights @ (data.y - self.origin), weights.sum()

    def update(self, params, statistics):
        total, size = statistics
        return LevelParams(jnp.where(size > 0, total / jnp.where(size > 0, size, 1), params.level))

    def n_seed_rows(self, data):
        return 1

    def standardized(self, rows):
        return Level(rows.sum(lambda block: block.weights @ block.y) / rows.total_weight())

    def to_data_units(self, params):
        return LevelParams(params.level + self.origin)

    def from_data_units(self, params):
        return LevelParams(params.level - self.origin)


class SmoothAbsolute(fj.prototypes.Linear):
    """A built-in prototype with another error, and so without its closed form."""

    def error(self, params, x, y):
        return jnp.sqrt(0.01 + (y - self.predict(params, x)) ** 2)


class Softmax(fj.partitions.Partition):
    temperature: float = 1.0

    def memberships(self, errors):
        return jax.nn.softmax(-errors / self.temperature, axis=0)

    def regularizer(self, memberships):
        return -self.temperature * jax.scipy.special.entr(memberships).sum(axis=0)

    def preludes(self):
        return [Softmax(4 * self.temperature)]


class Sharper(fj.partitions.Fuzzy):
    def assign(self, errors):
        return super().assign(errors + 0.01)


class Alternation(fj.solvers.Solver):
    """Plain steps, a fixed number of them."""

    n_steps: int = eqx.field(default=40, static=True)

    def init(self, objective, params, data, key):
        infinity, zero = jnp.array(jnp.inf, data.example.dtype), jnp.int32(0)
        return fj.solvers.State(params, infinity, zero, jnp.bool(False), infinity, zero, None)

    def step(self, objective, state, data):
        loss, params = fj.solvers.alternate(objective, state.params, data)
        n_iter = state.n_iter + 1
        is_last = n_iter >= min(self.n_steps, self.max_iter)
        return state._replace(params=params, loss=loss, n_iter=n_iter, converged=is_last)


class SlopeMixture(fj.RegressionMixture):
    def steepest(self):
        return int(abs(self.coef_[:, 0]).argmax())


def squared_error(line, x, y):
    return (y - fitted_value(line, x)) ** 2


def fitted_value(line, x):
    return line[0] + line[1:] @ x


def first_line(key):
    return jax.random.normal(key, (3,))


def estimators():
    """By name, models that `fj.save` refuses, so that the manual advises a pickle."""
    custom = fj.prototypes.Custom(squared_error, first_line, fitted_value)
    return {
        "prototype": fj.ClusterModel(Level()),
        "built-in prototype": fj.ClusterModel(SmoothAbsolute()),
        "rule": fj.ClusterwiseRegression(partition=Softmax(0.5)),
        "built-in rule": fj.ClusterwiseRegression(partition=Sharper(1.5)),
        "solver": fj.ClusterModel(solver=Alternation()),
        "estimator": SlopeMixture(),
        "Custom": fj.ClusterModel(custom),
        "Nonlinear": fj.ClusterModel(fj.prototypes.Nonlinear(fitted_value, first_line)),
    }
