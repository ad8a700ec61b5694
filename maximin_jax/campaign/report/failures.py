"""Where runs fail, as a rule or two on single inputs, such as "alpha above 11"."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from maximin_jax.domains.domain import Domain
from maximin_jax.domains.variables import Continuous

# The chance of naming a rule for failures that are random, over all the rules that are tried.
_FALSE_ALARM = 0.1
_MOST_CUTS, _KEPT = 200, 0.85


class Rule(NamedTuple):
    name: str
    words: str
    holds: np.ndarray  # For each run.


def describe(domain: Domain, points: np.ndarray, failed: np.ndarray) -> str:
    """Sentences on the finished runs at `points`, some of which `failed` and some not."""
    rules, total = list(_rules(domain, points)), int(failed.sum())
    if (first := _best(rules, failed, np.ones(len(failed), bool))) is None:
        return "No single input tells where, so far."
    # A second input may narrow the first rule down, as long as it keeps nearly all its failures.
    keeping = [
        r for r in rules if r.holds[first.holds & failed].mean() >= _KEPT and r.name != first.name
    ]
    if also := _best(keeping, failed, first.holds):
        first = Rule(first.name, f"{first.words} and {also.words}", first.holds & also.holds)
    inside = int(failed[first.holds].sum())
    some = f"All {total} failures" if inside == total else f"{inside} of the {total} failures"
    text = f"{some} have {first.words}, where {inside} of {first.holds.sum()} runs failed."
    if second := _best(rules, failed, ~first.holds):
        text += f" Another {(failed & second.holds & ~first.holds).sum()} have {second.words}."
    return text


def _best(rules: list[Rule], failed: np.ndarray, among: np.ndarray) -> Rule | None:
    """The rule that parts the failures best, by its likelihood ratio, if that is beyond chance."""

    def gain(rule: Rule) -> float:
        inside, outside = failed[among & rule.holds], failed[among & ~rule.holds]
        if not len(inside) or not len(outside) or inside.mean() <= outside.mean():
            return 0.0
        return _log_likelihood(inside) + _log_likelihood(outside) - _log_likelihood(failed[among])

    best = max(rules, key=gain, default=None)
    is_clear = best is not None and gain(best) > np.log(len(rules) / _FALSE_ALARM) - 1
    return best if is_clear else None


def _log_likelihood(failed: np.ndarray) -> float:
    counts = np.array([failed.sum(), (~failed).sum()])
    return float(xlogy(counts, counts / len(failed)).sum())


def _rules(domain: Domain, points: np.ndarray) -> Iterator[Rule]:
    for name, variable, column in zip(domain.names, domain.variables, points.T, strict=True):
        if name in domain.categories:
            for place, category in enumerate(domain.categories[name]):
                yield Rule(name, f"{name} = {category}", column == place)
            continue
        values = np.unique(column)
        for at in range(1, len(values), 1 + len(values) // _MOST_CUTS):
            low, high = values[at - 1], values[at]
            if isinstance(variable, Continuous):
                low = high = _roundest(low, high)
            yield Rule(name, f"{name} above {low:g}", column > low)
            yield Rule(name, f"{name} below {high:g}", column < high)


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits between two others."""
    trials = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 7))
    return next((trial for trial in trials if low < trial < high), (low + high) / 2)
