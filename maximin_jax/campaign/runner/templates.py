"""The input files of a run: text with its slots filled in, and anything else as it is."""

import codecs
import hashlib
import os
import shutil
import stat
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from maximin_jax.campaign.runner.slots import Slots, Values
from maximin_jax.io.atomic import PathLike
from maximin_jax.io.authorship import content_hash

# A larger file is a mesh or the like, and is copied unread.
_MOST_TEXT_BYTES = 100_000_000
# Each run gets a copy of them all. So many are rather a folder that was named by mistake.
_MOST_FILES = 10_000


class Templates:
    """Files and folders, each of which a run's folder gets under its own name."""

    def __init__(self, paths: Sequence[PathLike], slots: Slots, runs_folder: Path) -> None:
        self._slots, self._roots = (
            slots,
            list(dict.fromkeys(Path(path).resolve() for path in paths)),
        )
        self._sources: dict[Path, Path] = {}  # By their place in a run's folder.
        for root in self._roots:
            if Path(root.name) in self._sources:
                raise ValueError(
                    f"Two templates are named {root.name}; give a folder that holds both, whose "
                    "tree is kept."
                )
            if runs_folder.resolve().is_relative_to(root):
                raise ValueError(
                    f"The template {root} holds the runs' folder; put the input files in a folder "
                    "of their own."
                )
            self._add(root)
        # Read once, so that an edit cannot change the later runs of a campaign.
        texts = {place: _text(source) for place, source in self._sources.items()}
        self.texts = {k: text for k, text in texts.items() if text and "{" in text}

    def __contains__(self, place: PathLike) -> bool:
        return Path(place) in self._sources

    def place_of(self, path: Path) -> Path | None:
        """Where a run's folder has its copy of a file, if that is a template or lies in one."""
        path = path.resolve()
        roots = (root for root in self._roots if path.is_relative_to(root))
        return next((path.relative_to(root.parent) for root in roots), None)

    def hashes(self) -> dict[str, str]:
        """A hash of the content of each template, by its name."""
        found = {root.name: hashlib.sha256() for root in self._roots}
        for place, source in self._sources.items():
            if source.is_file():
                found[place.parts[0]].update(os.fsencode(f"{place} {content_hash(source)}"))
        return {name: each.hexdigest() for name, each in found.items()}

    def write(self, folder: Path, values: Values, without: Collection[Path]) -> None:
        for place, source in self._sources.items():
            if source.is_dir():
                (folder / place).mkdir()
            elif place not in without:
                if place in self.texts:
                    write_text(folder / place, self._slots.fill(self.texts[place], values))
                else:
                    shutil.copyfile(source, folder / place)
                (folder / place).chmod(source.stat().st_mode | stat.S_IWUSR)

    def _add(self, root: Path) -> None:
        for source in _tree(root):
            if not (source.is_dir() or (source.is_file() and os.access(source, os.R_OK))):
                raise ValueError(
                    f"The template {source} is no file or folder that can be read; check its name."
                )
            if len(self._sources) >= _MOST_FILES:
                raise ValueError(
                    f"The templates have over {_MOST_FILES:,} files, and each run would get them "
                    "all; leave out those that the program can read where they are."
                )
            self._sources[source.relative_to(root.parent)] = source


def read_text(path: PathLike) -> str:
    """A template that must be text."""
    if not os.path.isfile(path) or (text := _text(Path(path))) is None:
        raise ValueError(
            f"The template {path} must be a text file of at most 100 MB; check its name."
        )
    return text


def write_text(path: Path, text: str) -> None:
    path.write_bytes(text.encode("utf-8", "surrogateescape"))


def _tree(path: Path) -> Iterator[Path]:
    """A link counts as what it leads to, so that no run can write through it to the original."""
    yield path
    for child in sorted(path.iterdir()) if path.is_dir() else ():
        yield from _tree(child)


def _text(path: Path) -> str | None:
    """Text that gives the same bytes again, whatever its code page and line ends."""
    if path.is_dir() or path.stat().st_size > _MOST_TEXT_BYTES:
        return None
    content = path.read_bytes()
    if (
        content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        and b"\0}\0" in content + b"\0"
    ):
        raise ValueError(f"The template {path} is UTF-16; save it as UTF-8 text.")
    return None if b"\0" in content else content.decode("utf-8", "surrogateescape")
