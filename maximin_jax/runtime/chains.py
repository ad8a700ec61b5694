"""Applying a pure function of one chain to many chains, on every core, device and host."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from maximin_jax.runtime.fusion import FOR_ONE_KERNEL, FOR_ONE_THREAD, as_one_kernel

ChainFunction = Callable[[Any, Any], Any]

# What the chains that run side by side may hold.
_BATCH_BYTES_ON_CPU, _BATCH_BYTES = 2**28, 2**30


def map_chains(
    function: ChainFunction,
    shared: Any,
    chains: Any,
    *,
    batched: bool | None = None,
    float64: bool = False,
    scalar_loop: bool = False,
    calls_host: bool = False,
    chain_bytes: int = 1,
) -> Any:
    """`function(shared, chain)` for each chain along the first axis of `chains`, as NumPy.

    Args:
        function: a module-level function, so that its compiled form is found again.
        batched: whether the chains run side by side under vmap, as an accelerator wants and as they
            do on one by default. A CPU core is fastest on one chain at a time.
        float64: whether 64-bit types are enabled during the call.
        scalar_loop: whether `function` is a long loop of tiny steps, best run as one CPU kernel.
        calls_host: whether it holds a host callback, which is then batched across the chains.
        chain_bytes: the working memory of one chain, which limits how many run at once.
    """
    count = len(jax.tree.leaves(chains)[0])
    sharded = jax.device_count() > 1 and not calls_host
    workers = jax.device_count() if sharded else 1 if calls_host else min(cores(), count)
    batched = is_batched(batched) or calls_host
    room = _BATCH_BYTES_ON_CPU if on_cpu() else _BATCH_BYTES
    width = max(1, room // chain_bytes) if batched else 1
    body = _Body(function, width, scalar_loop and on_cpu() and not batched)
    each = -(-count // workers)
    padded = jax.tree.map(lambda leaf: np.resize(leaf, (each * workers, *leaf.shape[1:])), chains)

    def run_share(worker: int) -> Any:
        share = jax.tree.map(lambda leaf: leaf[worker * each : (worker + 1) * each], padded)
        with jax.enable_x64(float64):  # threads do not inherit it
            return jax.tree.map(np.asarray, _compiled(body, None)(shared, share))

    if sharded:
        with jax.enable_x64(float64):
            parts = [_run_sharded(body, shared, padded)]
    else:
        # XLA leaves the other cores idle on such loops, so each gets a thread.
        others = [_threads().submit(run_share, worker) for worker in range(1, workers)]
        parts = [run_share(0), *(other.result() for other in others)]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def is_batched(choice: bool | None) -> bool:
    """Whether to take the accelerator's path: as chosen, or else if there is an accelerator."""
    return not on_cpu() if choice is None else bool(choice)


def attempt_widths(retries: int, calls_host: bool) -> tuple[int, int]:
    """How many pairs, and how many places, a rejection loop should try at a time.

    A chain that has a CPU core to itself wastes every draw past the first success. Chains that run
    side by side wait for the unluckiest, so they draw many at once.
    """
    return (8, 1) if on_cpu() and not calls_host else (64, retries)


def largest_on_any_host(value: float) -> float:
    """The same number on every host, so that all of them take the same decision."""
    if jax.process_count() == 1:
        return value
    return float(process_allgather(np.float32(value)).max())


class _Body(NamedTuple):
    function: ChainFunction
    width: int
    fused: bool

    def run(self, shared: Any, chains: Any) -> Any:
        one = partial(as_one_kernel(self.function) if self.fused else self.function, shared)
        if self.width >= len(jax.tree.leaves(chains)[0]) and self.width > 1:
            return jax.vmap(one)(chains)
        return jax.lax.map(one, chains, batch_size=self.width if self.width > 1 else None)


@cache
def _compiled(body: _Body, mesh: Mesh | None) -> ChainFunction:
    def run(shared: Any, chains: Any) -> Any:
        if mesh is None:
            return body.run(shared, chains)
        split = PartitionSpec("chains")
        on_each_device = jax.shard_map(
            body.run,
            mesh=mesh,
            in_specs=(PartitionSpec(), split),
            out_specs=split,
            check_vma=False,
        )
        return on_each_device(shared, chains)

    # Each core has its own share of the chains, so XLA need not divide a batch among them.
    options = FOR_ONE_KERNEL if body.fused else FOR_ONE_THREAD if body.width > 1 else None
    return jax.jit(run, compiler_options=options if on_cpu() else None)


def _run_sharded(body: _Body, shared: Any, chains: Any) -> Any:
    mesh = Mesh(np.array(jax.devices()), ("chains",))

    def place(spec: PartitionSpec, leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        return jax.make_array_from_callback(
            array.shape, NamedSharding(mesh, spec), array.__getitem__
        )

    shared = jax.tree.map(partial(place, PartitionSpec()), shared)
    chains = jax.tree.map(partial(place, PartitionSpec("chains")), chains)
    result = _compiled(body, mesh)(shared, chains)
    if jax.process_count() > 1:
        return process_allgather(result, tiled=True)
    return jax.tree.map(np.asarray, result)


def cores() -> int:
    if not on_cpu():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="maximin_jax")
