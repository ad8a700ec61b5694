"""The kernels that a step of `Kernel.run` launches on an H100, counted in its compiled program.

Nothing is run or timed. `make benchmark-gpu` prints the first cases where there is no GPU.
"""

import jax
import jax.numpy as jnp

import maximin_jax as mx
from experiments import common
from experiments.benchmarks import h100
from maximin_jax.runtime.devices import planned_bytes, tree_bytes

CHAINS = 256
STEPS = 100_000


def cut_cube(dimension):
    """A cube that is cut by a plane and by a sphere."""
    names = [f"x{axis + 1}" for axis in range(dimension)]
    plane = f"{' + '.join(names)} < {dimension / 2}"
    sphere = f"{' + '.join(f'{name}^2' for name in names)} < {dimension / 3}"
    return mx.Domain([(0, 1)] * dimension, [plane, sphere])


def ball(dimension):
    return mx.Domain([(0, 1)] * dimension, indicator=lambda x: jnp.sum(x**2) < dimension / 4)


CASES = common.CASES | {
    "cut 5-D/250": (lambda: cut_cube(5), 250),
    "cut 8-D/400": (lambda: cut_cube(8), 400),
    "indicator 4-D/200": (lambda: ball(4), 200),
    "indicator 8-D/400": (lambda: ball(8), 400),
}


def compiled_chains(case, algorithm, chains=CHAINS):
    """A user's `jit(vmap(kernel.run))` as a machine with an H100 would compile it."""
    make, n = CASES[case]
    with h100.as_on_gpu():
        kernel = mx.annealing.build_kernel(make(), n, algorithm=algorithm)
    keys = jax.random.split(jax.random.key(0), chains)
    return h100.compile_for_h100(jax.vmap(lambda key: kernel.run(key, STEPS)), keys)


def memory_over_state(compiled):
    """The bytes that XLA plans for such a program, over those of its chains' states."""
    return planned_bytes(compiled) / tree_bytes(compiled.out_info.state)


def main(arguments=None):
    parser = common.parser(__doc__, CASES)
    parser.add_argument("--algorithms", type=int, nargs="+", default=[3, 1, 2])
    parser.add_argument("--chains", type=int, default=CHAINS)
    options = parser.parse_args(arguments)
    print(f"{options.chains:,} chains, compiled for an H100 by JAX {jax.__version__}, and not run.")
    print(f"{'case':<20}{'algorithm':>10}{'kernels a step':>16}{'waits':>7}{'memory / state':>16}")
    for case in options.only[:1] if options.quick else options.only:
        for algorithm in options.algorithms:
            compiled = compiled_chains(case, algorithm, options.chains)
            counts = h100.count(compiled)
            kernels, memory = counts["kernels"] / STEPS, memory_over_state(compiled)
            row = f"{case:<20}{algorithm:>10}{kernels:>16.2f}{counts['waits']:>7}{memory:>16.2f}"
            print(row, flush=True)


if __name__ == "__main__":
    main()
