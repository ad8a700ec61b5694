"""What geometry needs to know of the variables and constraints that a domain hands over.

Methods that take `xp` work in NumPy and in JAX. All values are in the user's units. Both kinds of
object are hashable, because compiled code is found again by them.
"""

from typing import Any, Protocol

import numpy as np


class Discrete(Protocol):
    """The levels of a discrete variable, numbered from 0."""

    @property
    def count(self) -> int: ...

    def level(self, index: np.ndarray) -> np.ndarray: ...

    def index(self, level: np.ndarray) -> np.ndarray: ...

    def nearest(self, value: Any, xp: Any) -> Any: ...


class Condition(Protocol):
    """A constraint whose formula is known."""

    @property
    def label(self) -> str:
        """Its name in a message."""

    @property
    def form(self) -> np.ndarray | None:
        """If it is linear, form · (x, 1) is its margin."""

    @property
    def is_equality(self) -> bool: ...

    @property
    def is_equation(self) -> bool:
        """Whether it is an equality on continuous variables, which takes a dimension away."""

    @property
    def columns(self) -> frozenset[int]:
        """The variables that it involves."""

    @property
    def sloping(self) -> frozenset[int]:
        """Those with which its margin changes gradually."""

    @property
    def on_levels(self) -> bool:
        """Whether it involves a discrete variable."""

    @property
    def counts_pins(self) -> bool:
        """Whether it asks if a variable has exactly some value."""

    @property
    def jumps(self) -> bool:
        """Whether its margin may be discontinuous."""

    def admits(self, values: np.ndarray) -> np.ndarray:
        """The verdict on points that a user gave, who may have typed them as decimals."""

    def holds(self, values: Any, xp: Any) -> Any:
        """The verdict on points that a search made. It is never more lenient than `admits`."""

    def margin(self, values: Any, xp: Any) -> Any:
        """Positive where it holds, and negative where it fails."""

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Of an equality, the difference of its two sides."""
