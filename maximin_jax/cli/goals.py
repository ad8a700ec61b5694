"""The goal that the options and the problem file state."""

from argparse import Namespace

from maximin_jax.analysis.goals import ACCURACY, Goal, Optimize, Probability
from maximin_jax.campaign.aiming import check_in
from maximin_jax.cli.campaigns import stored_goal
from maximin_jax.domains.domain import Domain


def goal_of(options: Namespace, domain: Domain) -> Goal | str | None:
    """None leaves a campaign's goal as it is. Aims replace the file's, and limits add."""
    aims = {name: getattr(options, name) for name in ("minimize", "maximize", "probability")}
    if options.accuracy:
        if any(aims.values()) or options.subject_to:
            raise ValueError("--accuracy is a goal of its own; leave it out, or the other goal.")
        return ACCURACY
    if all(aim is None for aim in aims.values()):
        aims = {name: options.goal.get(name) for name in aims}
    limits = [] if options.probability else options.goal.get("subject_to", [])
    limits = [*([limits] if isinstance(limits, str) else limits), *(options.subject_to or ())]
    has_objective = aims["minimize"] is not None or aims["maximize"] is not None
    if aims["probability"] is not None and (has_objective or limits):
        raise ValueError("A probability is a goal of its own; leave out the objectives and limits.")
    if limits and not has_objective:
        raise ValueError("A limit needs an objective; add --minimize or --maximize.")
    goal = (
        Optimize(aims["minimize"], aims["maximize"], limits)
        if has_objective
        else _probability(options, aims["probability"])
    )
    if goal:
        check_in(domain, goal, None)  # Before a campaign is begun or changed.
    return goal


def _probability(options: Namespace, event: str | None) -> Probability | None:
    """What is not stated anew stays as in the campaign's last goal."""
    last, inputs = stored_goal(options.campaign), options.distributions
    if isinstance(last, Probability) and (event is not None or inputs):
        return Probability(last.event if event is None else event, last.inputs | inputs)
    if event is not None and not inputs:
        raise ValueError(
            "A probability needs uncertain inputs; add each as --input 'x=normal(0, 1)'."
        )
    if event is None and (options.input or options.samples):
        raise ValueError("Uncertain inputs need an event; add one as --probability 'y > 3'.")
    return None if event is None else Probability(event, inputs)
