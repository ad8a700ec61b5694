"""How an uncertain input is distributed, as plain numbers that any file can hold.

A continuous distribution is kept as its quantiles. So one of the user's own is stored like any
other, and a slow inverse is worked out once.
"""

import base64
import math
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, Literal, Self

import numpy as np

from maximin_jax.domains.distribution_text import Truncated, read_text
from maximin_jax.domains.naming import label
from maximin_jax.domains.sizes import is_longer

# The standard normal values at which quantiles are kept. Beyond either end lies a chance of 3e-14.
NORMALS = np.linspace(-7.5, 7.5, 481)
MOST_LISTED, MOST_SAMPLED = 10_000, 2_000_000
_FEWEST_SAMPLES = 10
# Chances may be typed as 0.333.
_ROUNDING = 5e-3
_KINDS = (
    "give a frozen SciPy distribution such as scipy.stats.norm(10, 2), text such as "
    "'normal(10, 2)', a number, a dict of chances, or a column of samples"
)


@dataclass(frozen=True, repr=False)
class Distribution:
    """Its `values` are quantiles at `NORMALS`, those that have `chances`, or samples.

    If it has `names`, each value is a position among them.
    """

    label: str
    kind: Literal["continuous", "listed", "sampled"]
    packed: bytes
    chances: tuple[float, ...] = ()
    names: tuple[str, ...] = ()

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self.packed, "<f8")

    def described(self) -> dict[str, Any]:
        return asdict(self) | {"packed": base64.b64encode(self.packed).decode()}

    @classmethod
    def restored(cls, described: Mapping[str, Any]) -> Self:
        listed = (tuple(described[name]) for name in ("chances", "names"))
        packed = base64.b64decode(described["packed"], validate=True)
        return cls(described["label"], described["kind"], packed, *listed)

    def __repr__(self) -> str:
        return self.label


def read_distributions(inputs: Any) -> dict[str, Distribution]:
    """From a dict by name, or a data frame. Columns of samples are those of one table."""
    given = dict(inputs.items()) if hasattr(inputs, "columns") else inputs
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise ValueError(
            "inputs must be a dict by name, such as {'load': scipy.stats.norm(10, 2)}, or a data "
            f"frame of samples with named columns, not {inputs!r:.60}."
        )
    if hasattr(inputs, "columns") and len(given) < len(inputs.columns):
        raise ValueError("inputs has two columns of the same name; keep one.")
    found = {}
    for name, each in given.items():
        try:
            found[name] = _read(read_text(each) if isinstance(each, str) else each)
        except ValueError as error:
            raise ValueError(f"Input {name!r}: {error}.") from None
    sizes = {name: len(each.values) for name, each in found.items() if each.kind == "sampled"}
    if len(set(sizes.values())) > 1:
        raise ValueError(
            f"Samples are the rows of one table, but have the lengths {sizes}; match them."
        )
    if sum(sizes.values()) > MOST_SAMPLED:
        raise ValueError(
            f"A table holds at most {MOST_SAMPLED:,} values; keep a random subset of rows."
        )
    if all(np.ptp(each.values) == 0 for each in found.values()):
        raise ValueError("No input is uncertain; give at least one a distribution.")
    return found


def _read(given: Any) -> Distribution:
    if isinstance(given, Distribution):
        return given
    if isinstance(given, str | Real):
        return _listed({given: 1.0})
    if isinstance(given, Mapping):
        return _listed(given)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        try:
            with warnings.catch_warnings(action="ignore"):  # What is wrong shows in the result.
                return _from_scipy(given)
        except (TypeError, RuntimeError):
            raise ValueError(f"its quantiles cannot be worked out; {_KINDS}") from None
    if is_longer(given, MOST_SAMPLED):
        raise ValueError(f"a table holds at most {MOST_SAMPLED:,} values; keep a random subset")
    if isinstance(given, tuple) or np.ndim(given) != 1:  # A tuple was probably meant as bounds.
        raise ValueError(f"{given!r:.60} is no distribution of one number; {_KINDS}")
    if len(given) < _FEWEST_SAMPLES:
        raise ValueError(
            f"{len(given)} samples are too few; give {_FEWEST_SAMPLES}, or a dict of chances"
        )
    values, names = _numbered(given)
    return Distribution(f"{len(values):,} samples", "sampled", _packed(values), names=names)


def _listed(chances: Mapping[Any, Any], text: str = "") -> Distribution:
    shares = list(chances.values())
    if not all(isinstance(share, Real) and share >= 0 for share in shares):  # type: ignore[operator]
        raise ValueError(f"chances must be numbers from 0 to 1, not {shares!r:.60}")
    if not abs((total := math.fsum(shares)) - 1) <= _ROUNDING:
        raise ValueError(f"its chances add up to {total:g}; make that 1")
    if (
        len(kept := {value: share / total for value, share in chances.items() if share})
        > MOST_LISTED
    ):
        raise ValueError(
            f"it takes more than {MOST_LISTED:,} values; give a continuous distribution"
        )
    values, names = _numbered(list(kept))
    each = [
        f"{label(value)}: {share:.4g}" if len(kept) > 1 else label(value)
        for value, share in kept.items()
    ]
    return Distribution(
        text or ", ".join(each), "listed", _packed(values), tuple(map(float, kept.values())), names
    )


def _numbered(cells: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    """Numbers as they are, or else names as their positions."""
    if getattr(cells, "dtype", np.dtype(object)).kind not in "fiu":
        if not all(
            isinstance(cell, str) or (isinstance(cell, Real) and cell == cell) for cell in cells
        ):
            raise ValueError(
                "it holds a blank, or something that is no number or name; drop or correct that"
            )
        if any(isinstance(cell, str | bool) for cell in cells):
            names, positions = np.unique(list(map(label, cells)), return_inverse=True)
            return positions, tuple(names.tolist())
    if not np.isfinite(values := np.asarray(cells, float)).all():
        raise ValueError("it holds NaN or infinity; drop or correct that")
    return values, ()


def _from_scipy(given: Any) -> Distribution:
    """SciPy's newer kind of distribution has other names for the same functions."""
    from scipy.special import ndtr

    below, above = (given.ppf, given.isf) if hasattr(given, "ppf") else (given.icdf, given.iccdf)
    if np.shape(median := below(0.5)) or np.isnan(median):
        raise ValueError(
            f"{_label(given)} has faulty parameters; give single numbers, and a scale above 0"
        )
    tails = ndtr(NORMALS[NORMALS < 0])
    lower, upper = (_outwards(median, side(tails[::-1])) for side in (below, above))
    quantiles = np.concatenate([np.minimum.accumulate(lower)[:0:-1], np.maximum.accumulate(upper)])
    if hasattr(given, "pmf") and given.pmf(median) > 0:
        own = getattr(given, "dist", given)
        if hasattr(own, "xk"):
            values = own.xk + (given.support()[0] - own.xk[0])
        else:
            values = np.arange(quantiles[0], min(quantiles[-1], quantiles[0] + MOST_LISTED) + 1)
        if len(values) <= MOST_LISTED:
            return _listed(
                dict(zip(values.tolist(), given.pmf(values).tolist(), strict=True)), _label(given)
            )
    return Distribution(_label(given), "continuous", _packed(quantiles))


def _outwards(median: float, quantiles: np.ndarray) -> np.ndarray:
    """From the median on. Where SciPy gives up, far out, the last finite quantile stands."""
    values = np.append(median, quantiles)
    return values[np.maximum.accumulate(np.isfinite(values) * np.arange(len(values)))]


def _label(given: Any) -> str:
    if isinstance(given, Truncated):
        return given.text
    if not hasattr(given, "dist"):
        return type(given).__name__ if hasattr(given, "ppf") else " ".join(str(given).split())[:80]
    arguments = [*map(str, given.args), *(f"{name}={value}" for name, value in given.kwds.items())]
    # Our text has a uniform too, with other arguments: SciPy's uniform(15, 25) ends at 40.
    name = "stats.uniform" if given.dist.name == "uniform" else given.dist.name
    return f"{name}({', '.join(arguments)})"


def _packed(values: np.ndarray) -> bytes:
    return np.asarray(values, "<f8").tobytes()
