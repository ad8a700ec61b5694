"""The top of the report: what someone who knows no kriging needs in order to act."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from maximin_jax.campaign.ledger import Ledger
from maximin_jax.campaign.report import failures
from maximin_jax.campaign.runs import counted, failures_by_kind, list_runs
from maximin_jax.io.markup import Markup, tag

# What a model is fit for, up to each error as a share of the output's standard deviation.
_FITNESS = {
    0.02: "The model can stand in for the simulator.",
    0.1: "That is good enough to compare designs; confirm the one you choose with a run.",
    0.35: "That shows the trends, but cannot settle a close comparison.",
    np.inf: "That is too rough to rely on.",
}
# Total sensitivities, from which an input matters and under which it hardly does.
_MATTERS, _HARDLY, _MOST_NAMED = 0.05, 0.01, 4
# More runs help little once this share of the variance is the runs' own scatter.
_MOSTLY_SCATTER = 0.7


class Findings(NamedTuple):
    """What is known of one output."""

    name: str
    observed: pd.Series
    error: float  # The RMSE at a typical point,
    share: float  # and that over the output's standard deviation.
    suspects: pd.DataFrame  # By run: `observed`, and what the others suggest as `expected`.
    sensitivity: pd.DataFrame  # By input, the strongest first.
    scatter: float  # The share of the predictions' variance that is noise.


def verdict(ledger: Ledger, findings: Sequence[Findings]) -> Iterator[Markup]:
    yield tag("h2", "Verdict on the surrogate" if ledger.goal else "Verdict")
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
    low, high = found.observed.min(), found.observed.max()
    if low == high:
        yield f"Every run gave {low:.6g}, so nothing is known yet of what changes it."
        return
    fitness = next(text for limit, text in _FITNESS.items() if found.share < limit)
    yield Markup(
        "A prediction is typically off by "
        + tag("strong", f"{found.error:.3g}")
        + f", where the runs range from {low:.3g} to {high:.3g}. {fitness}"
    )
    yield _on_inputs(found.sensitivity["total"])
    if len(found.suspects):
        yield _on_suspects(found.suspects)
        return
    yield "No run looks suspect."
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


def _on_suspects(suspects: pd.DataFrame) -> str:
    cases = [
        f"run {number} gave {run.observed:.3g} where the others suggest {run.expected:.3g}"
        for number, run in suspects.iterrows()
    ]
    return (
        f"Suspect, and the cause of most of that error: {'; '.join(cases)}. Exclude a run that is "
        "wrong. If it is right, more runs would help."
    )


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
