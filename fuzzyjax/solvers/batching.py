"""`vmap` in batches, so that memory is bounded and a slow fit holds up only its own batch."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from fuzzyjax._checks import require_count
from fuzzyjax._tree import PyTree, take
from fuzzyjax.solvers.shards import SPLIT, WHOLE, Devices, as_mesh, everywhere

T = TypeVar("T")


def batch(
    function: Callable[..., T], *, batch_size: int | None = None, devices: Devices | None = None
) -> Callable[..., T]:
    """Like `jax.jit(jax.vmap(function))`, but run `batch_size` at a time.

    Under a plain `vmap` all fits stay in the loop until the slowest has converged, and memory grows
    with their number. This compiles once and has neither fault.

    Args:
        function: Usually one that builds an objective or data from its arguments and calls `solve`.
        batch_size: How many to run together on a device: by default 4 on a CPU and 1024 elsewhere.
        devices: A mesh or a list of devices among which to share out the batches.

    Returns:
        A function whose arguments and results all have a leading axis.

    Examples:
        >>> def best_loss(m):
        ...     objective = fj.Objective(fj.prototypes.Point(), fj.partitions.Fuzzy(m))
        ...     return fj.solve(objective, fj.Data([0, 1, 9, 10]), jax.random.key(0)).loss
        >>> np.asarray(fj.batch(best_loss)(np.array([1.1, 2.0]))).round(3)
        array([1.   , 0.997])
    """
    if batch_size is None:
        batch_size = 4 if jax.default_backend() == "cpu" else 1024
    size, mesh = require_count(batch_size, "batch_size"), as_mesh(devices)

    @eqx.filter_jit
    def batched(*arguments: Any) -> T:
        return in_batches(lambda part: jax.vmap(function)(*part), arguments, size, mesh)

    return batched


def in_batches(
    function: Callable[..., T], items: PyTree, size: int, mesh: Mesh | None = None, *shared: PyTree
) -> T:
    """Apply `function(batch, *shared)`, which keeps the leading axis, to `size` items at most."""
    lengths = {leaf.shape[0] if jnp.ndim(leaf) else 0 for leaf in jax.tree.leaves(items)}
    if len(lengths) != 1 or 0 in lengths:
        raise ValueError(f"all arguments need leading axes of one length, got {sorted(lengths)}")
    (count,), n_devices = lengths, 1 if mesh is None else mesh.size
    if count <= size and mesh is None:
        return function(items, *shared)
    n_batches = n_devices * -(-count // (size * n_devices))
    size = -(-count // n_batches)
    batches = take(items, jnp.minimum(jnp.arange(n_batches * size), count - 1).reshape(-1, size))

    arrays, rest = eqx.partition(shared, eqx.is_array)

    def run(batches: PyTree, arrays: PyTree) -> T:
        return jax.lax.map(lambda part: function(part, *eqx.combine(arrays, rest)), batches)

    if mesh is not None:
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(SPLIT, WHOLE), out_specs=SPLIT, check_vma=False
        )
    results = run(batches, arrays)
    if mesh is not None and mesh.is_multi_process:
        results = everywhere(results, mesh)
    return jax.tree.map(lambda a: a.reshape(n_batches * size, *a.shape[2:])[:count], results)
