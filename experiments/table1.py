"""The paper's Table 1: four ways to put 100 points in a triangle, 100 times each."""

import numpy as np

import maximin_jax as mx
from experiments import common


def main(arguments=None):
    quick = common.parser(__doc__).parse_args(arguments).quick
    triangle, keys = common.triangle(), range(2 if quick else 100)

    def row(method, designs):
        deltas = np.array([mx.score(triangle, points).delta for points in designs])
        sizes = [len(points) for points in designs]
        spread = {"variance": deltas.var(), "min": deltas.min(), "max": deltas.max()}
        counts = {"fewest points": min(sizes), "most points": max(sizes)}
        return {"method": method, "mean": deltas.mean(), **spread, **counts}

    def lhs(**options):
        return [mx.baselines.truncated_lhs(triangle, 100, key, **options) for key in keys]

    def annealed(batched):
        steps = 1000 if quick else 10**6
        return mx.anneal(triangle, 100, steps=steps, chains=len(keys), batched=batched).points

    rows = [
        row("uniform", [mx.baselines.uniform(triangle, 100, key) for key in keys]),
        row("truncated LHS", lhs()),
        row("truncated LHS, 1,000 swaps", lhs(steps=1000)),
        row("Sobol'", [mx.baselines.sobol(triangle, 100, scramble=False)]),
        row("Sobol', scrambled", [mx.baselines.sobol(triangle, 100, key) for key in keys]),
        row("Algorithm 3", annealed(batched=False)),
        row("Algorithm 3, batched step", annealed(batched=True)),
    ]
    print(common.record(rows, ["method"], "table1", quick).to_string(index=False))


if __name__ == "__main__":
    main()
