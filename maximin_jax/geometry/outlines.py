"""The boundary of a region of the plane as closed rings of segments, with the inside on the left.

An interval of a line is a ring of two vertices, with a second coordinate of 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maximin_jax.geometry.distances import kd_tree, unit
from maximin_jax.geometry.feasible import FeasibleSet
from maximin_jax.geometry.polytope import Polytope

Test = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Tuning:
    # A boundary without a formula is traced on a grid, in the plane and on a line.
    grid: int = 257
    line_grid: int = 2**14 + 1
    bisections: int = 36
    # A test that takes longer for one point, in seconds, would make that a wait.
    dearest_test: float = 2e-6
    # Segments are halved until the boundary is this near, which also leads them into its corners.
    tolerance: float = 1e-6
    halvings: int = 40
    most_segments: int = 30_000
    # In lengths of a segment, how far from its middle the boundary is sought: nearest first.
    reaches: tuple[float, ...] = (0.1, 0.6, 2, 6)
    # To find the nearest, segments are cut to this share of their sum, and so many are tried.
    longest_part: float = 1 / 1024
    parts_tried: int = 6


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Outline:
    """If it is not `exact`, its vertices lie on a curved boundary, and its segments near it."""

    rings: Sequence[np.ndarray]
    exact: bool

    @cached_property
    def starts(self) -> np.ndarray:
        return np.vstack(self.rings)

    @cached_property
    def following(self) -> np.ndarray:
        """The number of the vertex at which each segment ends."""
        ends = np.cumsum([len(ring) for ring in self.rings])
        following = np.arange(1, ends[-1] + 1)
        following[ends - 1] = np.append(0, ends[:-1])
        return following

    @cached_property
    def steps(self) -> np.ndarray:
        return self.starts[self.following] - self.starts

    @property
    def area(self) -> float:
        return float(np.sum(self.starts * _to_the_right(self.steps)) / 2)

    def simplified(self, tolerance: float) -> "Outline":
        """With as few of its vertices as keep it within `tolerance`."""
        import shapely

        def simpler(ring: np.ndarray) -> np.ndarray:
            line = shapely.simplify(shapely.linearrings(ring), tolerance)
            return shapely.get_coordinates(line)[:-1]

        return Outline([simpler(ring) if len(ring) > 4 else ring for ring in self.rings], False)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The closest point of the outline to each point, and its segment's outward normal."""
        tree, segments = self._index
        tried = segments[tree.query(points, k=TUNING.parts_tried)[1]]
        offsets, steps = points[:, None] - self.starts[tried], self.steps[tried]
        along = np.clip((offsets * steps).sum(axis=2) / ((steps**2).sum(axis=2) + 1e-300), 0, 1)
        gaps = offsets - along[..., None] * steps
        best = np.arange(len(points)), (gaps**2).sum(axis=2).argmin(axis=1)
        return points - gaps[best], unit(_to_the_right(steps[best]))

    def halved(self, chosen: np.ndarray, inside: Test) -> tuple["Outline", np.ndarray]:
        """With a new vertex on the boundary beside the middle of each `chosen` segment.

        Also how far that vertex is from the middle, for each of the new outline's segments.
        """
        middles = (self.starts + self.steps / 2)[chosen]
        across, is_inside = _to_the_right(self.steps[chosen]), inside(middles)[:, None]
        beyond, has_crossed = middles, np.zeros_like(is_inside)
        for reach in TUNING.reaches:
            trials = middles + np.where(is_inside, reach, -reach) * across
            beyond = np.where(has_crossed, beyond, trials)
            has_crossed |= inside(trials)[:, None] != is_inside
        ends = np.where(is_inside, middles, beyond), np.where(is_inside, beyond, middles)
        found = np.where(has_crossed, bisect(*ends, inside), self.starts[chosen])
        bulges = np.zeros(len(chosen))
        bulges[chosen] = np.abs(np.sum((found - middles) * unit(across), axis=1))
        vertices = np.insert(self.starts, np.flatnonzero(chosen) + 1, found, axis=0)
        cuts = np.cumsum(1 + chosen)[np.cumsum([len(ring) for ring in self.rings]) - 1]
        return Outline(np.split(vertices, cuts[:-1]), False), np.repeat(bulges, 1 + chosen)

    @cached_property
    def _index(self) -> tuple[Any, np.ndarray]:
        lengths = np.linalg.norm(self.steps, axis=1)
        counts = np.ceil(lengths / (TUNING.longest_part * lengths.sum())).astype(int)
        segments = np.repeat(np.arange(len(counts)), counts)
        along = np.arange(len(segments)) - (np.cumsum(counts) - counts)[segments] + 0.5
        middles = self.starts[segments] + (along / counts[segments])[:, None] * self.steps[segments]
        return kd_tree(middles), segments


def polygon_outline(feasible: FeasibleSet) -> Outline | None:
    """The rings of a polygon that is the only test without a formula."""
    rings = [each.rings for each in feasible.indicators]
    if feasible.chart.basis is not None or feasible.rough or len(rings) != 1 or rings[0] is None:
        return None
    return Outline([feasible.chart.encode(ring) for ring in rings[0]], True)


def find_outline(feasible: FeasibleSet, volume: float) -> Outline | None:
    """That of a solid in one or two dimensions, unless it is too thin or too slow to trace."""
    lower, upper = feasible.polytope.lower, feasible.polytope.upper
    if len(lower) == 1:
        return _intervals(feasible.contains, lower, upper, volume)
    if feasible.is_polytope:
        return Outline([_corners(feasible.polytope)], True)
    if not feasible.conditions and (polygon := polygon_outline(feasible)):
        return polygon
    if sum(test.cost for test in feasible.indicators) > TUNING.dearest_test:
        return None
    outline = _traced(feasible.contains, lower, upper)
    return outline if outline and _agree(outline.area, volume) else None


def bisect(inner: np.ndarray, outer: np.ndarray, inside: Test) -> np.ndarray:
    """The last point found inside, on the way from each of `inner` to `outer`."""
    for _ in range(TUNING.bisections):
        middle = (inner + outer) / 2
        passes = inside(middle)[:, None]
        inner, outer = np.where(passes, middle, inner), np.where(passes, outer, middle)
    return inner


def _corners(polytope: Polytope) -> np.ndarray:
    (left, bottom), (right, top) = polytope.lower, polytope.upper
    ring = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    for normal, offset in zip(polytope.normals, polytope.offsets, strict=True):
        slack, ahead = offset - ring @ normal, np.roll(ring, -1, axis=0)
        slack[np.abs(slack) < 1e-14] = 0
        crosses = slack * np.roll(slack, -1) < 0
        along = slack / np.where(crosses, slack - np.roll(slack, -1), 1)
        both = np.stack([ring, ring + along[:, None] * (ahead - ring)], axis=1)
        ring = both[np.column_stack([slack >= 0, crosses])]
    return ring


def _intervals(inside: Test, lower: np.ndarray, upper: np.ndarray, length: float) -> Outline | None:
    ticks = np.linspace(lower, upper, TUNING.line_grid)
    changes = np.flatnonzero(np.diff(inside(ticks), prepend=False, append=False)).reshape(-1, 2)
    if not len(changes):
        return None
    inner, outer = (np.clip(changes - shift, 0, len(ticks) - 1) for shift in ([0, 1], [1, 0]))
    ends = bisect(ticks[inner.ravel()], ticks[outer.ravel()], inside).reshape(-1, 2)
    rings = list(np.stack([ends, 0 * ends], axis=2))
    return Outline(rings, True) if _agree(np.diff(ends).sum(), length) else None


def _traced(inside: Test, lower: np.ndarray, upper: np.ndarray) -> Outline | None:
    from contourpy import contour_generator

    def place(nodes: np.ndarray) -> np.ndarray:
        """The grid has a frame outside the box, which closes every ring."""
        return lower + (upper - lower) * (nodes - 1) / (TUNING.grid - 1)

    nodes = np.stack(np.meshgrid(*[np.arange(TUNING.grid + 2)] * 2), axis=-1)
    mask = inside(place(nodes.reshape(-1, 2))).reshape(nodes.shape[:2])
    lines: Any = contour_generator(z=mask.astype(float), line_type="Separate").lines(0.5)
    if not lines:
        return None
    # Each vertex lies halfway between a node inside and one outside.
    halves = np.round(2 * np.vstack([line[:-1] for line in lines])).astype(int)
    one, other = halves // 2, (halves + 1) // 2
    is_inner = mask[one[:, 1], one[:, 0], None]
    ends = np.where(is_inner, one, other), np.where(is_inner, other, one)
    vertices = bisect(place(ends[0]), place(ends[1]), inside)
    outline = Outline(np.split(vertices, np.cumsum([len(line) - 1 for line in lines])[:-1]), False)
    bulges = np.full(len(vertices), np.inf)
    for _ in range(TUNING.halvings):
        if len(bulges) > TUNING.most_segments or not (chosen := bulges > TUNING.tolerance).any():
            break
        outline, bulges = outline.halved(chosen, inside)
    return outline


def _agree(measured: float, estimated: float) -> bool:
    return abs(measured / estimated - 1) < 0.1


def _to_the_right(steps: np.ndarray) -> np.ndarray:
    return steps[:, ::-1] * [1, -1]
