"""Saving a run at intervals, and resuming it only for the problem that it belongs to."""

import hashlib
import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from maximin_jax.io.archive import read_archive, write_archive
from maximin_jax.io.atomic import PathLike, check_writable
from maximin_jax.runtime.devices import largest_on_any_host

FORMAT_VERSION = 3
_SHORTEST_INTERVAL = 1.0


class ForeignCheckpointError(ValueError):
    """A checkpoint belongs to a problem that differs in some named settings."""

    def __init__(self, path: PathLike, differences: Sequence[str], call: str = "call") -> None:
        super().__init__(path, differences, call)
        self.path, self.differences, self._call = path, differences, call

    def __str__(self) -> str:
        return (
            f"The checkpoint {self.path} belongs to another problem (it differs in "
            f"{', '.join(self.differences[:4])}); repeat the original {self._call} or give a "
            "new path."
        )


class Subject(NamedTuple):
    """What a run is about. A function can only be known by its verdicts on some points."""

    description: Mapping[str, Any]
    probes: np.ndarray
    test: Callable[[np.ndarray], np.ndarray]


class Checkpoint:
    """The named arrays of one run at `path`. With no path it saves and finds nothing."""

    def __init__(self, path: PathLike | None, identify: Callable[[], Subject]) -> None:
        self._path, self._due = path, time.monotonic() + _SHORTEST_INTERVAL
        if path is not None:
            check_writable(path)
            description, probes, self._test = identify()
            self._problem = json.loads(json.dumps(description))
            self._probes = {"probes": probes, "verdicts": self._test(probes)}

    def load(self) -> dict[str, np.ndarray] | None:
        if self._path is None or not Path(self._path).exists():
            return None
        header, arrays = read_archive(self._path, "checkpoint", FORMAT_VERSION)
        saved = header.get("problem", {})
        different = [name for name, value in self._problem.items() if saved.get(name) != value]
        if not different:
            verdicts = self._test(arrays.pop("probes"))
            different = [] if np.array_equal(verdicts, arrays.pop("verdicts")) else ["domain"]
        if different:
            raise ForeignCheckpointError(self._path, different)
        return arrays

    def save(self, fetch: Callable[[], Mapping[str, Any]], *, now: bool = False) -> None:
        """Write the arrays that `fetch` gives, if it is time to. Every host must call this."""
        began = time.monotonic()
        if self._path is None or not (now or largest_on_any_host(began >= self._due)):
            return
        arrays = {**fetch(), **self._probes}
        if jax.process_index() != 0:
            self._due = math.inf  # The host that writes keeps the time.
            return
        header = {"problem": self._problem}
        write_archive(self._path, "checkpoint", FORMAT_VERSION, header, arrays, is_internal=True)
        # Saving takes at most a fiftieth of the run.
        self._due = time.monotonic() + max(_SHORTEST_INTERVAL, 50 * (time.monotonic() - began))


def digest(array: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(array, "<f8").tobytes()).hexdigest()
