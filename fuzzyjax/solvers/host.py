"""Arrays on their way through a host callback.

JAX's float64 mode belongs to a thread, and a callback may run in another, where 64-bit numbers
would be cut to 32. So they travel as pairs of 32-bit words.
"""

import jax
import numpy as np

from fuzzyjax._tree import Array, PyTree


def as_words(tree: PyTree) -> list[Array]:
    """The leaves of `tree`, whether arrays or mere shapes, in a form that a callback preserves."""

    def convert(leaf: Array) -> Array:
        if leaf.dtype.itemsize < 8:
            return leaf
        if isinstance(leaf, jax.ShapeDtypeStruct):
            return jax.ShapeDtypeStruct((*leaf.shape, 2), np.uint32)
        if isinstance(leaf, np.ndarray):
            return np.ascontiguousarray(leaf).view(np.uint32).reshape(*leaf.shape, 2)
        return jax.lax.bitcast_convert_type(leaf, np.uint32)

    return [convert(leaf) for leaf in jax.tree.leaves(tree)]


def from_words(words: list[Array], like: PyTree) -> PyTree:
    """The inverse of `as_words`, on the device."""

    def restore(word: Array, leaf: Array) -> Array:
        return word if word.dtype == leaf.dtype else jax.lax.bitcast_convert_type(word, leaf.dtype)

    return jax.tree.map(restore, jax.tree.unflatten(jax.tree.structure(like), words), like)
