"""Holding a user's collection against a limit before it is unfolded.

A range, a generator or a broadcast array takes no room until a list or an array is made of it.
"""

from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any


def is_longer(values: Any, most: int) -> bool:
    """Whether `values` has a length, and that is above `most`."""
    try:
        return isinstance(values, Sized) and len(values) > most
    except OverflowError:  # A range may be longer than len() can say.
        return True
    except TypeError:  # An array with no axes.
        return False


def has_more_rows(points: Any, most: int) -> bool:
    """`is_longer` for a table, which may be a dict of columns."""
    columns = points.values() if isinstance(points, Mapping) else [points]
    return any(is_longer(column, most) for column in columns)


def up_to_excess(values: Iterable[Any], most: int) -> list[Any]:
    """The values, cut off after the first that is one too many."""
    return list(islice(values, most + 1))
