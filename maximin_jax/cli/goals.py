"""The goal that the options and the problem file state."""

from argparse import Namespace

from maximin_jax.analysis.formulas import check_formulas
from maximin_jax.analysis.goals import ACCURACY, Optimize
from maximin_jax.domains.domain import Domain


def goal_of(options: Namespace, domain: Domain) -> Optimize | str | None:
    """None leaves a campaign's goal as it is. Objectives replace the file's, and limits add."""
    stated = {name: getattr(options, name) for name in ("minimize", "maximize", "subject_to")}
    if options.accuracy:
        if any(stated.values()):
            raise ValueError("--accuracy is a goal of its own; leave it out, or the other goal.")
        return ACCURACY
    limits = options.goal.get("subject_to", [])
    limits = [*([limits] if isinstance(limits, str) else limits), *(options.subject_to or ())]
    aims = stated if options.minimize or options.maximize else options.goal
    if aims.get("minimize") is not None or aims.get("maximize") is not None:
        goal = Optimize(aims.get("minimize"), aims.get("maximize"), limits)
        check_formulas(goal, domain, None)  # Before a campaign is begun or changed.
        return goal
    if limits:
        raise ValueError("A limit needs an objective; add --minimize or --maximize.")
    return None
