"""Uniform points in a set of triangles."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Triangles(NamedTuple):
    corners: Float[np.ndarray, "triangle 3 2"]

    @property
    def areas(self) -> np.ndarray:
        return np.abs(np.linalg.det(self.corners[:, 1:] - self.corners[:, :1])) / 2

    def uniform(self, count: int, rng: np.random.Generator) -> np.ndarray:
        areas = self.areas
        chosen = self.corners[rng.choice(len(areas), count, p=areas / areas.sum())]
        return np.einsum("pc,pcm->pm", rng.dirichlet(np.ones(3), count), chosen)
