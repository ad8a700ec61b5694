"""The exact holes of a design in the plane or on a line.

The distance to the design is largest at a vertex of its Voronoi diagram, where an edge of that
diagram meets the outline, or at a vertex of the outline.
"""

from typing import Any, NamedTuple

import numpy as np

from maximin_jax.geometry.distances import kd_tree
from maximin_jax.geometry.outlines import TUNING, Outline, Test

# Points far around the design, so that it can be triangulated whatever its shape.
_FRAME = 8 * np.array([[1, 0.1], [-0.1, 1], [-1, -0.1], [0.1, -1]])
_TIE = 1e-12
_REFINEMENTS, _MOST_REFINED = 16, 64


class Holes(NamedTuple):
    """Each hole touches up to three `owners`.

    Its radius grows by weight · (owner − centre) / radius for each unit that an owner moves.
    """

    centres: np.ndarray
    radii: np.ndarray
    owners: np.ndarray
    weights: np.ndarray

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The gradient of each radius in each of its owners: (holes, 3, dimension)."""
        arms = points[self.owners] - self.centres[:, None]
        return arms * (self.weights / (self.radii[:, None] + 1e-300))[..., None]

    def take(self, rows: np.ndarray) -> "Holes":
        return Holes(*(part[rows] for part in self))


def exact_holes(points: np.ndarray, outline: Outline, inside: Test) -> Holes:
    """Every place at which the distance to the points may have a local maximum."""
    if points.shape[1] == 1:
        holes = _on_outline(np.pad(points, ((0, 0), (0, 1))), outline)[0]
        return holes._replace(centres=holes.centres[:, :1])
    return _joined([_inner(points, inside), _on_outline(points, outline)[0]])


def largest_radius(points: np.ndarray, outline: Outline, inside: Test) -> float:
    """The radius of the largest hole. A traced outline is refined around the few largest."""
    if outline.exact:
        return float(exact_holes(points, outline, inside).radii.max())
    for _ in range(_REFINEMENTS):
        holes, segments = _on_outline(points, outline)
        largest = np.argsort(-holes.radii)[:_MOST_REFINED]
        largest = largest[holes.radii[largest] > holes.radii.max() - 8 * TUNING.tolerance]
        chosen = np.isin(np.arange(len(outline.starts)), segments[largest])
        outline, bulges = outline.halved(chosen | chosen[outline.following], inside)
        if bulges.max() < _TIE:
            break
    return float(exact_holes(points, outline, inside).radii.max())


def _inner(points: np.ndarray, inside: Test) -> Holes:
    from scipy.spatial import Delaunay

    framed = np.vstack([points, _FRAME * max(np.abs(points).max(), 1)])
    owners = Delaunay(framed).simplices
    owners = owners[owners.max(axis=1) < len(points)]
    corners = points[owners]
    sides = ((corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]]) ** 2).sum(axis=2)
    # The barycentric coordinates of a circumcentre, from the squares of the sides.
    weights = sides * (sides.sum(axis=1, keepdims=True) - 2 * sides)
    totals = weights.sum(axis=1, keepdims=True)
    is_flat = totals <= _TIE * sides.max(axis=1, keepdims=True) ** 2
    weights = weights / np.where(is_flat, 1, totals)
    arms = np.einsum("tc,tcm->tm", weights, corners - corners[:, :1])
    holes = Holes(corners[:, 0] + arms, np.linalg.norm(arms, axis=1), owners, weights)
    return holes.take(~is_flat[:, 0] & inside(holes.centres))


def _on_outline(points: np.ndarray, outline: Outline) -> tuple[Holes, np.ndarray]:
    """The holes, and the segment of each."""
    tree, starts, following = kd_tree(points), outline.starts, outline.following
    radii, owners = tree.query(starts)
    arms = starts - points[owners]
    # A vertex counts if the distance falls along both of its segments.
    peaks = (arms * outline.steps).sum(axis=1) <= _TIE
    peaks[following] &= (arms[following] * outline.steps).sum(axis=1) >= -_TIE
    peaks[radii.argmax()] = True
    alone = np.tile([1.0, 0, 0], (len(starts), 1))
    found = [Holes(starts, radii, np.repeat(owners[:, None], 3, axis=1), alone).take(peaks)]
    # Cells are convex, so a stretch with one owner at both ends has no other.
    segments = [np.flatnonzero(peaks)]
    pending, first, last = np.arange(len(starts)), owners, owners[following]
    for _ in range(len(points)):
        pending, first, last = (part[first != last] for part in (pending, first, last))
        if not len(pending):
            break
        holes, middle = _crossings(points, tree, outline, pending, first, last)
        done = middle < 0
        found.append(holes.take(done))
        segments.append(pending[done])
        pending, middle = np.tile(pending[~done], 2), middle[~done]
        first, last = np.append(first[~done], middle), np.append(middle, last[~done])
    return _joined(found), np.concatenate(segments)


def _crossings(
    points: np.ndarray,
    tree: Any,
    outline: Outline,
    segments: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> tuple[Holes, np.ndarray]:
    """Where each segment meets the bisector of two points, and a third that is nearer, or −1."""
    starts, steps = outline.starts[segments], outline.steps[segments]
    one, other = points[first] - starts, points[last] - starts
    approach = ((other - one) * steps).sum(axis=1) + 1e-300
    along = np.clip((other**2 - one**2).sum(axis=1) / (2 * approach), 0, 1)[:, None]
    centres = starts + along * steps
    radii, nearest = tree.query(centres)
    share = ((other - along * steps) * steps).sum(axis=1) / approach
    weights = np.clip(np.column_stack([share, 1 - share, 0 * share]), -1e3, 1e3)
    is_nearer = radii < np.linalg.norm(one - along * steps, axis=1) - _TIE
    is_nearer &= (nearest != first) & (nearest != last)
    holes = Holes(centres, radii, np.column_stack([first, last, last]), weights)
    return holes, np.where(is_nearer, nearest, -1)


def _joined(parts: list[Holes]) -> Holes:
    return Holes(*map(np.concatenate, zip(*parts, strict=True)))
