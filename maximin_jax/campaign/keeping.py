"""Keeping a campaign in order: what `retry`, `exclude` and `change_domain` may do to its runs."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from maximin_jax.campaign.ledger import Ledger
from maximin_jax.campaign.runs import Run, failures_by_kind, list_runs
from maximin_jax.domains.domain import Domain

_MOST_REASONS = 5


def select(ledger: Ledger, numbers: Any) -> list[Run]:
    """The runs of one number or of several."""
    numbers = list(numbers) if isinstance(numbers, Iterable) else [numbers]
    for number in numbers:
        is_number = isinstance(number, Real) and not isinstance(number, bool)
        if not is_number or number not in range(1, len(ledger) + 1):
            raise ValueError(
                f"Nothing was changed: the campaign has no run {number!s:.40}; give numbers from "
                f"its column run, which ends at {len(ledger)}."
            )
    return [ledger.runs[number - 1] for number in sorted(set(map(int, numbers)))]


def to_retry(ledger: Ledger, numbers: Any, reason: str | None) -> list[Run]:
    """The named runs, or those of them or of all that failed for a `reason`, as pending again."""
    if numbers is None and not isinstance(reason, str):
        raise ValueError("Say what to retry: the numbers of runs, or words of a reason.")
    runs = ledger.runs if numbers is None else select(ledger, numbers)
    if reason is not None:
        failed = [run for run in runs if run.status == "failed"]
        if not (runs := [run for run in failed if reason.casefold() in run.reason.casefold()]):
            kinds = [kind[0].reason for kind in failures_by_kind(failed)[:_MOST_REASONS]]
            raise ValueError(
                f"No failure's reason has {reason!r} in it; take words from {kinds}."
                if kinds
                else "No run has failed, so there is none to retry by its reason; give numbers."
            )
    return [replace(run, origin="retry", outcome=None, excluded=None) for run in runs]


def outside(domain: Domain, runs: list[Run]) -> list[Run]:
    points = np.reshape([run.point for run in runs], (-1, len(domain.names)))
    return [run for run, is_in in zip(runs, domain.contains(points), strict=True) if not is_in]


def check_successor(old: Domain, new: Domain, runs: list[Run]) -> None:
    """Refuse a domain in which the stored inputs would mean something else."""
    if new.names != old.names:
        raise ValueError(
            f"The new domain has the variables {list(new.names)}; it needs {list(old.names)}, in "
            "that order. For other variables, begin another campaign and tell it these runs."
        )
    for name in old.categories | new.categories:
        before, after = old.categories.get(name), new.categories.get(name)
        if before is None or after is None or after[: len(before)] != before:
            remedy = f"list {list(before)} first, then any others" if before else "give it numbers"
            raise ValueError(
                f"The new domain would change what {name!r} was in the runs; {remedy}."
            )
    for column in np.flatnonzero(new.space.chart.logarithmic):
        if numbers := [run.number for run in runs if run.point[column] <= 0]:
            raise ValueError(
                f"{new.names[column]!r} is not above 0 in {list_runs(numbers)}; keep it off a log "
                "scale."
            )
