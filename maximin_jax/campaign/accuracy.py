"""The errors that a campaign's models had. `status` reads these, so nothing heavy is loaded."""

import math
from collections.abc import Mapping
from typing import NamedTuple


class Error(NamedTuple):
    """The RMSE at a typical point of the working region. It is NaN while the runs cannot tell."""

    size: float = math.nan  # In the output's units.
    share: float = math.nan  # Of the output's standard deviation there.


class Accuracy(NamedTuple):
    runs: int = 0  # That had worked or failed.
    changes: int = 0  # Of the domain, until then.
    errors: Mapping[str, Error] = {}

    @property
    def worst(self) -> float:
        """The largest share, which is known only if all are."""
        shares = [error.share for error in self.errors.values()]
        return math.nan if any(map(math.isnan, shares)) else max(shares, default=math.nan)
