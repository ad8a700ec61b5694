"""How a campaign stands, in words. It reads the file alone: no model, no domain and no JAX."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from maximin_jax.campaign.accuracy import Accuracy, Error
from maximin_jax.campaign.runs import Run, counted, failures_by_kind, list_runs, output_names
from maximin_jax.campaign.store import leases
from maximin_jax.campaign.store.cache import ModelCache
from maximin_jax.campaign.store.records import Store
from maximin_jax.campaign.store.spool import Spool

_MOST_REASONS, _MOST_OUTPUTS = 5, 12


def headline(runs: Sequence[Run]) -> str:
    """The numbers of runs."""
    counts = Counter(run.status for run in runs)
    parts = [f"{counts['ok'] + counts['failed']:,} runs", f"{counts['failed']:,} failed"]
    parts += [
        f"{counts[status]:,} {status}" for status in ("pending", "excluded") if counts[status]
    ]
    return ", ".join(parts)


def summary(runs: Sequence[Run], accuracy: Accuracy) -> str:
    """The same with the last known error."""
    if math.isnan(accuracy.worst):
        return headline(runs)
    is_current = accuracy.runs == sum(run.status in ("ok", "failed") for run in runs)
    when = "" if is_current else f" after {counted(accuracy.runs, 'run')}"
    return f"{headline(runs)}, error {100 * accuracy.worst:.3g}% of the spread{when}"


def describe(store: Store) -> str:
    with store.database.reading():
        changes, runs, history = store.header()["changes"], store.runs(), store.history()
        under_way, unsaved = leases.under_way(store), Spool(store)
        accuracy = ModelCache(store.database).last_accuracy(len(changes))
    counts = Counter(run.status for run in runs)
    pending = [run.number for run in runs if run.status == "pending"]
    groups = {
        "Under way": under_way,
        "Pending": [number for number in pending if number not in under_way],
        "Excluded": [run.number for run in runs if run.status == "excluded"],
        "Changed": sorted({run.number for _, run in history}),
    }
    done = f"{counts['ok']:,} worked, {counts['failed']:,} failed"
    lines = [f"Done: {counts['ok'] + counts['failed']:,} ({done})"]
    for label, numbers in groups.items():
        if numbers:
            lines.append(f"{label}: {len(numbers):,} ({list_runs(numbers)})")
        elif label in ("Under way", "Pending"):
            lines.append(f"{label}: 0")
    lines += [f"The domain was changed after {counted(count, 'run')}." for count in changes]
    lines += [unsaved.whereabouts()] if unsaved else []
    return "\n".join([*lines, *_reasons(runs), *_outputs(runs, accuracy)])


def _reasons(runs: Sequence[Run]) -> Iterator[str]:
    if kinds := failures_by_kind(runs):
        yield "Commonest reasons for failing:"
    for kind in kinds[:_MOST_REASONS]:
        yield f"{len(kind):>5,}  {kind[0].reason} ({list_runs([run.number for run in kind])})"


def _outputs(runs: Sequence[Run], accuracy: Accuracy) -> Iterator[str]:
    names = output_names(runs)[:_MOST_OUTPUTS]
    worked = [run.usable_values for run in runs if run.status == "ok"]
    if names:
        yield f"Last known error, after {accuracy.runs:,} runs:" if accuracy.runs else "Error:"
    for name in names:
        size, share = accuracy.errors.get(name, Error())
        error = "not known yet" if math.isnan(size) else f"{size:.3g} ({share:.1%} of its spread)"
        lacking = sum(name not in values for values in worked)
        yield f"  {name}: {error}" + f"; not measured in {counted(lacking, 'run')}" * bool(lacking)
