"""Settings of the whole process, which only the command may make: it owns its process."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from platformdirs import user_cache_path

from maximin_jax.cli.cache import SHARED, private_cache, prune

_MOST_CACHE_BYTES = 500_000_000


def prepare(uses_jax: bool) -> None:
    """Set up the compilation cache and the output. This must run before JAX is imported."""
    if isinstance(sys.__stdout__, io.TextIOWrapper):
        sys.__stdout__.reconfigure(encoding="utf-8")  # as in a saved table
    logging.getLogger("maximin_jax").setLevel(logging.ERROR)  # the summary says why a run stopped
    # Imports and exit would spend a good part of a short run looking for garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    os.environ["MPLBACKEND"] = "agg"
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # A simulator may need the GPU.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES", "-1")
    # A cache that cannot be read or written costs time, and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if uses_jax and "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError, RuntimeError):
            _use_own_cache()


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """A block whose new processes get just these variables."""

    def adopt(new: Mapping[str, str]) -> None:
        for name in os.environ.keys() - new.keys():
            del os.environ[name]
        os.environ.update(new)

    own = dict(os.environ)
    adopt(variables)
    try:
        yield
    finally:
        adopt(own)


def _use_own_cache() -> None:
    root, until_exit = user_cache_path("maximin-jax", appauthor=False), ExitStack()
    folder = until_exit.enter_context(private_cache(root))
    atexit.register(until_exit.close)
    prune(root / SHARED, _MOST_CACHE_BYTES)
    jax = import_module("jax")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    # With XLA's own caches in it, the folder's name would be part of every key.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
