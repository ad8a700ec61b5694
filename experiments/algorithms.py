"""The paper's Figures 1 to 3: its three algorithms on three cubes, with its log schedule."""

import maximin_jax as mx
from experiments import common

CUBES = ("square/100", "5-D/250", "8-D/400")


def main(arguments=None):
    parser = common.parser(__doc__, CUBES)
    parser.add_argument("--algorithms", nargs="+", type=int, default=[1, 2, 3])
    options = parser.parse_args(arguments)
    chains, steps = (2, 200) if options.quick else (100, 10**6)
    rows = []
    for case in options.only[:1] if options.quick else options.only:
        domain, n = common.CASES[case]
        for algorithm in options.algorithms:
            study = mx.anneal(
                domain(), n, algorithm=algorithm, steps=steps, chains=chains, cooling="log"
            )
            rows += study.to_frame().assign(case=case, algorithm=algorithm).to_dict("records")
    table = common.record(rows, ["case", "algorithm", "chain"], "algorithms", options.quick)
    print(table.groupby(["case", "algorithm"]).delta.agg(["mean", "sem", "min", "max"]))

    cases = [case for case in CUBES if case in set(table.case)]
    figure, axes = common.panels(len(cases))
    for case, ax in zip(cases, axes, strict=True):
        groups = table[table.case == case].groupby("algorithm").delta
        mx.plots.plot_boxes({f"Algorithm {number}": d.to_numpy() for number, d in groups}, ax)
        ax.set_title(case)
    common.save(figure, "algorithms", options.quick)


if __name__ == "__main__":
    main()
