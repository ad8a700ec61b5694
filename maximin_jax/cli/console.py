"""Messages for the person at the terminal. Standard output is kept for data."""

import sys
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
