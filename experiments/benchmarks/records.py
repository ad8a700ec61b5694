"""`design` against the proven and best-known values in records.csv.

A record is δ in raw units; for "cover" the covering radius, and for "latin" δ² on the grid 0 to
n − 1. The polygons' outlines are not ours to keep: --polygons names a JSON file that maps each name
to its "outer" ring and its "holes".
"""

import json
import time
import warnings
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import pandas as pd
import shapely

import maximin_jax as mx
from experiments import common

FAMILIES = {
    **{family: {} for family in ("packing", "large", "polygon", "sphere")},
    "cover": {"criterion": "minimax"},
    "latin": {"latin": True},
}
EXACT_TESTS = {
    "square": lambda x, y: 0 <= x <= 1 and 0 <= y <= 1,
    "cube": lambda *point: all(0 <= x <= 1 for x in point),
    "disk": lambda x, y: x * x + y * y <= 1,
    "right_triangle": lambda x, y: 0 <= y <= x <= 1,
}
DESIGNS = common.RESULTS / "record_designs"


def round_domain(dimension, relation):
    squares = " + ".join(f"x{axis + 1}^2" for axis in range(dimension))
    return mx.Domain([(-1, 1)] * dimension, f"{squares} {relation} 1", scale="raw")


def make_domain(name, outlines):
    if name in outlines:
        with warnings.catch_warnings(action="ignore"):  # Some look like degrees, and are not.
            polygon = shapely.Polygon(outlines[name]["outer"], outlines[name]["holes"])
            return mx.Domain.from_polygon(polygon)
    if name == "equilateral_triangle":
        return mx.Domain.from_polygon([(0, 0), (1, 0), (0.5, 0.75**0.5)])
    if name == "right_triangle":
        return common.triangle()
    kind = name.rstrip("0123456789")
    dimension = int(name.removeprefix(kind) or 2 + (kind == "cube"))
    if kind in ("square", "cube"):
        return common.cube(dimension)
    return round_domain(dimension, "==" if kind == "sphere" else "<=")


def in_outline(outline):
    """An exact test of a polygon with holes, whose edges count as inside."""
    rings = [
        [tuple(map(Fraction, v)) for v in ring] for ring in (outline["outer"], *outline["holes"])
    ]
    edges = [edge for ring in rings for edge in zip(ring, ring[1:] + ring[:1], strict=True)]

    def inside(x, y):
        crossings = 0
        for (x0, y0), (x1, y1) in edges:
            side = (x1 - x0) * (y - y0) - (x - x0) * (y1 - y0)
            if side == 0 and (x - x0) * (x - x1) <= 0 and (y - y0) * (y - y1) <= 0:
                return True
            crossings += (y0 > y) != (y1 > y) and (side > 0) == (y1 > y0)
        return crossings % 2 == 1

    return inside


def beats_exactly(points, inside, record):
    """In rational arithmetic: all points are inside, and all pairs are beyond the record."""
    exact = [[Fraction(x) for x in point] for point in points.tolist()]
    # Records are rounded, so a new one must clear them by more than that.
    limit = (Fraction(record) * (1 + Fraction(1, 10**9))) ** 2
    return all(inside(*point) for point in exact) and all(
        sum((a - b) ** 2 for a, b in zip(*pair, strict=True)) > limit
        for pair in combinations(exact, 2)
    )


def share_of(case, design):
    if case.family == "cover":
        return case.record / design.fill_distance
    return design.delta / (
        case.record**0.5 / (case.n - 1) if case.family == "latin" else case.record
    )


def keep_if_record(case, design, outlines):
    """Keep the best design that beats the listed value."""
    inside = (
        in_outline(outlines[case.domain]) if case.domain in outlines else EXACT_TESTS[case.domain]
    )
    path = DESIGNS / f"{case.domain}_{case.n}.csv"
    kept = mx.score(design.domain, pd.read_csv(path)).delta if path.exists() else 0
    if design.delta > kept * (1 + 1e-9) and beats_exactly(design.points, inside, case.record):
        design.save(path)


def main(arguments=None):
    parser = common.parser(__doc__, FAMILIES)
    parser.add_argument("--polygons", type=Path, help="the file of outlines")
    parser.add_argument("--efforts", nargs="+", default=["default"])
    parser.add_argument("--cases", nargs="+", metavar="DOMAIN/N", help="run only these")
    options = parser.parse_args(arguments)
    outlines = json.loads(options.polygons.read_text()) if options.polygons else {}
    cases = pd.read_csv(Path(__file__).with_name("records.csv"))
    cases = cases[cases.family.isin(options.only) & ((cases.family != "polygon") | bool(outlines))]
    if options.cases:
        cases = cases[(cases.domain + "/" + cases.n.astype(str)).isin(options.cases)]
    keys = ["effort", "family", "domain", "n"]
    table = common.record([], keys, "records", options.quick, 9)
    for case in (cases[:1] if options.quick else cases).itertuples():
        for effort in ["quick"] if options.quick else options.efforts:
            began, domain = time.perf_counter(), make_domain(case.domain, outlines)
            design = mx.design(domain, case.n, effort=effort, **FAMILIES[case.family])
            if not design.finished:
                raise SystemExit(f"Stopped by {design.stopped_by}.")
            row = dict(zip(keys, (effort, case.family, case.domain, case.n), strict=True))
            row |= {
                "share": share_of(case, design),
                "seconds": round(time.perf_counter() - began, 1),
            }
            print(*row.values(), flush=True)
            table = common.record([row], keys, "records", options.quick, 9)
            if not options.quick and case.family in ("packing", "polygon") and row["share"] > 1:
                keep_if_record(case, design, outlines)
    figures = {
        "cases": ("share", "size"),
        "within 1e-6": ("share", lambda shares: (shares > 1 - 1e-6).sum()),
        **{name: ("share", how) for name, how in (("worst", "min"), ("median", "median"))},
        "most seconds": ("seconds", "max"),
    }
    print(table.groupby(["effort", "family"]).agg(**figures).to_string())


if __name__ == "__main__":
    main()
