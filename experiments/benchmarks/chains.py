"""Steps a second of `mx.anneal` against the number of chains, on whatever device JAX finds.

    python -m experiments.benchmarks.chains [--only 8-D/400] [--chains 1 100 10000]

It needs no compiler and writes no file. The rate counts the steps of all the chains, without
compilation and setting up.
"""

import time

import maximin_jax as mx
from experiments import common

CASES = ("triangle/100", "8-D/400")
FEWEST_STEPS = 64


def rate(domain, n, chains, batched, seconds):
    """Steps a second, from a run that is lengthened until it takes about `seconds`."""

    def timed(steps):
        began = time.perf_counter()
        mx.anneal(domain, n, steps=steps, chains=chains, batched=batched, progress=False)
        return time.perf_counter() - began

    timed(1)  # Compiles.
    setting_up, steps = timed(1), FEWEST_STEPS
    while (stepping := timed(steps) - setting_up) < max(seconds / 2, setting_up):
        steps *= 4
    return chains * steps / stepping


def main(arguments=None):
    parser = common.parser(__doc__, CASES)
    parser.add_argument("--chains", type=int, nargs="+", default=[1, 8, 64, 512, 4096])
    parser.add_argument("--seconds", type=float, default=2, help="for each measurement")
    options = parser.parse_args(arguments)
    counts, seconds = ([2], 0.01) if options.quick else (options.chains, options.seconds)
    print(common.machine())
    print(f"{'case':<14}{'chains':>8}{'batched, steps/s':>20}{'looped, steps/s':>20}")
    for case in options.only[:1] if options.quick else options.only:
        make, n = common.CASES[case]
        domain = make()
        for chains in counts:
            rates = (rate(domain, n, chains, batched, seconds) for batched in (True, False))
            print(f"{case:<14}{chains:>8}", *(f"{each:>19,.0f}" for each in rates), flush=True)


if __name__ == "__main__":
    main()
