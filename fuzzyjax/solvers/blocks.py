"""Rows in memory, visited a block at a time."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from fuzzyjax._tree import Array, add, replace
from fuzzyjax.data import Data, Rows

T = TypeVar("T")


def default_block_size() -> int:
    """On a CPU a block's arrays should stay in the cache; an accelerator wants them large."""
    return 256 if jax.default_backend() == "cpu" else 32_768


def sum_over(term: Callable[[Array], T], count: int) -> T:
    """`term(0) + ... + term(count - 1)` in a loop that keeps nothing for a gradient."""
    term = jax.checkpoint(term, prevent_cse=False)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(term, jnp.int32(0)))
    indices = jnp.arange(count, dtype=jnp.int32)
    return jax.lax.scan(lambda total, index: (add(total, term(index)), None), zeros, indices)[0]


class Blocks(Rows):
    """`data`, read `size` rows at a time, so that no array grows with rows x clusters x starts."""

    data: Data
    size: int = eqx.field(static=True)

    @property
    def n_rows(self) -> int:
        return self.data.n_rows

    @property
    def example(self) -> Data:
        return self.data

    @property
    def _count(self) -> int:
        return -(-self.n_rows // self.size)

    def _block(self, index: Array) -> Data:
        """The last block moves back to fit, and the rows that it repeats lose their weight."""
        first = index * self.size
        block = self.data.with_rows(lambda a: jax.lax.dynamic_slice_in_dim(a, first, self.size))
        if self.n_rows % self.size == 0:
            return block
        n_repeated = first + self.size - self.n_rows
        return replace(block, weights=block.weights * (jnp.arange(self.size) >= n_repeated))

    def sum(self, function: Callable[[Data], T]) -> T:
        if self._count == 1:
            return function(self.data)
        return sum_over(lambda index: function(self._block(index)), self._count)

    def map(self, function: Callable[[Data], Array]) -> Data:
        if self._count == 1:
            return self.data.map(function)
        values = jax.checkpoint(lambda index: function(self._block(index)), prevent_cse=False)

        def fill(table: Array, index: Array) -> tuple[Array, None]:
            first = index * self.size
            return jax.lax.dynamic_update_slice_in_dim(table, values(index), first, 0), None

        like = jax.eval_shape(values, jnp.int32(0))
        empty = jnp.zeros((self.n_rows, *like.shape[1:]), like.dtype)
        table, _ = jax.lax.scan(fill, empty, jnp.arange(self._count, dtype=jnp.int32))
        return self.data.with_x(table)

    def draw(self, levels: Array) -> Data:
        return self.data.draw(levels)

    def total_weight(self) -> Array:
        return self.data.total_weight()
