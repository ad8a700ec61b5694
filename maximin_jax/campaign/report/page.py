"""The campaign's report: a verdict, then the evidence, with the model's internals folded away."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from maximin_jax.analysis.goals import Probability
from maximin_jax.campaign.accuracy import Error
from maximin_jax.campaign.learner.models import Models
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.campaign.report.optimum import on_the_best
from maximin_jax.campaign.report.paths import without_paths
from maximin_jax.campaign.report.probability import on_the_chance
from maximin_jax.campaign.report.verdict import Findings, verdict
from maximin_jax.campaign.runs import by_simulator, counted, failures_by_kind, list_runs
from maximin_jax.campaign.status import headline
from maximin_jax.domains.domain import Domain
from maximin_jax.export import page, programs
from maximin_jax.io.atomic import PathLike, atomic_write
from maximin_jax.io.markup import Markup, document, folded, picture, table, tag
from maximin_jax.plots.campaign import panels, plot_effects, plot_failures, plot_progress
from maximin_jax.surrogate.model import Surrogate, typical_errors

# A page with more pictures than these would not be read.
_MOST_OUTPUTS, _MOST_EFFECTS, _MOST_MAPPED, _MOST_REASONS = 6, 12, 4, 20
_EFFECT_POINTS, _EFFECT_SLICES, _NOISE_POINTS = 16_384, 16, 512

Parts = Iterator[Markup]


def write_report(
    path: PathLike, ledger: Ledger, models: Models, history: pd.DataFrame, source: PathLike | None
) -> None:
    """`source` is the campaign's file. The page is for others, so it holds no path."""
    folders = [Path.cwd(), Path.home(), *([Path(source).absolute().parent] if source else [])]
    shorten = partial(without_paths, known=folders)
    ledger = replace(ledger, runs=[run.reworded(shorten) for run in ledger.runs])
    history = history.assign(reason=history["reason"].map(shorten))
    # The page itself says what the models would warn of. A font may lack a letter of a name.
    with warnings.catch_warnings(action="ignore"):
        text = document("Campaign report", [*_parts(ledger, models), *_history(history)])
    with atomic_write(path) as stream:
        stream.write(text.encode("utf-8", "replace"))


def _parts(ledger: Ledger, models: Models) -> Parts:
    made = f"Made on {datetime.now().astimezone():%Y-%m-%d at %H:%M %Z}"
    yield tag("p", f"{made}, from {headline(ledger.runs)}. {_domain(ledger)}", class_="quiet")
    if len(simulators := by_simulator(ledger.runs)) > 1:
        groups = "; ".join(map(list_runs, simulators.values()))
        yield tag("p", f"The simulator was not the same for all results. Its groups: {groups}.")
    hidden = ledger.outputs[4 * _MOST_OUTPUTS :]
    if isinstance(ledger.goal, Probability):
        yield from on_the_chance(ledger, models, ledger.goal)
    elif ledger.goal:
        yield from on_the_best(ledger, models, hidden)
    surrogate = models.surrogate(ledger) if len(ledger.results()[0]) else None
    findings = list(_findings(ledger, surrogate)) if surrogate else []
    yield from verdict(ledger, findings)
    if surrogate:
        if len(surrogate.output_names_) <= programs.MOST_OUTPUTS:
            yield tag("h2", "Try it")
            yield from page.parts(page.affordable(models.description(ledger)))
        yield from _effects(surrogate, findings)
        yield from _accuracy(surrogate)
    yield from _failures(ledger, models)
    yield tag("h2", "Runs")
    yield folded("How the campaign went", *_progress(ledger, models))
    runs = ledger.frame().drop(columns=hidden).round({"seconds": 3})
    yield table(runs, list(runs["status"]))


def _domain(ledger: Ledger) -> str:
    domain = ledger.domain
    bounds = zip(domain.names, domain.bounds, strict=True)
    ranges = {name: f"from {low:g} to {high:g}" for name, (low, high) in bounds}
    ranges |= {name: f"({' or '.join(each)})" for name, each in domain.categories.items()}
    where = "".join(f"; {text}" for text in domain.constraints)
    since = "".join(f", since {counted(count, 'run')} were made" for count in ledger.changes[-1:])
    return f"Domain{since}: {', '.join(map(' '.join, ranges.items()))}{where}."


def _findings(ledger: Ledger, surrogate: Surrogate) -> Iterator[Findings]:
    indices, values = surrogate.sensitivity(), ledger.results()[1]
    errors, spreads = typical_errors(surrogate)
    suspects = surrogate.suspects_.set_index(values.index[surrogate.suspects_["row"].astype(int)])
    points = _region(surrogate).sample(_NOISE_POINTS)
    smooth, whole = (
        np.mean(surrogate.predict(points, True, noise=noise)[1].reshape(len(points), -1) ** 2, 0)
        for noise in (False, True)
    )
    for at, name in enumerate(surrogate.output_names_[:_MOST_OUTPUTS]):
        own = (indices.loc[name] if indices.index.nlevels > 1 else indices).rename_axis("input")
        own = own.sort_values("total", ascending=False, kind="stable")
        own.attrs = indices.attrs
        yield Findings(
            name,
            values[name],
            errors[at],
            errors[at] / spreads[at] if spreads[at] else 0.0,
            suspects[suspects["output"] == name],
            own,
            1 - smooth[at] / whole[at] if whole[at] else 0.0,
        )


def _effects(surrogate: Surrogate, findings: list[Findings]) -> Parts:
    yield tag("h2", "What each input does")
    yield tag(
        "p",
        "A line is the mean prediction at each value of an input, over the region where runs work. "
        "Its band holds 80% of the predictions there, so a wide band is the other inputs' doing.",
    )
    domain = _region(surrogate)
    points = domain.sample(_EFFECT_POINTS)
    values = surrogate.predict(points).reshape(len(points), -1)
    shares: list[Markup] = []
    for found, predicted in zip(findings, values.T, strict=False):
        name, sensitivity = found.name, found.sensitivity
        columns = map(domain.names.index, sensitivity.index[:_MOST_EFFECTS])
        effects = {j: _effect(points[:, j], predicted) for j in columns}
        yield picture(plot_effects(domain, effects, name), f"The effect of each input on {name}")
        shares += [tag("h3", name), table(sensitivity.round(3).reset_index())]
    meaning = (
        "An input's first_order index is the share of the variance that it explains alone, and "
        f"total includes its interactions. {findings[0].sensitivity.attrs.get('note', '')}"
    )
    yield folded("Sensitivity indices", tag("p", meaning), *shares)


def _accuracy(surrogate: Surrogate) -> Parts:
    yield tag("h2", "How well it predicts")
    yield tag(
        "p",
        "Each run is predicted from the others alone, and a perfect model would put them all on "
        "the line. Runs are chosen for being hard to predict, so they are often missed by more "
        "than the typical error, which is an average over all the region where runs work.",
    )
    names = surrogate.output_names_[:_MOST_OUTPUTS]
    figure, axes = panels(len(names), 2, (4.8, 5.4))
    for output, ax in enumerate(axes):
        surrogate.plot(ax, output=output).set_title("", loc="left")
    yield picture(figure, "Each run as predicted from the others, against its result")
    yield folded("Inside the model", tag("pre", surrogate.summary()))


def _failures(ledger: Ledger, models: Models) -> Parts:
    finished = ledger.has("ok", "failed")
    points, worked, domain = ledger.points[finished], ledger.has("ok")[finished], ledger.domain
    if worked.all():
        return
    yield tag("h2", "Where it fails, and why")
    region = models.working_domain(ledger) if worked.sum() >= 2 else None
    if region is not None and region.space is domain.space:
        yield tag(
            "p", "The failures are too scattered to map, so the model covers the whole domain."
        )
    elif region is not None and (errors := region.class_errors):
        share = region.contains(domain.space.to_user(domain.space.pool)).mean()
        yield tag(
            "p",
            f"Runs are expected to work in {share:.0%} of the domain. Without seeing them, that "
            f"map misjudges {errors['failed']:.0%} of the failed runs and {errors['worked']:.0%} "
            "of the others. Runs are often chosen near its edge.",
        )
    columns = _most_telling(points, worked)
    figure = plot_failures(domain, columns, points, worked, region.contains if region else None)
    yield picture(figure, "The runs that worked and those that failed, by pairs of inputs")
    kinds = failures_by_kind(ledger.runs)[:_MOST_REASONS]
    rows = [(len(kind), kind[0].number, kind[0].reason) for kind in kinds]
    yield table(pd.DataFrame(rows, columns=["runs", "first run", "its reason"]))


def _progress(ledger: Ledger, models: Models) -> Parts:
    yield tag("p", "The typical error, as the model estimated it each time that it was fitted.")
    log = models.progress()
    errors = {
        name: np.array([each.errors.get(name, Error()).share for each in log])
        for name in ledger.outputs[:_MOST_OUTPUTS]
    }
    errors = {name: shares for name, shares in errors.items() if not np.isnan(shares).all()}
    figure = plot_progress(np.array([each.runs for each in log]), errors, ledger.has("failed"))
    yield picture(figure, "The error and the number of failures against the number of runs")


def _history(history: pd.DataFrame) -> Parts:
    if len(history):
        yield tag("h2", "What was replaced")
        yield tag("p", "Each row is a run as it stood before it was changed.")
        yield table(history.reset_index(allow_duplicates=True), list(history["status"]))


def _region(surrogate: Surrogate) -> Domain:
    assert surrogate.domain is not None
    return surrogate.domain


def _most_telling(points: np.ndarray, worked: np.ndarray) -> list[int]:
    """The inputs in which the working and the failed runs differ most, by Kolmogorov's distance."""
    steps = np.where(worked, 1 / max(worked.sum(), 1), -1 / (~worked).sum())
    gaps = np.abs(np.cumsum(steps[np.argsort(points, axis=0)], axis=0)).max(axis=0)
    return sorted(np.argsort(-gaps)[:_MOST_MAPPED].tolist())


def _effect(inputs: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Rows of the input, and the low end, mean and high end of the output, in slices."""
    edges = np.quantile(inputs, np.linspace(0, 1, _EFFECT_SLICES + 1)[1:-1], method="nearest")
    slices = np.searchsorted(edges, inputs, side="right")
    rows = []
    for inside in (slices == each for each in np.unique(slices)):
        low, high = np.quantile(predicted[inside], [0.1, 0.9])
        rows.append([np.median(inputs[inside]), low, predicted[inside].mean(), high])
    return np.array(rows).T
