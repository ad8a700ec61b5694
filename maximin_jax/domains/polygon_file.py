"""Reading an outline: GeoJSON, or a table of vertices."""

from collections.abc import Sequence
from typing import Any

from maximin_jax.io.atomic import PathLike
from maximin_jax.io.reader import read_table
from maximin_jax.io.text import format_of, read_json


def read_polygon(path: PathLike, names: Sequence[str] = ()) -> tuple[Any, tuple[str, ...]]:
    """What `Domain.from_polygon` takes: the outline, and the names of its two coordinates."""
    if names and len(names) != 2:
        raise ValueError(f"A polygon has two coordinates, not {len(names)}; give two names.")
    if format_of(path) in (".geojson", ".json"):
        return read_json(path), tuple(names) or ("x", "y")
    table = read_table(path, names)
    names = names or table.variable_names()
    if len(names) != 2:
        raise ValueError(
            f"{path} has the columns of numbers {', '.join(names)}, and a polygon needs two; "
            "name the two as inputs (--inputs)."
        )
    return table.numbers(names).to_numpy(), tuple(names)
