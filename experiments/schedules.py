"""The log and √t cooling schedules of Algorithm 3 over a range of T0."""

import maximin_jax as mx
from experiments import common
from maximin_jax.annealing.schedules import uniform_delta

CASES = ("triangle/100", "5-D/250", "8-D/400")


def main(arguments=None):
    options = common.parser(__doc__, CASES).parse_args(arguments)
    fractions = (0.01, 1) if options.quick else (1e-4, 1e-3, 0.01, 0.1, 1)
    rows = []
    for case in options.only[:1] if options.quick else options.only:
        make, n = common.CASES[case]
        domain, steps = make(), 200 if options.quick else 10**6
        for cooling in ("log", "sqrt"):
            for fraction in fractions:
                t0 = fraction * uniform_delta(domain.space, n)
                delta = mx.anneal(domain, n, steps=steps, chains=8, cooling=cooling, t0=t0).delta
                figures = {"mean": delta.mean(), "deviation": delta.std(ddof=1)}
                rows.append({"case": case, "cooling": cooling, "fraction": fraction, **figures})
    table = common.record(rows, ["case", "cooling", "fraction"], "schedules", options.quick)
    print(table.pivot(index=["case", "cooling"], columns="fraction", values="mean"))

    cases = [case for case in CASES if case in set(table.case)]
    figure, axes = common.panels(len(cases))
    for case, ax in zip(cases, axes, strict=True):
        for cooling, part in table[table.case == case].groupby("cooling"):
            ax.errorbar(part.fraction, part["mean"], part.deviation, marker="o", label=cooling)
        ax.set(title=case, xscale="log", xlabel="T0 / median uniform δ", ylabel="mean δ")
        ax.legend(title="cooling")
    common.save(figure, "schedules", options.quick)


if __name__ == "__main__":
    main()
