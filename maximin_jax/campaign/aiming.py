"""Checking a campaign's goal before any run, and advising on it after the last."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from maximin_jax.analysis.formulas import check_formulas
from maximin_jax.analysis.goals import ACCURACY, Goal, Optimize, Probability, check_goal
from maximin_jax.analysis.inputs import Inputs, spread_normals
from maximin_jax.campaign.learner.models import Models
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.campaign.runs import counted, failures_by_kind
from maximin_jax.campaign.session import Order
from maximin_jax.domains.domain import Domain

# If less of the inputs than this lies in the domain, one of the two is a mistake.
_LEAST_INSIDE, _PROBES = 0.01, 2048


class NoneWorkedWarning(UserWarning):
    """Every run has failed. The command takes this for an error."""


def next_goal(ledger: Ledger, given: Any, responses: Sequence[str] = ()) -> Goal | None:
    """The goal from now on. `responses` are the outputs that a program is known to give."""
    if isinstance(given, str) and given == ACCURACY:
        return None
    goal = ledger.goal if given is None else check_goal(given, Optimize, Probability)
    outputs = list(dict.fromkeys([*ledger.outputs, *responses]))
    if goal:
        check_in(ledger.domain, goal, outputs if responses or ledger.has("ok").any() else None)
    return goal


def check_in(domain: Domain, goal: Goal, outputs: Sequence[str] | None) -> None:
    """Refuse a goal that does not suit the domain, or the `outputs` if they are known."""
    if isinstance(goal, Probability):
        inputs = Inputs(goal.inputs, domain.names, domain.categories, domain)
        points = inputs.at(spread_normals(_PROBES, inputs.dimension, np.random.default_rng(0)))
        if domain.contains(points).mean() < _LEAST_INSIDE:
            beyond = np.mean((points < domain.bounds[:, 0]) | (points > domain.bounds[:, 1]), 0)
            name, (low, high) = domain.names[at := int(np.argmax(beyond))], domain.bounds[at]
            cause = f": {name} is {goal.inputs[name]}, but its bounds are {low:g} and {high:g}"
            raise ValueError(
                f"Next to none of the inputs lie in the domain{cause * bool(beyond[at] > 0.5)}; "
                "correct the distributions, or the domain."
            )
    check_formulas(goal, domain, outputs)


def advice(ledger: Ledger, models: Models, order: Order) -> Warning | str | None:
    if not ledger.has("ok").any() and (kinds := failures_by_kind(ledger.runs)):
        return NoneWorkedWarning(
            f"None of the {sum(map(len, kinds)):,} runs worked. The commonest reason, in "
            f"{counted(len(kinds[0]), 'run')}: {kinds[0][0].reason}. Mend its cause and retry "
            "those runs, or change the domain."
        )
    in_budget = [run for run in ledger.runs if run.is_counted][: order.budget]
    if awaited := sum(run.status == "pending" and run.origin == "ask" for run in in_budget):
        return (
            f"{awaited} runs that ask gave out count in the budget, and are still pending; tell "
            "their results, make them with pending=True, or exclude them."
        )
    if isinstance(ledger.goal, Probability):
        return _on_the_chance(ledger, models, order.tolerance)
    if ledger.goal:
        return why_no_best(ledger, models)
    if (
        order.tolerance is not None
        and not (error := models.accuracy(ledger).worst) < order.tolerance
    ):
        size = "not known yet" if np.isnan(error) else f"{error:.3g}"
        return f"The budget is spent before the tolerance is met: the error is {size}."
    return None


def why_no_best(ledger: Ledger, models: Models) -> str | None:
    if not ledger.has("ok").any():
        return "There is no best run, as none has worked yet."
    if not len((ranking := models.ranking(ledger)).best):
        return f"There is no best run, as {ranking.summary()}. Go on, or relax the goal."
    return None


def too_few_for_a_chance(ledger: Ledger) -> str:
    return (
        "There is no estimate yet, as too few runs have given all that the event names "
        f"({ledger.has('ok').sum()} of {len(ledger)} worked); make more, or tell their results."
    )


def _on_the_chance(ledger: Ledger, models: Models, tolerance: float | None) -> str | None:
    if (chance := models.chance(ledger)) is None:
        return too_few_for_a_chance(ledger)
    notes = [chance.warning()]
    if tolerance is not None and not chance.relative_half_width < tolerance:
        notes.append(f"The budget is spent before the tolerance is met: the chance is {chance}.")
    return " ".join(filter(None, notes))
