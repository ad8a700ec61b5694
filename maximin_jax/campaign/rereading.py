"""Getting from the kept files of finished runs the responses that were not read at the time."""

import math
from dataclasses import replace
from typing import NamedTuple

from maximin_jax.campaign.book import Book
from maximin_jax.campaign.ledger import Ledger, named_point
from maximin_jax.campaign.runner.program import Program
from maximin_jax.campaign.runs import NO_VALUE, Outcome, Run


class Reread(NamedTuple):
    outcome: Outcome
    is_changed: bool


def complete(book: Book, program: Program) -> dict[int, Reread]:
    """Store what the files have of the responses that runs lack. Stored values stay."""
    ledger, found = book.ledger(), {}
    for run in ledger.runs:
        if run.outcome is None or not _is_worth_reading(run.outcome, program.responses):
            continue
        if read := program.read_again(run, named_point(ledger.domain, run)):
            completed = replace(run, outcome=(outcome := _joined(run.outcome, read)))
            found[run.number] = Reread(outcome, not _are_alike(run, completed))
    with book.store.changing():
        for number in (number for number, each in found.items() if each.is_changed):
            # Reading takes a while, in which another process may have changed the run.
            if _are_alike(run := book.store.run(number), ledger.runs[number - 1]):
                book.store.put([replace(run, outcome=found[number].outcome)])
    return found


def check_responses(ledger: Ledger, program: Program, reread: dict[int, Reread]) -> None:
    """After the last run: a response that was added in vain is an error."""
    lacking = [name for name in program.responses if name not in ledger.measured]
    if lacking and ledger.has("ok").any():
        names = dict.fromkeys(name for each in reread.values() for name in each.outcome.named)
        kept = f"has {', '.join(names)}" if names else f"in {program.folder} does not have it"
        raise ValueError(
            f"No run has a value for {lacking[0]}: their kept output {kept}. Correct the name, or "
            "if the program now gives it, raise the budget or retry some runs."
        )


def _is_worth_reading(outcome: Outcome, responses: list[str]) -> bool:
    return outcome.reason.startswith(NO_VALUE) or not outcome.outputs.keys() >= set(responses)


def _joined(stored: Outcome, read: Outcome) -> Outcome:
    """Only a run that failed for want of a value gets another reason."""
    joined = replace(stored, unnamed=read.unnamed, named=read.named)
    if not stored.reason.startswith(NO_VALUE):
        more = {name: value for name, value in read.values.items() if name not in stored.outputs}
        return replace(joined, outputs={**stored.outputs, **more})
    outputs = {**read.outputs, **stored.values}
    is_whole = bool(read.outputs) and not any(map(math.isnan, outputs.values()))
    return replace(joined, outputs=outputs, reason="" if is_whole else read.reason)


def _are_alike(run: Run, other: Run) -> bool:
    return run.is_part_of(other) and other.is_part_of(run)
