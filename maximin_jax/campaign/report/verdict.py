"""The top of the report: what someone who knows no kriging needs in order to act."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from maximin_jax.campaign.ledger import Ledger
from maximin_jax.campaign.report import failures
from maximin_jax.campaign.report.markup import Markup, tag
from maximin_jax.campaign.runs import counted, failures_by_kind, list_runs

# What a model is fit for, up to each error as a share of the output's standard deviation.
_FITNESS = {
    0.02: "The model can stand in for the simulator.",
    0.1: "That is good enough to compare designs; confirm the one you choose with a run.",
    0.35: "That shows the trends, but cannot settle a close comparison.",
    np.inf: "That is too rough to rely on.",
}
# Total sensitivities, from which an input matters and under which it hardly does.
_MATTERS, _HARDLY, _MOST_NAMED = 0.05, 0.01, 4
# A suspect run is missed by so many of its own standard deviations, and of the others' errors,
# and by more than a trifle of the output's range.
_SURPRISING, _LARGE, _TRIFLE, _MOST_SUSPECTS = 4.0, 3.0, 0.02, 3
# More runs help little once this share of the variance is the runs' own scatter.
_MOSTLY_SCATTER = 0.7


class Findings(NamedTuple):
    """What is known of one output."""

    name: str
    runs: pd.DataFrame  # By run: `observed`, and `predicted` from the others, with its `std`.
    sensitivity: pd.DataFrame  # By input, the strongest first.
    scatter: float  # The share of the predictions' variance that is noise.

    @property
    def error(self) -> float:
        return _root_mean_square(self.runs.predicted - self.runs.observed)

    @property
    def share(self) -> float:
        spread = _root_mean_square(self.runs.observed - self.runs.observed.mean())
        return self.error / spread if spread else 0.0


def verdict(ledger: Ledger, findings: Sequence[Findings]) -> Iterator[Markup]:
    yield tag("h2", "Verdict")
    for each in findings:
        yield _block(each.name, _on_output(each))
    shown = {each.name for each in findings}
    if not findings:
        yield _block("No model yet", ["That takes results at two points or more."])
    elif others := [name for name in ledger.outputs if name not in shown]:
        yield _block(
            "Not shown", [f"{', '.join(others[:20])}: too few values, or too many outputs."]
        )
    if ledger.has("ok", "failed").any():
        yield _block("Failures", _on_failures(ledger))


def _block(title: str, sentences: Iterable[str]) -> Markup:
    items = tag("ul", *(tag("li", sentence) for sentence in sentences))
    return tag("div", tag("h3", title), items, class_="finding")


def _on_output(found: Findings) -> Iterator[str]:
    low, high = found.runs.observed.min(), found.runs.observed.max()
    if low == high:
        yield f"Every run gave {low:.6g}, so nothing is known yet of what changes it."
        return
    fitness = next(text for limit, text in _FITNESS.items() if found.share < limit)
    misses = (found.runs.predicted - found.runs.observed).abs().sort_values(ascending=False)
    yield Markup(
        "A prediction is typically off by "
        + tag("strong", f"{found.error:.3g}")
        + f", and half of them by under {misses.median():.2g}, where the runs range from "
        + f"{low:.3g} to {high:.3g}. {fitness}"
    )
    yield _on_inputs(found.sensitivity["total"])
    yield _on_suspects(found.runs, misses)
    if found.share < min(_FITNESS):
        yield "More runs are needed only if that error is too large for your use."
    elif found.scatter > _MOSTLY_SCATTER:
        yield "More runs would help little: most of the error is scatter in the results themselves."
    else:
        yield "More runs would help: raise the budget, and the campaign goes on from here."


def _on_inputs(totals: pd.Series) -> str:
    strong = list(totals.index[totals >= _MATTERS][:_MOST_NAMED]) or list(totals.index[:1])
    weak = [name for name in totals.index[totals < _HARDLY] if name not in strong]
    text = f"It depends most on {strong[0]}" + f", then on {_listed(strong[1:])}" * (
        len(strong) > 1
    )
    if len(weak) > _MOST_NAMED:
        return f"{text}, and hardly at all on {len(weak)} of the inputs."
    return f"{text}, and hardly at all on {_listed(weak)}." if weak else f"{text}."


def _on_suspects(runs: pd.DataFrame, misses: pd.Series) -> str:
    """`misses` are the runs' errors, the largest first."""
    usual = _root_mean_square(misses.iloc[_MOST_SUSPECTS:])
    is_large = (misses > _LARGE * usual) & (misses > _TRIFLE * np.ptp(runs.observed))
    is_odd = is_large & (misses > _SURPRISING * runs["std"][misses.index])
    cases = [
        f"run {number} gave {runs.observed[number]:.3g} where the others suggest "
        f"{runs.predicted[number]:.3g}"
        for number in misses.index[is_odd if is_odd.any() else is_large][:_MOST_SUSPECTS]
    ]
    if is_odd.any():
        return f"Suspect: {'; '.join(cases)}. Check, and exclude a run that is wrong."
    if cases and misses.iloc[0] ** 2 > np.sum(misses.iloc[1:] ** 2):
        return f"No run looks wrong, but one makes most of the error: {cases[0]}."
    return "No run looks suspect."


def _on_failures(ledger: Ledger) -> Iterator[str]:
    finished, kinds = ledger.has("ok", "failed"), failures_by_kind(ledger.runs)
    failed = ledger.has("failed")[finished]
    if not kinds:
        yield "No run has failed."
        return
    where = (
        "" if failed.all() else failures.describe(ledger.domain, ledger.points[finished], failed)
    )
    yield f"{failed.sum():,} of {counted(len(failed), 'run')} failed. {where}"
    numbers = [run.number for run in kinds[0]]
    some = f"in {len(numbers):,} of them" if len(numbers) > 3 else f"in {list_runs(numbers)}"
    yield f"The {'commonest' if kinds[1:] else 'only'} reason, {some}: {kinds[0][0].reason}."


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _root_mean_square(values: pd.Series) -> float:
    return (
        float(np.hypot.reduce(values.to_numpy()) / np.sqrt(len(values))) if len(values) else np.inf
    )
