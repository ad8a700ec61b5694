"""Sending a job to another process, and noticing what should not be sent."""

import inspect
import io
import random
import warnings
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np

from maximin_jax.campaign.runner.calls import Call, Job

_GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random


def pack(job: Job) -> bytes:
    """Functions of a notebook or a script go by value."""
    try:
        return cloudpickle.dumps(job)
    except (MemoryError, Warning):  # Neither says that the simulator cannot be pickled.
        raise
    except Exception as error:
        raise ValueError(
            f"The simulator cannot be sent to another process ({error}); create that object inside "
            "it, or pass executor=concurrent.futures.ThreadPoolExecutor()."
        ) from None


def warn_of_generators(job: Job) -> None:
    """A copy of a random generator draws the same numbers as every other copy."""
    if isinstance(job, Call) and _has_generator(job.simulator):
        warnings.warn(
            "The simulator holds a random generator, and each worker gets a copy of it, so "
            "different runs may draw the same numbers. Write it as simulator(point, run), and make "
            "the generator inside it: np.random.default_rng(run).",
            stacklevel=5,
        )


class _Inspector(cloudpickle.Pickler):
    has_met_generator = False

    def reducer_override(self, part: Any) -> Any:
        self.has_met_generator |= isinstance(part, _GENERATORS)
        return super().reducer_override(part)


def _has_generator(simulator: Any) -> bool:
    """In what is sent with it, or among the globals that a worker makes anew by an import."""
    inspector, named = _Inspector(io.BytesIO()), {}
    with suppress(Exception):  # What cannot be sent is refused elsewhere.
        inspector.dump(simulator)
    with suppress(TypeError, ValueError):
        named = dict(inspect.getclosurevars(simulator).globals)
    return inspector.has_met_generator or any(isinstance(x, _GENERATORS) for x in named.values())
