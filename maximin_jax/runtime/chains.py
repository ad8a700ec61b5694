"""Applying a pure function of one chain to many chains, on every core, device and host."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding

from maximin_jax.runtime import devices
from maximin_jax.runtime.fusion import (
    FOR_ONE_KERNEL,
    FOR_ONE_THREAD,
    WITHOUT_AUTOTUNING,
    as_one_kernel,
)

# Maps what all chains share, and one chain, to that chain's result.
ChainFunction = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Task:
    """A function of one chain, and how to compile it for a batch of them.

    Attributes:
        function: A module-level function, so that its compiled form is found again.
        side_by_side: Whether the chains of a batch run under vmap, as an accelerator wants. A CPU
            core is fastest on one chain at a time.
        is_fused: Whether it is a long loop of tiny steps, best run as one CPU kernel.
        donates: Whether its result may take over the memory of its chains, which are then gone.
    """

    function: ChainFunction
    side_by_side: bool
    is_fused: bool = False
    donates: bool = False

    def on_batch(self, shared: Any, chains: Any) -> Any:
        function = as_one_kernel(self.function) if self.is_fused else self.function
        one = partial(function, shared)
        return jax.vmap(one)(chains) if self.side_by_side else jax.lax.map(one, chains)


@dataclass(frozen=True)
class Layout:
    """Where `count` chains live: in equal batches, each spread over the devices of `mesh`.

    Attributes:
        width: The chains of one batch on one device. The last batch is filled up with repeats.
        threads: How many batches run at once. XLA leaves a CPU's other cores idle on such loops.
        float64: Whether 64-bit types are enabled for the chains.
    """

    count: int
    width: int
    threads: int
    mesh: Mesh
    float64: bool

    def put(self, chains: Any) -> list[Any]:
        """Batches on the devices, from NumPy arrays that have the chains along their first axis."""
        size = self.width * self.mesh.size
        rows = np.arange(-(-self.count // size) * size).reshape(-1, size) % self.count
        return [
            self._placed(jax.tree.map(partial(np.take, indices=each, axis=0), chains), "chains")
            for each in rows
        ]

    def share(self, shared: Any) -> Any:
        """A copy of these arrays on each device."""
        return self._placed(shared)

    def map(self, task: Task, arguments: list[Any], batches: list[Any]) -> list[Any]:
        """Apply the task to each batch, once for each of the shared `arguments` in turn.

        The calls are queued on the devices, and no result is waited for or fetched.
        """
        program, device = self.program(task), devices.chosen_device()

        def run(batch: Any) -> Any:
            with jax.enable_x64(self.float64), devices.on_device(device):  # Both are per thread.
                for shared in arguments:
                    batch = program(shared, batch)
                return jax.block_until_ready(batch) if self.threads > 1 else batch

        return list((_threads().map if self.threads > 1 else map)(run, batches))

    def fetch(self, batches: list[Any]) -> Any:
        """The inverse of `put`. Every host must call it, and gets all the chains."""
        if self.mesh.is_multi_process:
            with jax.enable_x64(self.float64):
                batches = process_allgather(batches, tiled=True)
        parts = jax.device_get(batches)
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: self.count], *parts)

    def program(self, task: Task) -> Any:
        """The jitted function of the shared arguments and one batch."""
        return _program(task, self.mesh)

    def sharding(self, *axes: str) -> Sharding:
        """That of a batch for the axis "chains", and of shared arrays for none."""
        if self.mesh.size == 1:
            return jax.sharding.make_single_device_sharding(self.mesh.devices[0])
        return NamedSharding(self.mesh, PartitionSpec(*axes))

    def _placed(self, tree: Any, *axes: str) -> Any:
        def place(leaf: Any) -> jax.Array:
            array = np.asarray(leaf)
            return jax.make_array_from_callback(
                array.shape, self.sharding(*axes), array.__getitem__
            )

        with jax.enable_x64(self.float64):
            if self.mesh.is_multi_process:
                return jax.tree.map(place, tree)
            return jax.device_put(tree, self.sharding(*axes))


def lay_out(
    task: Task, shared: Any, chain: Any, count: int, *, float64: bool, calls_host: bool = False
) -> Layout:
    """The layout of `count` chains, with batches as wide as XLA's plan and the memory allow.

    Args:
        task, shared: The program that needs the most memory, and what its chains share.
        chain: The arrays of one chain, or their shapes.
        count: The number of chains.
        float64: Whether to enable 64-bit types.
        calls_host: Whether the task holds a host callback. Its chains then stay on one device, so
            that they share its calls.
    """
    chosen = devices.chosen_device() or (jax.local_devices()[0] if calls_host else None)
    mesh = Mesh(np.array([chosen] if chosen else jax.devices()), ("chains",))
    threads = 1 if calls_host or mesh.size > 1 else min(devices.cores(), count)
    share = -(-count // (threads * mesh.size))
    layout = Layout(count, share, threads, mesh, float64)
    if not task.side_by_side:
        return layout

    leaves, structure = jax.tree.flatten((shared, chain))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)

    def plan(width: int) -> int:
        return _planned_bytes(task, replace(layout, width=width), structure, shapes)

    room = devices.memory_room() // threads
    if mesh.is_multi_process:
        room = int(-devices.largest_on_any_host(-room))
    return replace(layout, width=devices.batch_width(share, devices.tree_bytes(chain), plan, room))


def map_chains(
    function: ChainFunction,
    shared: Any,
    chains: Any,
    *,
    batched: bool | None = None,
    float64: bool = False,
    scalar_loop: bool = False,
) -> Any:
    """`function(shared, chain)` for each chain along the first axis of `chains`, as NumPy.

    Args:
        function, shared, chains: As in `Task`.
        batched: Whether the chains run side by side, as they do on an accelerator by default.
        float64: Whether 64-bit types are enabled during the call.
        scalar_loop: Whether `function` is best run as one kernel if it has a CPU core to itself.
    """
    side_by_side = devices.is_batched(batched)
    task = Task(function, side_by_side, scalar_loop and devices.on_cpu() and not side_by_side)
    count = len(jax.tree.leaves(chains)[0])
    shared = jax.tree.map(np.asarray, shared)
    first = jax.tree.map(lambda leaf: np.asarray(leaf[0]), chains)
    layout = lay_out(task, shared, first, count, float64=float64)
    return layout.fetch(layout.map(task, [layout.share(shared)], layout.put(chains)))


@cache
def _program(task: Task, mesh: Mesh) -> Any:
    function = task.on_batch
    if mesh.size > 1:
        split = PartitionSpec("chains")
        function = jax.shard_map(
            partial(_on_shard, task),
            mesh=mesh,
            in_specs=(PartitionSpec(), split),
            out_specs=split,
            check_vma=False,
        )
    options: dict[str, Any] | None = WITHOUT_AUTOTUNING
    if mesh.devices[0].platform == "cpu":
        # Each core has its own batch, so XLA need not divide one among them.
        options = FOR_ONE_KERNEL if task.is_fused else FOR_ONE_THREAD if task.side_by_side else None
    return jax.jit(function, donate_argnums=1 if task.donates else (), compiler_options=options)


def _on_shard(task: Task, shared: Any, chains: Any) -> Any:
    """JAX 0.11 crashes if `shard_map` reads an empty argument, so each device makes its own."""

    def remade_if_empty(leaf: Any) -> Any:
        return leaf if leaf.size else jnp.zeros(leaf.shape, leaf.dtype)

    return task.on_batch(*jax.tree.map(remade_if_empty, (shared, chains)))


@lru_cache(maxsize=256)
def _planned_bytes(task: Task, layout: Layout, structure: Any, shapes: tuple[Any, ...]) -> int:
    """The program that this compiles is the one that `Layout.map` then finds."""
    shared, chain = jax.tree.unflatten(structure, shapes)

    def as_shared(leaf: Any) -> Any:
        return leaf.update(sharding=layout.sharding())

    def as_batch(leaf: Any) -> Any:
        shape = (layout.width * layout.mesh.size, *leaf.shape)
        return leaf.update(shape=shape, sharding=layout.sharding("chains"))

    with jax.enable_x64(layout.float64):
        arguments = jax.tree.map(as_shared, shared), jax.tree.map(as_batch, chain)
        return devices.planned_bytes(layout.program(task).lower(*arguments).compile())


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="maximin_jax")
