"""The result of a solve."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp

from fuzzyjax._tree import Array, replace, take
from fuzzyjax.objective import Params


class Fit(eqx.Module):
    """The best of the starts, and how the others fared. A pytree of arrays.

    Attributes:
        params: The parameters, in the data's units.
        loss: The loss at `params`; NaN if every start failed.
        converged: Whether the stopping rule fired within `max_iter` steps.
        n_iter: The winner's number of steps on all rows.
        start_losses: `(n_starts,)`, the losses by which the starts were ranked. That of a start
            that failed, or collapsed while another did not, is infinite. After a race they are
            estimates from its sample, but for the winner's.
        n_best: How many starts reached the best loss. If it is 1, more starts may find a lower one.
        sizes: `(c,)`, the weighted sum of each cluster's memberships.
        collapsed: `(c,)`, which clusters are empty or degenerate.
        history: With `history=True`, the loss after each of `max_iter` steps; the last one repeats.
    """

    params: Params
    loss: Array
    converged: Array
    n_iter: Array
    start_losses: Array
    n_best: Array
    sizes: Array
    collapsed: Array
    history: Array | None

    @property
    def n_failed(self) -> Array:
        """How many starts failed or were set aside as collapsed."""
        return (self.start_losses == jnp.inf).sum(axis=-1)

    def largest_first(self) -> Self:
        """Order the clusters by size, and those of equal size by their parameters."""
        c = len(self.sizes)
        columns = jnp.hstack(
            [leaf.reshape(c, -1) for leaf in jax.tree.leaves(self.params.clusters)]
        )
        order = jnp.lexsort((columns[:, 0], -jnp.round(self.sizes / self.sizes.sum(), 6)))
        state = jax.tree.map(lambda leaf: leaf.at[:c].set(leaf[order]), self.params.partition)
        params = Params(take(self.params.clusters, order), state)
        return replace(
            self, params=params, sizes=self.sizes[order], collapsed=self.collapsed[order]
        )
