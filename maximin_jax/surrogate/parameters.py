"""The parameters of every candidate model, and their places in one vector.

All candidates share this layout, and so their compiled code. A part that a candidate lacks is held
at the value that switches it off.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

# Beside the inputs, the kernel sees this many linear combinations of them.
DIRECTIONS = 2
# The logarithm of a weight that is switched off.
OFF = -60.0
# Inputs are padded to whole groups of features, so that nearby dimensions share their code.
_GROUP = 4
_SCALARS = 5


class Parameters(NamedTuple):
    """Views into a vector. The features are the `width` inputs, then the directions."""

    log_theta: Float[Any, " features"]  # Inverse squared lengths in the joint term,
    log_phi: Float[Any, " features"]  # and in each feature's own term.
    log_share: Float[Any, " features"]  # The variance of an own term over that of the joint one.
    warp: Float[Any, " width"]
    directions: Float[Any, "DIRECTIONS width"]
    envelope: Float[Any, "2 width"]  # The slope and the curvature of the log of the local spread.
    power: Float[Any, "1"]
    bend: Float[Any, "1"]
    log_roughness: Float[Any, "1"]  # Of 2 − ν.
    log_nugget: Float[Any, "1"]
    log_variance: Float[Any, "1"]  # Used only with known noise, which fixes the scale.


def padded_width(inputs: int) -> int:
    return inputs + -(inputs + DIRECTIONS) % _GROUP


def vector_size(width: int) -> int:
    return 3 * (width + DIRECTIONS) + (3 + DIRECTIONS) * width + _SCALARS


def unpack(vector: Float[Any, " size"]) -> Parameters:
    width = (len(vector) - vector_size(0)) // (vector_size(1) - vector_size(0))
    sizes = [*[width + DIRECTIONS] * 3, width, DIRECTIONS * width, 2 * width, *[1] * _SCALARS]
    ends = np.cumsum(sizes).tolist()
    flat = Parameters(*(vector[end - size : end] for size, end in zip(sizes, ends, strict=True)))
    return flat._replace(
        directions=flat.directions.reshape(DIRECTIONS, width),
        envelope=flat.envelope.reshape(2, width),
    )


def all_off(width: int) -> Float[np.ndarray, " size"]:
    """The vector of a constant kernel, with no transform."""
    vector = np.zeros(vector_size(width))
    parts = unpack(vector)
    parts.log_theta[:] = parts.log_share[:] = parts.log_roughness[:] = OFF
    parts.power[:] = 1
    return vector
