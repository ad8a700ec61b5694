"""The devices that a call runs on, and how much work fits on them at once."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

# A CPU shares its memory with everything else, and gains nothing from a wider batch.
_ROOM_ON_CPU = 2**30
# The rest of an accelerator's free memory is left for fragmentation and for other programs.
_SHARE_OF_FREE_MEMORY = 0.5


def on_device(device: Any) -> AbstractContextManager[Any]:
    """A block whose calls run on `device` alone. None changes nothing."""
    if device is None:
        return nullcontext()
    if not isinstance(device, jax.Device) or device.process_index != jax.process_index():
        raise ValueError(
            f"device must be a JAX device of this process, such as jax.devices('cpu')[0], "
            f"not {device!r}."
        )
    return jax.default_device(device)


def chosen_device() -> Any:
    """The device of an enclosing `jax.default_device`, or None. Threads do not inherit it."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


def thread_pool(size: int) -> ThreadPoolExecutor:
    """Threads that compute on the device that the caller has chosen, for as long as they live."""
    device = chosen_device()
    return ThreadPoolExecutor(size, initializer=lambda: on_device(device).__enter__())


def on_cpu() -> bool:
    """Whether a program that is traced now will run on a CPU."""
    chosen = chosen_device()
    return (jax.default_backend() if chosen is None else chosen.platform) == "cpu"


def is_batched(choice: bool | None) -> bool:
    """Whether to take the accelerator's path: as chosen, or else if there is an accelerator."""
    return not on_cpu() if choice is None else bool(choice)


def cores() -> int:
    """How many threads should each run a program of their own."""
    return cpu_cores() if on_cpu() else 1


def cpu_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def largest_on_any_host(value: float) -> float:
    """The same number on every host, so that all of them take the same decision."""
    if jax.process_count() == 1:
        return value
    return float(process_allgather(np.float32(value)).max())


def memory_room() -> int:
    """The bytes that the programs under way may use on one device."""
    stats = (chosen_device() or jax.local_devices()[0]).memory_stats() or {}
    if "bytes_limit" not in stats:
        return _ROOM_ON_CPU
    return int(_SHARE_OF_FREE_MEMORY * (stats["bytes_limit"] - stats["bytes_in_use"]))


def hoards_gpu_memory() -> bool:
    """Whether JAX takes most of a GPU's memory for itself, as it does by default."""
    settings = os.environ
    is_told = (
        settings.get("XLA_PYTHON_CLIENT_PREALLOCATE") in ("false", "False", "0")
        or settings.get("XLA_PYTHON_CLIENT_ALLOCATOR", "").lower() == "platform"
        or "XLA_PYTHON_CLIENT_MEM_FRACTION" in settings
        or "XLA_CLIENT_MEM_FRACTION" in settings
    )
    return not is_told and jax.default_backend() == "gpu"


def planned_bytes(compiled: Any) -> int:
    """What XLA plans for one call of a compiled program on one device."""
    plan = compiled.memory_analysis()
    held = plan.argument_size_in_bytes + plan.output_size_in_bytes - plan.alias_size_in_bytes
    return held + plan.temp_size_in_bytes


def tree_bytes(tree: Any) -> int:
    """The size of all the arrays, or shapes of arrays, in a pytree."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def batch_width(count: int, least_bytes: int, plan: Callable[[int], int], room: int) -> int:
    """The width of the fewest equal batches of `count` items for which XLA's plan fits in `room`.

    Args:
        count: The number of items.
        least_bytes: A lower bound on what one item needs. It keeps the first program that is tried
            small enough to compile, since XLA tunes it by running its parts on the device.
        plan: Compiles the program for a width, and gives the bytes that it needs.
        room: The bytes that a batch may use. A single item is run even if it needs more.
    """
    widest = room // max(least_bytes, 1)
    while True:
        batches = -(-count // max(widest, 1))
        width = -(-count // batches)
        if width == 1 or (needed := plan(width)) <= room:
            return width
        widest = width * room // needed
