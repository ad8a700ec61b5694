"""Uniform points in a set of triangles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True, eq=False)
class Triangles:
    corners: Float[np.ndarray, "triangle 3 2"]

    @cached_property
    def areas(self) -> np.ndarray:
        return np.abs(np.linalg.det(self.corners[:, 1:] - self.corners[:, :1])) / 2

    def uniform(self, count: int, rng: np.random.Generator) -> np.ndarray:
        areas = self.areas
        chosen = self.corners[rng.choice(len(areas), count, p=areas / areas.sum())]
        return np.einsum("pc,pcm->pm", rng.dirichlet(np.ones(3), count), chosen)
