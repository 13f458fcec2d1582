"""The result of a solve."""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from fuzzyjax._utils.module import Module
from fuzzyjax._utils.tree import Array, array_module, replace, take
from fuzzyjax.objective import Params

SIZE_DIGITS = 6  # shares that agree so far are equal, and rounding must not order them


class Refinement(NamedTuple):
    """How the search went on after its starts.

    Attributes:
        losses: The best loss after each round; NaN for the rounds that were not needed.
        n_confirming: How many starts and refined fits reached the final loss.
        was_improving: Whether the last round that the budget allowed still lowered the loss.
    """

    losses: Array
    n_confirming: Array
    was_improving: Array


class Fit(Module):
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
        refinement: With `refine`, its `losses` after each round (NaN for those not needed), the
            number `n_confirming` of fits that reached the last, and whether it `was_improving`
            when its budget ended.
        is_flat: Whether a mixture's race ended on a flat likelihood, along which the parameters
            still crept. The fit then counts as converged.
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
    refinement: Refinement | None = None
    has_chance_cluster: Array | None = None  # for the warnings: a small, dense one may be luck
    is_flat: Array = False
    is_cut_short: Array = False  # by `choose_clusters`, as one of a count that could not win

    @property
    def n_failed(self) -> Array:
        """How many starts failed or collapsed; all of them if even the winner has collapsed."""
        is_set_aside = (self.start_losses == jnp.inf) | self.collapsed.any(axis=-1, keepdims=True)
        return is_set_aside.sum(axis=-1)

    def with_loss(self, loss: Array) -> Self:
        """The same fit, with a more exact value of its loss."""
        xp = array_module(self, loss)
        losses = xp.where(self.start_losses == self.loss, loss, self.start_losses)
        loss = xp.where(xp.isnan(self.loss), np.nan, loss)
        return replace(
            self, loss=loss, start_losses=losses, converged=self.converged & (loss == loss)
        )

    def failed_unless(self, is_valid: Array) -> Self:
        """The same fit if `is_valid`, and else one of NaN that has not converged."""
        factor = jnp.where(is_valid, 1, jnp.nan).astype(self.loss.dtype)
        spoilt = jax.tree.map(lambda a: a * factor if eqx.is_inexact_array(a) else a, self)
        return replace(spoilt, converged=self.converged & is_valid)

    def largest_first(self) -> Self:
        """Order the clusters by size, and those of equal size by their first parameter."""
        xp, leaves = array_module(self), jax.tree.leaves(self.params.clusters)
        first = next(leaf for leaf in leaves if leaf.size).reshape(len(self.sizes), -1)[:, 0]
        with np.errstate(invalid="ignore"):
            order = xp.lexsort((first, -xp.round(self.sizes / self.sizes.sum(), SIZE_DIGITS)))
        sizes, collapsed = take((self.sizes, self.collapsed), order)
        return replace(self, params=self.params.in_order(order), sizes=sizes, collapsed=collapsed)
