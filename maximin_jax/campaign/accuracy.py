"""How well a campaign predicted its latest runs, before they were made."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maximin_jax.campaign.runs import Run, output_names

# The latest runs are this share of those with a value, and at least so many.
_SHARE, _FEWEST = 0.2, 10


class Error(NamedTuple):
    """An RMSE. It is NaN while too few runs show it."""

    size: float  # In the output's units.
    share: float  # Of the output's standard deviation.


def errors(runs: Sequence[Run], changes: Sequence[int] = ()) -> dict[str, Error]:
    """The error of each output that has values.

    `changes` are the runs after which the domain changed. Earlier ones say nothing of the new one.
    """
    since = max((count for count in changes if count <= len(runs)), default=0)
    found, usable = {}, [run.usable_values for run in runs]
    for name in output_names(runs):
        values = np.array([each.get(name, np.nan) for each in usable])
        misses = (np.array([run.predicted.get(name, np.nan) for run in runs]) - values)[since:]
        values, misses = values[~np.isnan(values)], misses[~np.isnan(misses)]
        if len(misses) >= _FEWEST and np.ptp(values):
            misses = misses[-max(_FEWEST, int(_SHARE * len(values))) :]
            size = float(np.hypot.reduce(misses) / np.sqrt(len(misses)))
            found[name] = Error(size, size / float(values.std()))
        elif len(misses) >= _FEWEST:
            found[name] = Error(0.0, 0.0)
        elif len(values):
            found[name] = Error(np.nan, np.nan)
    return found


def worst(found: dict[str, Error]) -> float:
    """The largest share."""
    return float(np.max([error.share for error in found.values()] or [np.nan]))
