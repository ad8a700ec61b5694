"""The report's part on the chance of an event."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from maximin_jax.analysis.formulas import Formulas, UnknownOutputError, names_beyond
from maximin_jax.analysis.goals import Probability
from maximin_jax.analysis.probability import Assessment
from maximin_jax.analysis.propagation import STATISTICS
from maximin_jax.campaign.aiming import too_few_for_a_chance
from maximin_jax.campaign.learner.models import Models
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.domains import expressions
from maximin_jax.domains.domain import Domain
from maximin_jax.io.markup import Markup, folded, picture, table, tag
from maximin_jax.plots.probability import Spread, plot_chances, plot_drivers, plot_spreads

_MOST_OUTPUTS, _MOST_DRIVERS, _MOST_ROWS = 4, 12, 24
# With more of the inputs unknown, the distribution of the rest is not worth a picture.
_MOST_UNKNOWN = 0.9

Parts = Iterator[Markup]


def on_the_chance(ledger: Ledger, models: Models, goal: Probability) -> Parts:
    yield tag("h2", f"The chance of {goal.event}")
    try:
        outlook = models.outlook(ledger)
    except UnknownOutputError as error:
        yield tag("p", error)
        return
    if outlook is None or (chance := models.chance(ledger)) is None:
        yield tag("p", too_few_for_a_chance(ledger))
        return
    yield tag(
        "p",
        "The chance is ",
        tag("strong", str(chance)),
        ". The interval covers the model's uncertainty and the sampling error, but "
        "no failure region of which the runs give no hint.",
    )
    if chance.is_notable(chance.unknown):
        most = min(chance.high + chance.unknown, 1)
        yield tag(
            "p",
            "Unknown is the chance of inputs where runs fail, or outside the domain. The event may "
            f"happen there too, which would make its chance up to {most:.3g}. ",
            chance.warning() or "",
        )
    log = models.chances(ledger) | {ledger.finished_count: chance}
    figure = plot_chances(np.array(list(log)), np.array(list(log.values()))[:, :4].T)
    yield picture(figure, "The estimate and its interval against the number of runs")
    yield from _drivers(ledger, goal, outlook.thorough)
    if chance.unknown < _MOST_UNKNOWN:
        yield from _spreads(ledger, models, goal, outlook.thorough)


def _drivers(ledger: Ledger, goal: Probability, sample: Assessment) -> Parts:
    domain, names = ledger.domain, list(ledger.domain.names)
    rows = pd.DataFrame({"input": names, "distribution": [str(goal.inputs[n]) for n in names]})
    if not sample.happens.any():
        yield table(rows)
        return
    shares = sample.drivers()
    rows["usually"] = _ranges(domain, sample.points, sample.weights)
    rows["in the event"] = _ranges(domain, sample.points, sample.weights * sample.happens)
    order = np.argsort(-shares, kind="stable")
    yield tag("h3", "Which inputs drive it")
    yield tag(
        "p",
        "An input's share says how far it is from its usual values when the event happens. The "
        "ranges hold 90% of its values.",
    )
    shown = order[:_MOST_DRIVERS]
    yield picture(plot_drivers([names[j] for j in shown], shares[shown]), "Each input's share")
    yield table(rows.assign(share=shares.round(3)).iloc[order])


def _ranges(domain: Domain, points: np.ndarray, weights: np.ndarray) -> list[str]:
    """Of each input. A category has its commonest name instead."""

    def describe(name: str, values: np.ndarray) -> str:
        if known := domain.categories.get(name):
            chances = np.bincount(values.astype(int), weights) / weights.sum()
            return f"{known[np.argmax(chances)]} in {chances.max():.0%}"
        low, high = np.quantile(values, [0.05, 0.95], weights=weights, method="inverted_cdf")
        return f"{low:.4g} to {high:.4g}" if low < high else f"{low:.4g}"

    return list(map(describe, domain.names, points.T))


def _spreads(ledger: Ledger, models: Models, goal: Probability, sample: Assessment) -> Parts:
    surrogate, formulas = models.surrogate(ledger), ledger.formulas
    named = names_beyond(goal, formulas.inputs)
    names = [name for name in surrogate.output_names_ if name in named][:_MOST_OUTPUTS]
    known = sample.margins.works > 0
    values = surrogate.predict(sample.points[known]).reshape(known.sum(), -1)
    spreads = [
        Spread(
            name,
            values[:, surrogate.output_names_.index(name)],
            sample.weights[known],
            _limits(formulas, name),
        )
        for name in names
    ]
    yield tag("h3", "How the output varies")
    yield tag("p", "By the surrogate's predictions, over the inputs where runs work.")
    if spreads:
        yield picture(plot_spreads(spreads), "The distribution of each output that the event names")
    found = surrogate.propagate(goal.inputs)[:_MOST_ROWS]
    cells = {
        name: [
            f"{x:.4g} ({low:.4g} to {high:.4g})"
            for x, low, high in found.filter(regex=f"^{name}").to_numpy()
        ]
        for name in STATISTICS
    }
    yield folded(
        "Means and quantiles, with their 95% intervals",
        table(pd.DataFrame(cells, found.index).reset_index()),
    )


def _limits(formulas: Formulas, output: str) -> list[float]:
    """The numbers with which the event compares this output itself."""
    own = expressions.Node("variable", leaf=len(formulas.inputs) + formulas.outputs.index(output))
    column = {formulas.quantities.get(own)}
    limits = []
    for node in expressions.walk(formulas.limits[0].node):
        if node.operation in ("<", "<=") and expressions.columns(node) == column:
            (bound,) = (side for side in node.operands if not expressions.columns(side))
            limits.append(float(expressions.value(bound, np.zeros(1), np)))
    return limits
