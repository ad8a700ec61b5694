"""The kernels that a step of `Kernel.run` launches on an H100, counted in its compiled program.

Nothing is run or timed. `make benchmark-gpu` prints the first cases where there is no GPU.
"""

import jax
import jax.numpy as jnp

import maximin_jax as mx
from experiments import common
from experiments.benchmarks import h100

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


def main(arguments=None):
    parser = common.parser(__doc__, CASES)
    parser.add_argument("--algorithms", type=int, nargs="+", default=[3, 1, 2])
    options = parser.parse_args(arguments)
    print(
        f"Compiled for an H100 by JAX {jax.__version__}, with {CHAINS} chains. Nothing was timed."
    )
    print(f"{'case':<20}{'algorithm':>10}{'kernels a step':>16}{'waits':>7}")
    for case in options.only[:1] if options.quick else options.only:
        for algorithm in options.algorithms:
            counts = h100.count(compiled_chains(case, algorithm))
            kernels = counts["kernels"] / STEPS
            print(f"{case:<20}{algorithm:>10}{kernels:>16.2f}{counts['waits']:>7}", flush=True)


if __name__ == "__main__":
    main()
