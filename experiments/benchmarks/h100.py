"""Compiling a JAX program for an NVIDIA H100 on a machine that has none, and counting its launches.

It needs JAX's CUDA plugin and ptxas, which `make` installs in build/cuda. Nothing can be run.
"""

import re
from collections import Counter
from unittest import mock

import jax
from jax.experimental import topologies

# The figures of XLA's own description of the card, h100_sxm.txtpb.
CARD = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 49_152,
    "shared_memory_per_block_optin": 232_448,
    "shared_memory_per_core": 233_472,
    "registers_per_core_limit": 65_536,
    "registers_per_block_limit": 65_536,
    "core_count": 132,
    "fpus_per_core": 128,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65_535,
    "block_dim_limit_z": 65_535,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 52_428_800,
    "device_memory_size": 84_942_979_072,
    "clock_rate_ghz": 1.98,
    "cuda_compute_capability": "{ major: 9 }",
}
TARGET = f"""
    gpu_device_info {{ {" ".join(f"{name}: {value}" for name, value in CARD.items())} }}
    platform_name: "CUDA"
    dnn_version_info {{ major: 9 minor: 10 }}
    device_description_str: "NVIDIA H100 80GB HBM3"
"""
# Operations that only name or rearrange buffers. Any other counts as a launch.
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}


def as_on_gpu():
    """A block in which the package builds and traces what it would on a GPU."""
    return mock.patch("jax.default_backend", lambda: "gpu")


def compile_for_h100(function, *arguments, **options):
    """The compiled program, for arrays or their shapes. `options` are those of `jax.jit`."""
    jax.devices()  # This loads the plugin.
    topology = topologies.get_topology_desc("h100", "cuda", target_config=TARGET, topology="1x1x1")
    card = jax.sharding.make_single_device_sharding(topology.devices[0])
    shapes = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=card), arguments
    )
    jax.clear_caches()  # A trace that was made for the CPU would be found again.
    with as_on_gpu():
        return jax.jit(function, **options).lower(*shapes).compile()


def count(compiled):
    """How many `kernels` one call launches, and how many times it `waits` for the host.

    A branch waits, and so does each pass of a loop whose length XLA does not know. Such a loop
    counts as one pass, and a branch with all of its sides. A callback waits too.
    """
    computations = _computations(compiled.as_text())

    def visit(name):
        total = Counter()
        for line in computations[name]:
            operation = re.search(r" = .*?[\]})] ([a-z\-]+)\(", line)[1]
            if operation == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
                passes = int(known[1]) if known else 1
                body = visit(re.search(r"body=%([\w.\-]+)", line)[1])
                total.update({key: passes * value for key, value in body.items()})
                total["waits"] += not known
            elif operation == "conditional":
                sides = re.search(r"(branch_computations|true_computation)=(.*)", line)[2]
                for side in re.findall(r"%([\w.\-]+)", sides):
                    total.update(visit(side))
                total["waits"] += 1
            elif operation == "call":
                total.update(visit(re.search(r"to_apply=%([\w.\-]+)", line)[1]))
            elif operation not in FREE:
                total["kernels"] += 1
                total["waits"] += "callback" in line.partition("metadata=")[0]
        return total

    return visit("ENTRY")


def _computations(text):
    """The lines of each computation in a module's text, by name."""
    found, lines = {}, []
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?%([\w.\-]+) \(.*\{$", line):
            lines = found["ENTRY" if header[1] else header[2]] = []
        elif line.startswith("  "):
            lines.append(line)
    return found
