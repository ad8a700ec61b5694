"""The report's part on a search for the best design."""

from collections.abc import Iterator

import numpy as np

from maximin_jax.analysis.formulas import UnknownOutputError
from maximin_jax.campaign.learner.models import Models
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.io.markup import Markup, picture, table, tag
from maximin_jax.plots.optimum import Objectives, plot_best_so_far, plot_front


def on_the_best(ledger: Ledger, models: Models, hidden: list[str]) -> Iterator[Markup]:
    """The table of the best runs leaves out the `hidden` outputs."""
    assert ledger.goal is not None
    names = ledger.goal.objectives
    yield tag("h2", "The best designs" if names[1:] else "The best design")
    yield tag("p", f"The goal is to {ledger.goal}.")
    if not ledger.has("ok").any():
        return
    try:
        ranking = models.ranking(ledger)
    except UnknownOutputError as error:
        yield tag("p", error)
        return
    yield tag("p", "So far: ", tag("strong", ranking.summary()), ".")
    if ranking.is_noisy:
        yield tag("p", "The results scatter, so runs are judged and drawn by what a model expects.")
    if len(ranking.best):
        yield table(ledger.frame().iloc[ranking.best].drop(columns=[*hidden, "status", "reason"]))
    formulas = ranking.formulas
    values = np.where(ranking.is_eligible[:, None], ranking.costs * formulas.signs, np.nan)
    if np.isnan(values).all(axis=0).any():
        return
    runs = Objectives(names, formulas.signs, values, ranking.shortfalls == 0, ranking.best)
    if names[1:]:
        yield picture(plot_front(runs), "The runs and their Pareto front, by pairs of objectives")
    yield picture(plot_best_so_far(runs), "The best value so far against the number of runs")
