"""The pass over rows: errors, then memberships, then sums weighted by them."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp

from fuzzyjax._linalg import ratio
from fuzzyjax._quantile import Cut, quantile
from fuzzyjax._tree import Array, PyTree, replace, settled
from fuzzyjax.data import Data, Rows
from fuzzyjax.partitions.base import Assignment, Partition

T = TypeVar("T")


class Shares(NamedTuple):
    """A block's errors, its memberships, and the rule's weights times the rows': all `(c, n)`."""

    errors: Array
    memberships: Array
    weights: Array
    row_weights: Array  # `(n,)`, with the group's weight multiplied in


class Assigner:
    """Shares out `rows` among clusters with fixed parameters.

    What has a membership is a *unit*: a row, or a group whose error is the sum of its rows'. Groups
    and quantiles take passes of their own, which are made once, here.
    """

    def __init__(
        self, errors: Callable[[Data], Array], rule: Partition, state: PyTree, rows: Rows
    ) -> None:
        self._row_errors, self._state, self._rows = errors, state, rows
        self._groups = None if rows.example.groups is None else _group_table(errors, rows)
        self._units = rows if self._groups is None else self._groups
        self.rule = rule.calibrated(self._quantile)
        self._by_group = None if self._groups is None else self._assign(self._groups)

    def _errors(self, units: Data) -> Array:
        return self._row_errors(units) if self._groups is None else units.x.T

    def _ready(self, rule: Partition, units: Data) -> Partition:
        rule = rule.given(self._state, units.covariates)
        return rule if self._groups is None else rule.for_groups(units.y)

    def _assign(self, units: Data) -> Assignment:
        return self._ready(self.rule, units).assign(settled(self._errors(units)))

    def _quantile(
        self, rule: Partition, score: Callable[[Partition, Array], Array], level: Array
    ) -> Cut:
        def scores(units: Data) -> Array:
            return score(self._ready(rule, units), self._errors(units))

        if (groups := self._groups) is None:
            return quantile(self._rows.map(scores), level)
        # Each row stands at its group's mean, or else large groups would look like outliers.
        means = groups.map(lambda groups: scores(groups) / groups.y)
        return quantile(replace(means, weights=groups.weights * groups.y), level)

    def _tally(self, units: Data, assignment: Assignment) -> tuple[Array, PyTree]:
        learnt = self.rule.statistics(self._state, assignment.memberships, units)
        return assignment.losses @ units.weights, learnt

    def _shares(self, block: Data, assignment: Assignment) -> Shares:
        memberships, weights, row_weights = *assignment[:2], block.weights
        if self._groups is not None:
            memberships, weights = memberships[:, block.groups], weights[:, block.groups]
            row_weights = row_weights * self._groups.weights[block.groups]
        return Shares(self._row_errors(block), memberships, weights * row_weights, row_weights)

    def shares(self, block: Data) -> Shares:
        """How a block of the rows is shared out."""
        return self._shares(block, self._by_group or self._assign(block))

    def sum(self, collect: Callable[[Data, Shares], T]) -> T:
        """Add up `collect(block, shares)` over the rows."""
        return self._rows.sum(lambda block: collect(block, self.shares(block)))

    def loss(self) -> Array:
        """The sum of the units' losses."""
        return self._units.sum(lambda units: self._assign(units).losses @ units.weights)

    def mean_errors(self) -> Array:
        """Each cluster's mean error `(c,)` of a row, under the rule's weights."""

        def sums(_: Data, shares: Shares) -> Array:
            return jnp.stack([shares.weights * shares.errors, shares.weights]).sum(axis=2)

        return ratio(*self.sum(sums))

    def sweep(self, collect: Callable[[Data, Shares], T]) -> tuple[tuple[Array, PyTree], T]:
        """The loss and the rule's statistics, and `sum(collect)`, in one pass."""
        if self._groups is not None and self._by_group is not None:
            return self._tally(self._groups, self._by_group), self.sum(collect)

        def both(block: Data) -> tuple[tuple[Array, PyTree], T]:
            assignment = self._assign(block)
            return self._tally(block, assignment), collect(block, self._shares(block, assignment))

        return self._rows.sum(both)

    def joint_loss(self, memberships: Array, data: Data) -> Array:
        """The loss of `data`, which are the rows in one block, under memberships `(n, c)`."""
        units = data
        if self._groups is not None:
            units, memberships = self._groups, _group_means(memberships, data)
        rule = self._ready(self.rule, units)
        return rule.joint(self._errors(units), memberships.T) @ units.weights


def _group_means(values: Array, data: Data) -> Array:
    sizes = data.sum_by_group(lambda _: jnp.ones_like(values[:, :1]))
    return ratio(data.sum_by_group(lambda _: values), sizes)


def _group_table(errors: Callable[[Data], Array], rows: Rows) -> Data:
    """A row for each group: summed errors as `x`, size as `y`, weight, and mean covariates."""
    example = rows.example
    width = 0 if example.covariates is None else example.covariates.shape[1]

    def columns(block: Data) -> Array:
        covariates = [] if block.covariates is None else [block.covariates]
        return jnp.column_stack([jnp.ones_like(block.weights), *covariates, errors(block).T])

    sums = rows.sum_by_group(columns)
    sizes, covariates, summed = jnp.split(sums, [1, 1 + width], axis=1)
    return replace(
        example.with_x(summed),
        y=jnp.where(sizes > 0, sizes, 1)[:, 0],
        weights=jnp.asarray(example.group_weights) * (sizes[:, 0] > 0),
        covariates=ratio(covariates, sizes) if width else None,
    )
