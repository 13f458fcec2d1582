"""Rows spread over devices and hosts. Only sums travel between them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fuzzyjax._tree import Array, is_concrete, replace
from fuzzyjax.data import Data, Rows
from fuzzyjax.solvers.blocks import Blocks

T = TypeVar("T")
Devices: TypeAlias = Mesh | Sequence[Any]
AXIS = "fuzzyjax"
SPLIT, WHOLE = PartitionSpec(AXIS), PartitionSpec()


def as_mesh(devices: Devices | None) -> Mesh | None:
    """All the devices along one automatic axis."""
    if devices is None:
        return None
    flat = np.ravel(np.asarray(devices.devices if isinstance(devices, Mesh) else devices))
    if not len(flat) or not all(isinstance(device, jax.Device) for device in flat):
        raise ValueError(f"devices must be a Mesh or a list such as jax.devices(), got {devices!r}")
    return Mesh(flat, (AXIS,))


def on_each_device(function: Callable[[Any], T], mesh: Mesh, out: PartitionSpec) -> Callable[[Any], T]:
    """Run `function` on each device's part of the leading axis."""
    return jax.shard_map(function, mesh=mesh, in_specs=(SPLIT,), out_specs=out, check_vma=False)


class Shards(Rows):
    """`data`, with an equal run of rows on each device of `mesh`."""

    data: Data
    mesh: Mesh = eqx.field(static=True)
    block_size: int = eqx.field(static=True)
    n_rows: int = eqx.field(static=True)  # before padding, so that starts match one device's

    @classmethod
    def of(cls, data: Data, mesh: Mesh, block_size: int) -> "Shards":
        """Pad and place `data`. If `mesh` spans several hosts, these are this host's own rows."""
        if mesh.is_multi_process and is_concrete(data):
            data, n_rows = _from_hosts(data, mesh)
            return cls(data, mesh, block_size, n_rows)
        padded = data.padded(data.n_rows + -data.n_rows % mesh.size)
        placed = padded.with_rows(lambda leaf: jax.device_put(leaf, NamedSharding(mesh, SPLIT)))
        return cls(placed, mesh, block_size, data.n_rows)

    @property
    def example(self) -> Data:
        return self.data

    def _each(self, function: Callable[[Blocks], T], out: PartitionSpec) -> T:
        local = on_each_device(lambda part: function(Blocks(part, self.block_size)), self.mesh, out)
        return local(replace(self.data, group_weights=None))

    def sum(self, function: Callable[[Data], T]) -> T:
        return self._each(lambda blocks: jax.lax.psum(blocks.sum(function), AXIS), WHOLE)

    def map(self, function: Callable[[Data], Array]) -> "Shards":
        mapped = self._each(lambda blocks: blocks.map(function), SPLIT)
        return replace(self, data=mapped, block_size=mapped.n_rows)

    def draw(self, levels: Array) -> Data:
        def local(blocks: Blocks) -> Data:
            totals = jax.lax.all_gather(blocks.total_weight(), AXIS)
            edges = jnp.cumulative_sum(totals, include_initial=True).at[-1].set(jnp.inf)
            place = jax.lax.axis_index(AXIS)
            return jax.lax.psum(blocks.data.draw(levels, edges[place], edges[place + 1]), AXIS)

        return self._each(local, WHOLE)


def _from_hosts(data: Data, mesh: Mesh) -> tuple[Data, int]:
    """Join every host's rows into global arrays, without moving any; also count them."""
    from jax.experimental.multihost_utils import process_allgather

    n_groups = 0 if data.group_weights is None else len(data.group_weights)
    n_local = len(mesh.local_devices)
    local = np.int32([data.n_rows, -(-data.n_rows // n_local), n_groups])
    lengths, per_device, group_counts = process_allgather(local).T
    if np.ptp(group_counts):
        raise ValueError("the hosts disagree on the number of groups: give all the same group_weights")
    padded = data.padded(int(per_device.max()) * n_local)
    sharding = NamedSharding(mesh, SPLIT)
    joined = padded.with_rows(lambda a: jax.make_array_from_process_local_data(sharding, np.asarray(a)))
    return joined, int(lengths.sum(dtype=np.int64))
