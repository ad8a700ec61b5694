"""Settings of the whole process, which only the command may make: it owns its process."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

_MAX_CACHE_BYTES = 500_000_000


def prepare() -> None:
    """Set up the compilation cache and the output. This must run before JAX is imported."""
    if isinstance(sys.__stdout__, io.TextIOWrapper):
        sys.__stdout__.reconfigure(encoding="utf-8")  # as in a saved table
    logging.getLogger("maximin_jax").setLevel(logging.ERROR)  # the summary says why a run stopped
    # Imports and exit would spend a good part of a short run looking for garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    os.environ["MPLBACKEND"] = "agg"
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES", "-1")
    # A cache that cannot be read or written costs time, and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError, RuntimeError):
            folder = user_cache_path("maximin-jax", appauthor=False) / "compiled"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            prune(folder, _MAX_CACHE_BYTES)


def prune(folder: Path, limit: int) -> None:
    """Delete the oldest files of the cache until it holds at most `limit` bytes."""
    total = 0
    for entry in sorted(os.scandir(folder), key=lambda entry: -entry.stat().st_mtime):
        total += entry.stat().st_size
        if total > limit:
            os.unlink(entry)
