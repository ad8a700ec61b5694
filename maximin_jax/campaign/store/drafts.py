"""Where models wait that were fitted by a call that only reads, and so may not write the campaign.

They are kept in the user's cache folder, since each command is a new process and a fit takes long.
"""

import hashlib
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

from maximin_jax.io.atomic import atomic_write

# A draft holds the runs, so it must not stay for ever after its campaign has been deleted.
_LIFETIME_SECONDS = 30 * 24 * 3600


class Entry(NamedTuple):
    """A row of the table `models`, without its name."""

    stamp: str
    header: str
    arrays: bytes


class Drafts:
    """Entries that stand in for those of the campaign's file at `location`.

    A draft counts only on its `base`, which stands for the campaign and for the entry that the file
    had when the draft was made.
    """

    def __init__(self, location: Path) -> None:
        self._location = location
        self._folder = user_cache_path("maximin_jax-models")
        self._own: dict[str, tuple[str, Entry]] = {}

    def get(self, name: str, base: str) -> Entry | None:
        """The draft of this process, or else that of another."""
        if name in self._own and self._own[name][0] == base:
            return self._own[name][1]
        with suppress(OSError, ValueError):
            first_line, _, arrays = self._path(name).read_bytes().partition(b"\n")
            its_base, stamp, header = json.loads(first_line)
            return Entry(stamp, header, arrays) if its_base == base else None
        return None

    def put(self, name: str, base: str, entry: Entry) -> None:
        self._own[name] = base, entry
        first_line = json.dumps([base, entry.stamp, entry.header]).encode()
        with suppress(OSError, ValueError):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with atomic_write(self._path(name), is_internal=True) as stream:
                stream.write(first_line + b"\n" + entry.arrays)
            self._delete_old_ones()

    def own_names(self) -> list[str]:
        """Those of the drafts that this process has made."""
        return list(self._own)

    def drop(self, name: str) -> None:
        self._own.pop(name, None)
        with suppress(OSError):
            self._path(name).unlink()

    def _path(self, name: str) -> Path:
        identity = json.dumps([str(self._location.resolve()), name])
        return self._folder / hashlib.sha256(identity.encode()).hexdigest()

    def _delete_old_ones(self) -> None:
        for path in self._folder.iterdir():
            if path.stat().st_mtime < time.time() - _LIFETIME_SECONDS:
                path.unlink()
