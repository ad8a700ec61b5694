"""A program as a simulator: what the user says of it."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from maximin_jax.campaign.runs import PLAIN_OUTPUT
from maximin_jax.io.atomic import PathLike


@dataclass(frozen=True)
class Command:
    """A program for `Campaign.run`. Each run has a folder of its own. No shell is involved.

    It is checked by `Campaign.run`, before the first run.

    Args:
        line: The program and its arguments, with `{name}` or `{name:format}` for each variable.
        responses: The names of the results.
        templates: Input files, or folders of them, with such slots.
        stdin: A template that is fed to the program.
        result: The file or files in which the program leaves its results, and not standard output.
        folder: Where the runs' folders go. By default that is the campaign's path plus `.runs`.

    Example:
        >>> import maximin_jax as mx
        >>> xfoil = mx.Command("xfoil", ["CL", "CD"], stdin="keys.txt", result="polar.txt")
    """

    line: str
    responses: str | Sequence[str] = PLAIN_OUTPUT
    _: KW_ONLY
    templates: PathLike | Sequence[PathLike] = ()
    stdin: PathLike | None = None
    result: PathLike | Sequence[PathLike] = ()
    folder: PathLike | None = None


def listed(argument: str, given: Any) -> list[str]:
    """One name or path, or several, as a list."""
    several = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(each, str | os.PathLike) and os.fspath(each).strip() for each in several):
        raise ValueError(f"{argument} must be a name or a list of names, not {given!r:.60}.")
    return list(dict.fromkeys(map(os.fspath, several)))
