"""What the studies share: their arguments, the paper's domains, and the results folder."""

import argparse
import os
from pathlib import Path

import jax

import maximin_jax as mx

RESULTS = Path(__file__).parent / "results"


def triangle():
    return mx.Domain({"x1": (0, 1), "x2": (0, 1)}, constraints=["x1 > x2"])


def cube(dimension):
    return mx.Domain([(0, 1)] * dimension)


CASES = {
    "triangle/100": (triangle, 100),
    "square/100": (lambda: cube(2), 100),
    "5-D/250": (lambda: cube(5), 250),
    "8-D/400": (lambda: cube(8), 400),
}


def parser(description, parts=None):
    arguments = argparse.ArgumentParser(description=description.splitlines()[0])
    arguments.add_argument("--quick", action="store_true", help="a tiny run that writes no file")
    if parts is not None:
        arguments.add_argument(
            "--only",
            nargs="*",
            choices=list(parts),
            default=list(parts),
            help="run these parts, and keep the stored results of the others",
        )
    return arguments


def machine():
    devices = jax.devices()
    return (
        f"JAX {jax.__version__}, {len(devices)} × {devices[0].device_kind}, {os.cpu_count()} cores"
    )


def record(rows, keys, name, quick=False, digits=5):
    """The rows as a table. Unless `quick`, they replace their like in the stored table `name`."""
    import pandas as pd  # A machine that only runs the GPU benchmark may lack it.

    table, path = pd.DataFrame(rows), RESULTS / f"{name}.csv"
    if quick:
        return table
    if path.exists():
        stored = pd.read_csv(path, keep_default_na=False, na_values=[""])
        table = pd.concat([stored, table]).drop_duplicates(keys, keep="last") if rows else stored
    if table.empty:
        return table
    table = table.sort_values(keys, ignore_index=True)
    table.to_csv(path, index=False, float_format=f"%.{digits}g")
    return table


def panels(count, width=3.8):
    from matplotlib.figure import Figure

    figure = Figure((width * count, 3.6), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def save(figure, name, quick):
    if not quick:
        figure.savefig(RESULTS / f"{name}.png", dpi=100)
