"""Finding the place and the direction of a boundary that is known by a yes/no test alone."""

import numpy as np

from maximin_jax.geometry.candidates import CandidateSpace
from maximin_jax.geometry.distances import unit
from maximin_jax.geometry.space import SearchSpace


class Probe:
    def __init__(self, space: SearchSpace, spacing: float, mobile: np.ndarray) -> None:
        self.space, self.spacing, self.mobile = space, spacing, mobile
        # Probes shrink across a thin domain, so that it looks round to them.
        variances, axes = np.linalg.eigh(space.covariance)
        widths = np.clip(np.sqrt(12 * np.abs(variances)) / spacing, 1e-9, 1)
        self._squeeze = (axes * widths) @ axes.T
        self._stretch = (axes / widths) @ axes.T

    def length(self, normals: np.ndarray) -> np.ndarray:
        """The spacing, or the domain's width along each normal if that is less."""
        return self.spacing * np.linalg.norm(normals @ self._squeeze, axis=-1)

    def passes(self, points: np.ndarray) -> np.ndarray:
        return self.space.feasible.passes_opaque_tests(points)

    def scouts(self, points: np.ndarray, known: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each point, a failing one nearby that no `known` normal explains; else itself."""
        scouts = points.copy()
        axes = np.eye(points.shape[1])[self.mobile]
        for direction in rng.permutation(np.vstack([axes, -axes])):
            trials = np.clip(points + 0.5 * self.spacing * direction, *self.space.polytope[:2])
            open_ = np.flatnonzero((known @ direction).max(axis=1) < 0.1)
            hits = open_[~self.passes(trials[open_])]
            scouts[hits] = trials[hits]
        return scouts

    def wall(self, outside: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """A point just inside the boundary near each failing point, and the outward normal."""
        anchors = self._anchors(outside)
        lengths = np.linalg.norm((anchors - outside) @ self._stretch, axis=1)[:, None] + 1e-300
        inward = (anchors - outside) / lengths
        precision = float(np.clip(0.25 * tolerance, 1e-5, 0.01))
        # Small enough to miss corners, large enough for a test that rounds to float32.
        radius = max(precision * self.spacing, 1e-5 * min(1, 100 * self.spacing))
        low, high = np.zeros_like(lengths), lengths
        finest = max(min(radius * precision, 0.01 * tolerance * self.spacing), 1e-15)
        for _ in range(int(np.log2(max(lengths.max(), radius) / finest)) + 2):
            middle = (low + high) / 2
            inside = self.passes(outside + middle * inward)[:, None]
            low, high = np.where(inside, low, middle), np.where(inside, middle, high)
        touches = outside + high * inward
        normals = self._normals(touches, unit(inward @ self._stretch), radius, precision)
        return touches - 0.05 * tolerance * self.length(normals)[:, None] * normals, normals

    def _anchors(self, outside: np.ndarray) -> np.ndarray:
        anchors = self.space.anchors(outside)
        if self.mobile.all():
            return anchors
        level = np.where(self.mobile, anchors, outside)
        return np.where(self.passes(level)[:, None], level, anchors)

    def _normals(
        self, touches: np.ndarray, inward: np.ndarray, radius: float, precision: float
    ) -> np.ndarray:
        """Swing a short arm from `inward` towards each direction across it, until it gets out.

        If it leaves at angle θ on the way to e, the inward normal n has n·e = −cot θ (n·inward).
        """
        count, dimension = touches.shape
        mirror = inward.copy()
        mirror[:, 0] += np.where(inward[:, 0] < 0, -1, 1)
        mirror = unit(mirror)
        across = np.eye(dimension)[1:] - 2 * mirror[:, 1:, None] * mirror[:, None, :]
        angles, step = np.full((count, dimension - 1, 1), np.pi / 2), np.pi / 4
        while dimension > 1 and step > precision / 2:
            arms = np.cos(angles) * inward[:, None] + np.sin(angles) * across
            inside = self.passes(
                (touches[:, None] + radius * arms @ self._squeeze).reshape(-1, dimension)
            )
            angles += np.where(inside.reshape(angles.shape), step, -step)
            step /= 2
        return unit(((across / np.tan(angles)).sum(axis=1) - inward) @ self._stretch)


class CandidateProbe(Probe):
    """The boundary of a cloud of candidates: where none is near any more."""

    space: CandidateSpace

    def passes(self, points: np.ndarray) -> np.ndarray:
        reach = max(1.5 * float(np.linalg.norm(self.space.grain)), 0.05 * self.spacing)
        return np.linalg.norm(points - self.space.snap(points), axis=1) < reach

    def wall(self, outside: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        touches = self.space.snap(outside)
        return touches, unit(outside - touches)


class PolygonProbe(Probe):
    """A boundary whose edges are known, so that nothing need be sought."""

    def wall(self, outside: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        assert self.space.polygon is not None
        touches, normals = self.space.polygon.nearest(outside)
        # Beyond a corner, the wall stands across the way to it.
        is_clear = np.linalg.norm(outside - touches, axis=1, keepdims=True) > 1e-11
        normals = np.where(is_clear, unit(outside - touches), normals)
        return touches - (1e-14 + 4 * self.space.feasible.resolution) * normals, normals
