"""The answer to "how likely?". `status` reads it, so nothing heavy is loaded."""

import math
from typing import NamedTuple

# No model can vouch for less than this, so an upper bound is never below it.
LEAST_BOUND = 1e-9
# A chance that lies outside the domain is worth a word if it is this share of the event's, or so
# large in itself.
_NOTABLE_SHARE, _NOTABLE = 0.01, 1e-6


class Chance(NamedTuple):
    """How likely an event is.

    Attributes:
        probability: The chance that the simulator works and the event happens.
        low, high: Its 95% interval, for the model's uncertainty and the sampling error together.
        unknown: The chance of inputs where runs fail, or outside the domain. The event may happen
            there too, so the whole chance may be as much as `high + unknown`.
        outside: The part of `unknown` that lies outside the domain.
    """

    probability: float
    low: float
    high: float
    unknown: float = 0.0
    outside: float = 0.0

    @property
    def relative_half_width(self) -> float:
        """Half the interval's width over the estimate, which is what `tolerance` limits."""
        return (self.high - self.low) / (2 * self.probability) if self.probability else math.inf

    def is_notable(self, part: float) -> bool:
        return part > min(_NOTABLE_SHARE * max(self.probability, 100 * LEAST_BOUND), _NOTABLE)

    def warning(self) -> str | None:
        if not self.is_notable(self.outside):
            return None
        return (
            f"The inputs lie outside the domain with a chance of {self.outside:.2g}, which counts "
            "as unknown, not as safe; widen the domain, or truncate the distributions."
        )

    def __str__(self) -> str:
        text = f"{self.probability:.3g} (95%: {self.low:.3g} to {self.high:.3g})"
        if self.probability < LEAST_BOUND:
            text = f"at most {self.high:.2g}"
        return text + f", and {self.unknown:.2g} unknown" * self.is_notable(self.unknown)
