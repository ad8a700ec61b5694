"""The campaign's report: what is on the page."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from maximin_jax.campaign.ledger import Ledger
from maximin_jax.campaign.models import Models
from maximin_jax.campaign.page import Markup, document, picture, table, tag
from maximin_jax.campaign.typos import without_numbers
from maximin_jax.io.atomic import PathLike, atomic_write
from maximin_jax.plots.campaign import panels, plot_effects, plot_failures, plot_progress
from maximin_jax.surrogate.model import Surrogate

# A page with more pictures than these would not be read.
_MOST_OUTPUTS, _MOST_EFFECTS, _MOST_MAPPED, _MOST_REASONS = 6, 12, 4, 20
_EFFECT_POINTS, _EFFECT_SLICES, _PROGRESS_POINTS = 16_384, 16, 100

Parts = Iterator[Markup]


def write_report(path: PathLike, ledger: Ledger, models: Models, history: pd.DataFrame) -> None:
    # The page itself says what the models would warn of. A font may lack a letter of a name.
    with warnings.catch_warnings(action="ignore"):
        text = document("Campaign report", [*_parts(ledger, models), *_history(history)])
    with atomic_write(path) as stream:
        stream.write(text.encode("utf-8", "replace"))


def _parts(ledger: Ledger, models: Models) -> Parts:
    yield tag("p", tag("strong", f"{ledger.describe()}."))
    where = "".join(f"; {text}" for text in ledger.domain.constraints)
    bounds = zip(ledger.domain.names, ledger.domain.bounds, strict=True)
    ranges = {name: f"from {low:g} to {high:g}" for name, (low, high) in bounds}
    ranges |= {name: f"({' or '.join(each)})" for name, each in ledger.domain.categories.items()}
    yield tag("p", "Domain: ", ", ".join(map(" ".join, ranges.items())), where, ".")
    surrogate = models.surrogate(ledger) if len(ledger.results()[0]) else None
    yield from _progress(ledger)
    if surrogate is not None:
        yield from _accuracy(surrogate)
    yield from _failures(ledger, models)
    if surrogate is not None:
        yield from _effects(surrogate)
    yield tag("h2", "Runs")
    runs = ledger.frame().drop(columns=ledger.outputs[4 * _MOST_OUTPUTS :]).round({"seconds": 3})
    yield table(runs, list(runs["status"]))


def _history(history: pd.DataFrame) -> Parts:
    if len(history):
        yield tag("h2", "What was replaced")
        yield tag("p", "Each row is a run as it stood before it was changed.")
        yield table(history.reset_index(allow_duplicates=True), list(history["status"]))


def _progress(ledger: Ledger) -> Parts:
    yield tag("h2", "Error against runs")
    yield tag(
        "p",
        "The error is measured on the latest runs, as they were predicted before they were made. "
        "They were chosen for being hard to predict, so it is usually above the mean error.",
    )
    counts = np.unique(np.linspace(0, len(ledger), _PROGRESS_POINTS).astype(int))
    history = pd.DataFrame([ledger.errors(count) for count in counts]).dropna(axis=1, how="all")
    errors = {name: history[name].to_numpy() for name in history.columns[:_MOST_OUTPUTS]}
    figure = plot_progress(counts, errors, ledger.has("failed"))
    yield picture(figure, "The error and the number of failures against the number of runs")


def _accuracy(surrogate: Surrogate) -> Parts:
    yield tag("h2", "Predicted against observed")
    names = surrogate.output_names_[:_MOST_OUTPUTS]
    figure, axes = panels(len(names), 2, (4.8, 5.2))
    for output, ax in enumerate(axes):
        surrogate.plot(ax, output=output)
    yield picture(figure, "Each run as predicted from the others, against its result")
    yield tag("pre", surrogate.summary())


def _failures(ledger: Ledger, models: Models) -> Parts:
    yield tag("h2", "Where it fails, and why")
    finished = ledger.has("ok", "failed")
    points, worked, domain = ledger.points[finished], ledger.has("ok")[finished], ledger.domain
    if worked.all():
        yield tag("p", "No run has failed.")
        return
    region = models.working_domain(ledger) if worked.sum() >= 2 else None
    if region is not None and region.space is domain.space:
        yield tag(
            "p", "The failures show no pattern so far, so the whole domain counts as working."
        )
    elif region is not None and (errors := region.class_errors):
        share = region.contains(domain.space.to_user(domain.space.pool)).mean()
        yield tag(
            "p",
            f"Runs are expected to work in {share:.0%} of the domain. Without seeing them, the "
            f"classifier misjudges {errors['failed']:.0%} of the failed runs and "
            f"{errors['worked']:.0%} of the others. Runs are often chosen near the edge.",
        )
    columns = _most_telling(points, worked)
    figure = plot_failures(domain, columns, points, worked, region.contains if region else None)
    yield picture(figure, "The runs that worked and those that failed, by pairs of inputs")
    failed = ledger.frame()[ledger.has("failed")]
    kinds = failed.groupby(failed["reason"].map(without_numbers), sort=False)
    reasons = kinds.agg(runs=("run", "size"), first=("run", "first"), reason=("reason", "first"))
    reasons = reasons.sort_values("runs", ascending=False, kind="stable")[:_MOST_REASONS]
    yield table(reasons.rename(columns={"first": "first run", "reason": "its reason"}))


def _most_telling(points: np.ndarray, worked: np.ndarray) -> list[int]:
    """The inputs in which the working and the failed runs differ most, by Kolmogorov's distance."""
    steps = np.where(worked, 1 / max(worked.sum(), 1), -1 / (~worked).sum())
    gaps = np.abs(np.cumsum(steps[np.argsort(points, axis=0)], axis=0)).max(axis=0)
    return sorted(np.argsort(-gaps)[:_MOST_MAPPED].tolist())


def _effects(surrogate: Surrogate) -> Parts:
    yield tag("h2", "Each input's effect and sensitivity")
    yield tag(
        "p",
        "A line is the mean prediction over the working region at each value of an input, and its "
        "band holds 80% of the predictions there. An input's first_order index is the share of the "
        "variance that it explains alone, and total includes its interactions.",
    )
    domain, indices = surrogate.domain, surrogate.sensitivity()
    assert domain is not None
    if note := indices.attrs.get("note"):
        yield tag("p", note)
    points = domain.sample(_EFFECT_POINTS)
    values = surrogate.predict(points).reshape(len(points), -1)
    for name, predicted in zip(surrogate.output_names_[:_MOST_OUTPUTS], values.T, strict=False):
        own = (indices.loc[name] if indices.index.nlevels > 1 else indices).rename_axis("input")
        columns = np.argsort(-own["total"].to_numpy(), kind="stable").tolist()
        effects = {j: _effect(points[:, j], predicted) for j in columns[:_MOST_EFFECTS]}
        yield tag("h3", name)
        yield picture(plot_effects(domain, effects, name), f"The effect of each input on {name}")
        yield table(own.iloc[columns].round(3).reset_index())


def _effect(inputs: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Rows of the input, and the low end, mean and high end of the output, in slices."""
    edges = np.quantile(inputs, np.linspace(0, 1, _EFFECT_SLICES + 1)[1:-1], method="nearest")
    slices = np.searchsorted(edges, inputs, side="right")
    rows = []
    for inside in (slices == each for each in np.unique(slices)):
        low, high = np.quantile(predicted[inside], [0.1, 0.9])
        rows.append([np.median(inputs[inside]), low, predicted[inside].mean(), high])
    return np.array(rows).T
