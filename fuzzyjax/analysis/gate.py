"""A softmax gate for memberships that are already known."""

import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._tree import Array, take
from fuzzyjax.data import Data
from fuzzyjax.objective import Objective
from fuzzyjax.partitions import Hard
from fuzzyjax.partitions.mixture import SMOOTHING, Gate
from fuzzyjax.prototypes import Prototype
from fuzzyjax.solvers.solve import solve


class _Softmax(Prototype):
    """The cross-entropy of the memberships `y` under a gate on `x`, smoothed as in a mixture."""

    def init(self, key: Array, data: Data) -> Gate:
        zeros = jnp.zeros((data.y.shape[1], 1 + data.x.shape[1]), data.dtype)
        return Gate(zeros[:, 0], zeros[:, 1:])

    def error(self, params: Gate, x: Array, y: Array) -> Array:
        return -(y + SMOOTHING * y.sum()) @ params.log_proportions(x[None])[:, 0]

    @property
    def is_standardized(self) -> bool:
        return True


def fit_gate(data: Data) -> Gate:
    """Regress the memberships `data.y` `(n, c)` on centered and scaled covariates `data.x`."""
    n_floats = data.y.shape[1] * (1 + data.x.shape[1])
    objective = Objective(_Softmax(), Hard(), n_clusters=1)
    fit = solve(objective, data, jax.random.key(0), init=np.zeros((1, n_floats)))
    gate = take(jax.tree.map(np.array, fit.params.clusters), 0)
    return jax.tree.map(lambda leaf: leaf - leaf.mean(axis=0), gate)
