"""The hyperparameters of every candidate model, and their positions in one vector.

All candidates share this layout, and so their compiled code. A part that a candidate lacks is held
at the value that switches it off. Files store the vector, so the layout is part of their format.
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


class KernelParts(NamedTuple):
    """The head of a vector. The features are the `width` inputs, then the directions."""

    log_theta: Float[Any, " features"]  # Inverse squared length scales in the joint term,
    log_phi: Float[Any, " features"]  # and in each feature's additive term.
    log_share: Float[Any, " features"]  # The variance of that term over the joint one's.
    input_warp: Float[Any, " width"]
    directions: Float[Any, "DIRECTIONS width"]


class OutputParts(NamedTuple):
    """The tail of a vector."""

    local_std: Float[Any, "2 width"]  # The slope and the curvature of its logarithm.
    power: Float[Any, ""]
    output_warp: Float[Any, ""]
    log_roughness: Float[Any, ""]  # Of 2 − ν.
    log_nugget: Float[Any, ""]
    log_variance: Float[Any, ""]  # Used only with known noise, which fixes the scale.


_SCALARS = len(OutputParts._fields) - 1


def padded_width(inputs: int) -> int:
    return inputs + -(inputs + DIRECTIONS) % _GROUP


def head_size(width: int) -> int:
    return 3 * (width + DIRECTIONS) + (1 + DIRECTIONS) * width


def vector_size(width: int) -> int:
    return head_size(width) + 2 * width + _SCALARS


def kernel_parts(vector: Float[Any, " size"], width: int) -> KernelParts:
    """Views into a vector, or into its head alone."""
    features = width + DIRECTIONS
    weights = vector[: 3 * features].reshape(3, features)
    shapes = vector[3 * features : head_size(width)].reshape(1 + DIRECTIONS, width)
    return KernelParts(weights[0], weights[1], weights[2], shapes[0], shapes[1:])


def output_parts(vector: Float[Any, " size"], width: int = 0) -> OutputParts:
    """Views into a vector, or into its tail alone. Only `local_std` needs the `width`."""
    local_std = vector[-_SCALARS - 2 * width : -_SCALARS].reshape(2, width)
    return OutputParts(local_std, *(vector[at] for at in range(-_SCALARS, 0)))


def layout(width: int) -> tuple[KernelParts, OutputParts]:
    """Where in the vector each part lies."""
    positions = np.arange(vector_size(width))
    return kernel_parts(positions, width), output_parts(positions, width)


def all_off(width: int) -> Float[np.ndarray, " size"]:
    """The vector of a constant kernel, with no transform."""
    vector, (kernel, output) = np.zeros(vector_size(width)), layout(width)
    vector[[*kernel.log_theta, *kernel.log_share, output.log_roughness]] = OFF
    vector[output.power] = 1
    return vector
