"""Matching cells to names by where they stand on the page."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

Span = tuple[int, int]


def columns_by_position(
    titles: Sequence[Span], rows: Sequence[Sequence[Span]]
) -> list[list[int]] | None:
    """The name above each cell, if the cells form bands that match the names beyond doubt."""
    bands = _merged(sorted({span for row in rows for span in row}))
    owners = _owners(bands, titles)
    if owners is None or not (_are_padded(titles) or _share_edges(bands, titles)):
        return None
    ends = [end for _, end in bands]
    found = [[owners[bisect_left(ends, end)] for _, end in row] for row in rows]
    return found if all(len(set(columns)) == len(columns) for columns in found) else None


def _are_padded(titles: Sequence[Span]) -> bool:
    """Cells with single spaces between them can line up by chance."""
    return all(start - end > 1 for (_, end), (start, _) in pairwise(titles))


def _share_edges(bands: Sequence[Span], titles: Sequence[Span]) -> bool:
    """Whether every name has a band flush with it. A comment mark may shift the first."""
    pairs = list(zip(bands, titles, strict=False))[1:]
    is_flush = any(all(band[side] == title[side] for band, title in pairs) for side in (0, 1))
    return len(bands) == len(titles) and is_flush


def _owners(bands: Sequence[Span], titles: Sequence[Span]) -> list[int] | None:
    """The name that each band belongs to, if that is beyond doubt."""
    starts = [start for start, _ in titles]
    ends = [end for _, end in titles]
    over = [list(range(bisect_right(ends, a), bisect_left(starts, b))) for a, b in bands]
    if len(bands) == len(titles):
        # A name at the left of its column need not reach numbers at the right.
        return list(range(len(bands))) if all(o in ([], [j]) for j, o in enumerate(over)) else None
    owners = [found[0] for found in over if len(found) == 1]
    return owners if len(set(owners)) == len(bands) else None


def _merged(spans: Sequence[Span]) -> list[Span]:
    bands: list[Span] = []
    for start, end in spans:
        if bands and start < bands[-1][1]:
            bands[-1] = bands[-1][0], max(end, bands[-1][1])
        else:
            bands.append((start, end))
    return bands


def spans(cell: re.Pattern[str], line: str, tab_stop: int) -> list[Span]:
    """Where each cell is on the page."""
    if "\t" not in line:
        return [found.span() for found in cell.finditer(line)]
    places = [0]
    for character in line:
        places.append(places[-1] + (tab_stop - places[-1] % tab_stop if character == "\t" else 1))
    return [(places[found.start()], places[found.end()]) for found in cell.finditer(line)]
