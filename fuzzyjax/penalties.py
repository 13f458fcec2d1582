"""Penalties: costs of one cluster's parameters, added to an objective's loss."""

import equinox as eqx
import jax
import jax.numpy as jnp

from fuzzyjax._checks import require
from fuzzyjax._tree import Array, PyTree, as_leaf

__all__ = ["Ridge"]


class Ridge(eqx.Module):
    """`strength Σ coef²` for each cluster, in the data's units; the intercept is spared.

    Parameters that have no field `coef`, as those of a `Custom` prototype, are penalised whole.

    Examples:
        >>> ridge = fj.penalties.Ridge(2.0)
        >>> objective = fj.Objective(fj.prototypes.Linear(), n_clusters=1, penalty=ridge)
        >>> fit = fj.solve(objective, fj.Data([-1, 1], [-1, 1]), jax.random.key(0))
        >>> np.asarray(fit.params.clusters.coef).round(6)
        array([[0.5]])
    """

    strength: Array = eqx.field(converter=as_leaf)

    def __check_init__(self) -> None:
        require(self.strength, lambda strength: strength >= 0, "strength must be at least 0")

    def __call__(self, params: PyTree) -> Array:
        """The penalty of one cluster."""
        leaves = jax.tree.leaves(getattr(params, "coef", params))
        return self.strength * sum(jnp.sum(leaf**2) for leaf in leaves)
