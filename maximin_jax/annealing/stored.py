"""The chains in a checkpoint: what any form of the step needs in order to go on."""

import numpy as np

from maximin_jax.annealing.advancing import MARKS, Progress
from maximin_jax.annealing.plain import PlainState
from maximin_jax.geometry.distances import separation

Arrays = dict[str, np.ndarray]


def as_arrays(chains: Progress) -> Arrays:
    """The named arrays of chains whose state is a `PlainState`."""
    arrays = chains._asdict()
    return arrays.pop("state")._asdict() | arrays


def from_arrays(arrays: Arrays) -> Progress:
    """The chains in a checkpoint of any version."""
    if "points" not in arrays:
        arrays = _migrated(arrays)
    state = PlainState(*(arrays[name] for name in PlainState._fields))
    others = {name: arrays[name] for name in Progress._fields if name != "state"}
    return Progress(state=state, **others)


def _migrated(old: Arrays) -> Arrays:
    """Versions 1 and 2 held the whole state of the looped form, or of an earlier batched one."""
    new = dict(old)
    points = old["coordinates"].swapaxes(1, 2)
    if "weights" in old:
        # Its rows were padded, and its δ could be too large. It kept the best design as the places
        # that points had left since `best_step`.
        points = points[:, : old["noted"].shape[1]]
        has_left = old["noted"] > old["best_step"][:, None]
        new["best_points"] = np.where(has_left[..., None], old["earlier"], points)
        new["delta"] = np.array([separation(each) for each in points], points.dtype)
        new["mass"] = old["weights"].sum(axis=1) / 2
    else:
        new["best_points"] = old["best_coordinates"].swapaxes(1, 2)
    new["points"] = points
    for name, dtype in (("trace_delta", points.dtype), ("trace_accepted", np.int32)):
        new[name] = np.pad(old[name], ((0, 0), (0, MARKS - old[name].shape[1]))).astype(dtype)
    return new
