"""The container of every binary format: an npz file with a versioned JSON header, no pickle."""

import json
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from maximin_jax.io.atomic import PathLike, atomic_write

# What reading a damaged binary file raises. Anything else is not the file's fault.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,  # NumPy parses an array's header as Python.
    SyntaxError,  # That header again, or the XML of a workbook.
    RuntimeError,  # The zip file claims a password, or an unknown compression.
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    OSError,
)


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, Any],
    *,
    is_internal: bool = False,
) -> None:
    """Save `arrays` and a JSON `header` atomically, labelled with their kind and version."""
    label = json.dumps({"format": f"maximin_jax.{kind}", "version": version, **header})
    with atomic_write(path, is_internal=is_internal) as stream:
        np.savez(stream, allow_pickle=False, header=np.array(label), **arrays)


def read_archive(
    path: PathLike, kind: str, newest_version: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of an archive, or a ValueError that says what is wrong with it."""
    with open(path, "rb") as stream:
        try:
            with np.load(stream, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            header = json.loads(str(arrays.pop("header")))
            found, version = header["format"], int(header["version"])
        except DAMAGE:
            raise ValueError(
                f"{path} is damaged or is not a maximin_jax {kind} file; "
                "restore it from a copy or give another path."
            ) from None
    if found != f"maximin_jax.{kind}":
        raise ValueError(f"{path} holds a {found}, not a {kind}; give another path.")
    if version > newest_version:
        raise ValueError(
            f"{path} has {kind} format {version}, and this release reads up to "
            f"{newest_version}; upgrade maximin_jax."
        )
    return header, arrays


def archive_kind(path: PathLike) -> str | None:
    """The kind that an archive claims to be, or None if `read_archive` would refuse it."""
    with open(path, "rb") as stream:
        try:
            with np.load(stream, allow_pickle=False) as archive:
                return json.loads(str(archive["header"]))["format"].removeprefix("maximin_jax.")
        except (*DAMAGE, AttributeError):
            return None
