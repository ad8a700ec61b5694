"""One progress bar for terminals and notebooks."""

import sys
import warnings
from typing import Any


def progress_bar(total: float, description: str, show: bool | None) -> Any:
    """A tqdm bar on standard error. With `show=None` it appears only where a person watches."""
    with warnings.catch_warnings():
        # Without ipywidgets tqdm warns, then falls back to a text bar, which is fine.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        desc=description,
        disable=not (watched if show is None else show),
        delay=0 if show else 1,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}{postfix}",
    )
