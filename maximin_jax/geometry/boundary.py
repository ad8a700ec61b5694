"""The boundary near each point as a few flat walls, along which an optimiser can slide.

Constraints give walls by their gradients. Where only a yes/no test is known, a wall is found by
bisection when a point crosses it, and is kept until it proves false. Either way the optimiser sees
half-spaces alone, and an equation as two that face each other. So its compiled loop is the same for
every domain.
"""

from typing import Any, NamedTuple

import numpy as np

from maximin_jax.geometry.candidates import CandidateSpace
from maximin_jax.geometry.polytope import Limits
from maximin_jax.geometry.probing import CandidateProbe, PolygonProbe, Probe
from maximin_jax.geometry.space import SearchSpace

_NO_WALL = 1e3


class Walls(NamedTuple):
    """normals[..., w, :] · z ≤ offsets[..., w] for each point. An unused wall has normal 0."""

    normals: np.ndarray
    offsets: np.ndarray

    def slack(self, points: np.ndarray) -> np.ndarray:
        return self.offsets - np.einsum("...wm,...m->...w", self.normals, points)


def slide(points: Any, normal: Any, offset: Any, box: tuple[Any, Any], mobile: Any, xp: Any) -> Any:
    """Points (one axis a row) moved onto a wall if they are past it, without leaving the box."""
    lower, upper = box
    excess = xp.maximum(sum(normal * points) - offset, 0)
    blocked = xp.where(normal > 0, points <= lower, points >= upper)
    direction = xp.where(blocked, 0, normal * mobile)
    length = xp.maximum(sum(direction**2), 0.01)
    return xp.clip(points - direction * (excess / length), lower, upper)


class Boundary:
    """The walls of `space` for points about `spacing` apart, which move on the `mobile` axes."""

    def __init__(self, space: SearchSpace, spacing: float, mobile: np.ndarray) -> None:
        self.space, self.spacing, self.mobile = space, spacing, mobile
        flat = len(space.polytope.offsets)
        stated = flat + len(space.feasible.curved)
        self._stated = min(stated, space.dimension + 2)
        self._probe: Probe | None = None
        if isinstance(space, CandidateSpace):
            self._probe = CandidateProbe(space, spacing, mobile)
        elif space.feasible.has_opaque_tests:
            self._probe = (PolygonProbe if space.polygon else Probe)(space, spacing, mobile)
        self._probed = min(space.dimension + 1, 5) if self._probe else 0
        self._known = self._stated + 2 * len(space.surface or ())
        self.count = self._known + self._probed
        # A wall stays behind when its point crosses a seam.
        has_seam = bool(space.metric.periodic and self.count)
        self.is_constant = self.count == self._stated == flat == stated and not has_seam
        self.is_probed = self._probe is not None and not space.polygon

    def around(self, points: np.ndarray, limits: Limits, rng: np.random.Generator) -> Walls:
        """First walls for feasible `points` of shape (..., m), which move within the `limits`."""
        flat = points.reshape(-1, points.shape[-1])
        found = _blank(len(flat), self._probed, flat.shape[1])
        if self._probe:
            for _ in range(2):
                scouts = self._probe.scouts(flat, found.normals, rng)
                self._discover(scouts, found, 1e-2)
            self._clear(flat, found, self._probe.passes(flat))
        return self._join(flat, found, _flat(limits, points.shape), points.shape)

    def settle(
        self,
        points: np.ndarray,
        walls: Walls,
        limits: Limits,
        tolerance: float,
        before: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Walls]:
        """Points that have moved, brought back to the boundary, with their walls renewed.

        The boundary is followed to within `tolerance` times the spacing. A point for which the
        walls find no better place returns to where it was `before`, if that is given.
        """
        points = self.space.wrap(points)
        if self.is_constant:
            return points, walls
        limits, error = _flat(limits, points.shape), tolerance * self.spacing
        origins = (points if before is None else before).reshape(-1, points.shape[-1])
        flat = self.space.confine(points.reshape(origins.shape).copy(), limits, error, origins)
        found = Walls(
            walls.normals.reshape(len(flat), self.count, -1)[:, self._known :].copy(),
            walls.offsets.reshape(len(flat), self.count)[:, self._known :].copy(),
        )
        if self.space.feasible.curved:
            self._follow_curves(flat, tolerance)
        if self._probe:
            self._relax_false_walls(flat, found, tolerance)
            arrived, pending = flat.copy(), np.arange(len(flat))
            for _ in range(2):
                moved, some = flat[pending], Walls(*(part[pending] for part in found))
                crossed = self._discover(moved, some, tolerance)
                found.normals[pending], found.offsets[pending] = some
                pending = pending[crossed]
                if not len(pending):
                    break
                flat[pending] = self._project(
                    moved[crossed], Walls(*(part[crossed] for part in some))
                )
            if before is not None:
                self._retreat(flat, arrived, origins, found, pending)
        if self.space.feasible.curved or self._probe:
            flat = self.space.confine(flat, limits, error, origins)
        return flat.reshape(points.shape), self._join(flat, found, limits, points.shape)

    def _join(
        self, flat: np.ndarray, found: Walls, limits: Limits, shape: tuple[int, ...]
    ) -> Walls:
        kinds = [self._stated_walls(flat), found]
        if surface := self.space.surface:
            across = surface.normals(flat, limits.upper > limits.lower)
            across = np.concatenate([across, -across], axis=1)
            kinds.insert(1, Walls(across, np.einsum("pwm,pm->pw", across, flat)))
        parts = zip(*kinds, strict=True)
        normals, offsets = (np.concatenate(pair, axis=1) for pair in parts)
        return Walls(
            normals.reshape(*shape[:-1], self.count, shape[-1]),
            offsets.reshape(*shape[:-1], self.count),
        )

    def _stated_walls(self, points: np.ndarray) -> Walls:
        """The nearest walls of the constraints, the curved ones by their tangents."""
        walls = Walls(
            *(np.broadcast_to(a, (len(points), *a.shape)) for a in self.space.polytope[2:])
        )
        if self.space.feasible.curved:
            pairs = zip(walls, self._tangents(points), strict=True)
            walls = Walls(*(np.concatenate(pair, axis=1) for pair in pairs))
        if walls.offsets.shape[1] == self._stated:
            return walls
        nearest = np.argpartition(walls.slack(points), self._stated, axis=1)[:, : self._stated]
        rows = np.arange(len(points))[:, None]
        return Walls(walls.normals[rows, nearest], walls.offsets[rows, nearest])

    def _tangents(self, points: np.ndarray) -> Walls:
        space, step = self.space, max(1e-6 * self.spacing, 100 * self.space.feasible.resolution)
        margins = space.feasible.curved_margins(points)
        slopes = np.zeros((*margins.shape, space.dimension))
        pinned = space.chart.is_pinned(points)
        with np.errstate(all="ignore"):
            for axis in np.flatnonzero(self.mobile):
                # Differences lean into the box, outside which a constraint may be undefined.
                steps = np.where(points[:, axis] + step > space.upper[axis], -step, step)
                shifted = points.copy()
                shifted[:, axis] += steps
                changes = space.feasible.curved_margins(shifted) - margins
                # A step off a pin changes which constraints apply, and says nothing of their slope.
                slopes[..., axis] = np.where(pinned[:, axis, None], 0, changes / steps[:, None])
            lengths = np.sqrt(np.einsum("pwm,pwm->pw", slopes, slopes))
            distances = margins / lengths
            usable = np.isfinite(distances) & np.isfinite(lengths) & (distances < _NO_WALL)
            normals = np.where(usable[..., None], -slopes / lengths[..., None], 0)
        offsets = np.einsum("pwm,pm->pw", normals, points) + distances
        return Walls(normals, np.where(usable, offsets, _NO_WALL))

    def _follow_curves(self, points: np.ndarray, tolerance: float) -> None:
        """Newton steps onto the curved constraints; points that they cannot save go elsewhere."""
        pending = np.flatnonzero(~(self.space.feasible.curved_margins(points) >= 0).all(axis=1))
        for _ in range(4):
            if not len(pending):
                return
            before = points[pending]
            points[pending] = self._project(before, self._stated_walls(before))
            moves = np.linalg.norm(points[pending] - before, axis=1)
            pending = pending[(moves == 0) | (moves > np.sqrt(tolerance) * self.spacing)]
        margins = self.space.feasible.curved_margins(points[pending])
        lost = pending[~(margins >= -1e-9).all(axis=1)]
        points[lost] = np.where(self.mobile, self.space.anchors(points[lost]), points[lost])

    def _project(self, points: np.ndarray, walls: Walls) -> np.ndarray:
        box, moved = (self.space.lower[:, None], self.space.upper[:, None]), points.T
        for wall in [*range(walls.offsets.shape[1])] * min(walls.offsets.shape[1], 2):
            normal, offset = walls.normals[:, wall].T, walls.offsets[:, wall]
            moved = slide(moved, normal, offset, box, self.mobile[:, None], np)
        return moved.T

    def _discover(self, points: np.ndarray, walls: Walls, tolerance: float) -> np.ndarray:
        """Add a wall for each point that fails the test, and say which those are.

        A point far outside is put where its wall was found, as the wall may not reach back to it.
        """
        assert self._probe is not None
        crossed = np.flatnonzero(~self._probe.passes(points))
        if len(crossed):
            outside = points[crossed]
            touches, normals = self._probe.wall(outside, tolerance)
            alike = np.einsum("pwm,pm->pw", walls.normals[crossed], normals)
            slack = Walls(*(part[crossed] for part in walls)).slack(touches)
            slots = np.where(alike.max(axis=1) > 0.95, alike.argmax(axis=1), slack.argmax(axis=1))
            walls.normals[crossed, slots] = normals
            walls.offsets[crossed, slots] = np.einsum("pm,pm->p", normals, touches)
            far = np.einsum("pm,pm->p", normals, outside - touches) > 0.3 * self.spacing
            points[crossed[far]] = touches[far]
        return crossed

    def _retreat(
        self,
        points: np.ndarray,
        arrived: np.ndarray,
        before: np.ndarray,
        walls: Walls,
        doubtful: np.ndarray,
    ) -> None:
        """On a jagged boundary, walls can leave a point outside or throw it into its neighbours."""
        assert self._probe is not None
        thrown, step = (np.linalg.norm(other - arrived, axis=1) for other in (points, before))
        back = thrown > 2 * step + 1e-3 * self.spacing
        back[doubtful] |= ~self._probe.passes(points[doubtful])
        back[back.copy()] = self._probe.passes(before[back])
        points[back] = before[back]
        self._clear(points, walls, back)

    def _clear(self, points: np.ndarray, walls: Walls, feasible: np.ndarray) -> None:
        """Move or remove each wall that shuts out its own feasible point."""
        slack = np.where(feasible[:, None], walls.slack(points), 0)
        walls.offsets[:] -= np.minimum(slack, 0)
        _remove(walls, slack < -0.02 * self.spacing)

    def _relax_false_walls(self, points: np.ndarray, walls: Walls, tolerance: float) -> None:
        """A wall that a point leans on is false if there is room just behind it."""
        assert self._probe is not None
        reach = tolerance * self._probe.length(walls.normals)
        rows, slots = np.nonzero(walls.slack(points) < 0.5 * reach)
        steps = reach[rows, slots, None] * walls.normals[rows, slots]
        false = self._probe.passes(points[rows] + 2 * steps)
        rows, slots, steps = rows[false], slots[false], steps[false]
        # Giving way a little at a time keeps the pressure on while the true wall is found.
        walls.offsets[rows, slots] += 8 * reach[rows, slots]
        open_space = self._probe.passes(points[rows] + 0.1 / tolerance * steps)
        _remove(walls, (rows[open_space], slots[open_space]))


def _flat(limits: Limits, shape: tuple[int, ...]) -> Limits:
    return Limits(*(np.broadcast_to(side, shape).reshape(-1, shape[-1]) for side in limits))


def _remove(walls: Walls, chosen: Any) -> None:
    walls.normals[chosen], walls.offsets[chosen] = 0, _NO_WALL


def _blank(points: int, walls: int, dimension: int) -> Walls:
    return Walls(np.zeros((points, walls, dimension)), np.full((points, walls), _NO_WALL))
