"""Sending a job to another process, and noticing what should not be sent."""

import inspect
import io
import random
import sysconfig
import warnings
from collections.abc import Iterator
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
    if isinstance(job, Call) and (generator := _find_generator(job.simulator)):
        warnings.warn(
            f"The simulator holds the random generator {generator}, and each worker gets a copy of "
            "it, so different runs may draw the same numbers. Write it as simulator(point, run), "
            "and make the generator inside it: np.random.default_rng(run).",
            stacklevel=5,
        )


class _Inspector(cloudpickle.Pickler):
    generator: Any = None

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, _GENERATORS) and self.generator is None:
            self.generator = part
        return super().reducer_override(part)


def _find_generator(simulator: Any) -> str | None:
    """The name of one that the user's code reads, or else the type of one that is sent with it."""
    for name, value in _variables_read_by(simulator, set()):
        if isinstance(value, _GENERATORS):
            return name
    inspector = _Inspector(io.BytesIO())
    with suppress(Exception):  # What cannot be sent is refused elsewhere.
        inspector.dump(simulator)
    return None if inspector.generator is None else f"of type {type(inspector.generator).__name__}"


def _variables_read_by(function: Any, visited: set[Any]) -> Iterator[tuple[str, Any]]:
    """Also those of the user's functions that it calls, which a worker makes anew by an import."""
    function = getattr(function, "__func__", getattr(function, "func", function))
    if not inspect.isfunction(function) or function in visited or _is_installed(function):
        return
    visited.add(function)
    try:
        outer = inspect.getclosurevars(function)
    except ValueError:  # A variable of the enclosing function has no value yet.
        return
    variables = {**outer.globals, **outer.nonlocals}
    for module_name, module in list(variables.items()):
        if inspect.ismodule(module):
            names = [name for name in function.__code__.co_names if name in vars(module)]
            variables |= {f"{module_name}.{name}": vars(module)[name] for name in names}
    for name, value in variables.items():
        yield name, value
        if inspect.isfunction(value):
            yield from _variables_read_by(value, visited)


def _is_installed(function: Any) -> bool:
    folders = sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")
    return function.__code__.co_filename.startswith(folders)
