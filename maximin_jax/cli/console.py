"""Messages for the person at the terminal. Standard output is kept for data."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def say(text: str) -> None:
    """Print to standard error."""
    print(text, file=sys.stderr)


def show_warning(message: Warning | str, *_origin: Any, **_more: Any) -> None:
    """Print a warning as one line, without the source line that Python would add."""
    say(f"warning: {' '.join(str(message).split())}")


def list_rows(rows: Any) -> str:
    """Row numbers for a sentence, cut off after ten."""
    more = f" and {len(rows) - 10:,} more" if len(rows) > 10 else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(map(str, rows[:10]))}{more}"


@contextmanager
def rows_of_file(table: Any, reword: Callable[[Any], str] = str) -> Iterator[None]:
    """The library counts the rows it was given, and the user sees those of the `table`'s file."""

    def renumber(found: re.Match[str]) -> str:
        rows = table.rows[list(map(int, found[1].split(", ")))]
        return f"{list_rows(rows)}{found[2] or ''} of {table.path}"

    def translate(message: Any) -> str:
        counted = r"rows? ([\d, ]+\d|\d)( and \d+ more)? \(counting from 0\)"
        message = re.sub(counted, renumber, reword(message))
        return message.replace("set nugget='estimate'", "add --nugget estimate")

    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except ValueError as error:
        raise ValueError(translate(error)) from None
    finally:
        for message in dict.fromkeys(translate(each.message) for each in caught):
            show_warning(message)
