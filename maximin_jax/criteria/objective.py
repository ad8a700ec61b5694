"""A criterion as descent sees it: a smooth loss to follow, and an exact value to judge by."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from jax.tree_util import Partial

from maximin_jax.geometry.problem import Problem
from maximin_jax.geometry.starts import farthest_start

# A step of descent costs n² or n³.
MOST_POINTS = 3000


class Objective(ABC):
    """One criterion on one problem. Designs are in search coordinates.

    Attributes:
        takes_model: whether a fitted model shapes it.
        needs_pairs: whether it has no meaning for a lone point.
        reach: the length of the first steps of descent, relative to the usual.
        fingerprint: what a checkpoint must match, besides the criterion's name.
    """

    takes_model: ClassVar[bool] = False
    needs_pairs: ClassVar[bool] = False
    reach = 1.0
    fingerprint: str | None = None

    def __init__(self, problem: Problem, model: Any = None) -> None:
        self.problem = problem

    @property
    @abstractmethod
    def step_cost(self) -> float:
        """A model of the core-seconds that one gradient of the loss takes."""

    @abstractmethod
    def loss(self, points: np.ndarray, rng: np.random.Generator) -> Partial:
        """The loss for the next few steps of the designs `points`, of shape (chains, n, m).

        It maps (design, progress, key) to a number. It may be random, and may sharpen as progress
        goes from 0 to 1.
        """

    @abstractmethod
    def value(self, points: np.ndarray) -> float:
        """Lower is better."""

    def start(self, seconds: float, rng: np.random.Generator) -> np.ndarray:
        """A design to descend from, made in about so many core-seconds at most."""
        return farthest_start(self.problem, rng)
