"""The largest tables that are read."""

from maximin_jax.io.atomic import PathLike

MAX_BYTES = 500_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 30_000_000


class TooLargeError(ValueError):
    """A table is past a limit."""


def check_size(path: PathLike, rows: int, columns: int) -> None:
    """`rows` counts the data alone."""
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise TooLargeError(
            f"{path} has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; give a part of it."
        )


def check_unpacked(path: PathLike, size: int) -> None:
    if size > MAX_BYTES:
        raise TooLargeError(
            f"{path} unpacks to more than {MAX_BYTES / 1e6:g} MB; give a part of it."
        )
