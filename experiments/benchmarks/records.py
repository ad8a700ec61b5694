"""`design` against the proven and best-known maximin distances in records.csv."""

import time
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import pandas as pd

import maximin_jax as mx
from experiments import common

DOMAINS = {
    "square": (lambda: common.cube(2), lambda x, y: 0 <= x <= 1 and 0 <= y <= 1),
    "cube": (lambda: common.cube(3), lambda *point: all(0 <= x <= 1 for x in point)),
    "disk": (
        lambda: mx.Domain([(-1, 1)] * 2, ["x1^2 + x2^2 <= 1"], scale="raw"),
        lambda x, y: x * x + y * y <= 1,
    ),
    "right_triangle": (common.triangle, lambda x, y: 0 <= y <= x <= 1),
}


def beats_exactly(points, inside, record):
    """In rational arithmetic: all points are inside, and all pairs are beyond the record."""
    exact = [[Fraction(x) for x in point] for point in points.tolist()]
    # Records are rounded, so a new one must clear them by more than that.
    limit = (Fraction(record) * (1 + Fraction(1, 10**9))) ** 2
    return all(inside(*point) for point in exact) and all(
        sum((a - b) ** 2 for a, b in zip(*pair, strict=True)) > limit
        for pair in combinations(exact, 2)
    )


def main(arguments=None):
    parser = common.parser(__doc__, DOMAINS)
    parser.add_argument("--efforts", nargs="+", default=["default", "thorough"])
    parser.add_argument("--sizes", nargs=2, type=int, default=(2, 400), metavar=("LOW", "HIGH"))
    options = parser.parse_args(arguments)
    records = pd.read_csv(Path(__file__).with_name("records.csv"))
    records = records[records.domain.isin(options.only) & records.n.between(*options.sizes)]
    rows = []
    for record in (records[:1] if options.quick else records).itertuples():
        make, inside = DOMAINS[record.domain]
        for effort in ["quick"] if options.quick else options.efforts:
            began = time.perf_counter()
            design = mx.design(make(), record.n, effort=effort)
            seconds, shortfall = time.perf_counter() - began, 1 - design.delta / record.delta
            rows.append(
                {
                    **{"effort": effort, "domain": record.domain, "n": record.n},
                    **{"delta": design.delta, "shortfall": float(f"{shortfall:.3g}")},
                }
            )
            print(*rows[-1].values(), f"{seconds:.1f} s", flush=True)
            if not options.quick and beats_exactly(design.points, inside, record.delta):
                design.save(common.RESULTS / f"record_{record.domain}_{record.n}_{effort}.csv")
    table = common.record(rows, ["effort", "domain", "n"], "records", options.quick, 12)
    sizes = pd.cut(table.n, [0, 30, 150, 400])
    figures = {"cases": "size", "within 1e-6": lambda gap: (gap < 1e-6).sum(), "worst": "max"}
    print(table.groupby(["effort", sizes], observed=True).shortfall.agg(**figures))


if __name__ == "__main__":
    main()
