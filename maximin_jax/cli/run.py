"""`maximin-jax run`."""

import warnings
from argparse import Namespace
from collections.abc import Sequence

from maximin_jax.analysis.formulas import names_beyond
from maximin_jax.analysis.goals import Goal
from maximin_jax.campaign.aiming import NoneWorkedWarning
from maximin_jax.campaign.formats import rounding_for
from maximin_jax.campaign.runner.command import Command
from maximin_jax.campaign.runner.fail_fast import SimulatorError
from maximin_jax.campaign.runner.program import Program
from maximin_jax.campaign.status import standing
from maximin_jax.campaign.store.records import Store
from maximin_jax.cli.campaigns import begin, domain_of, stored_goal
from maximin_jax.cli.console import in_flags, say
from maximin_jax.cli.goals import goal_of
from maximin_jax.cli.outputs import check_outputs
from maximin_jax.cli.process import environment
from maximin_jax.cli.settings import given, with_problem


def run(options: Namespace) -> int:
    """Run a program until the campaign has its budget of runs."""
    options = with_problem(options)
    check_outputs(options)
    domain, files = domain_of(options), given(options, "stdin", "result", "folder")
    goal = goal_of(options, domain)
    responses = options.response or _responses(options.campaign, goal, domain.names)
    command = Command(options.line, responses, templates=options.template or (), **files)
    # A mistake in the command must be found before a campaign is begun or changed.
    program = Program(command, domain.names, options.campaign)
    rounding_for(domain, program.formats)
    campaign = begin(options, domain)
    settings = given(options, "workers", "timeout", "tolerance", "pending", "keep_going")
    warnings.simplefilter("error", NoneWorkedWarning)
    status = 0
    try:
        with environment(options.environment):
            campaign.run(program, options.budget, goal=goal, **settings)
    except SimulatorError as error:
        say(f"error: {in_flags(error)}")
        return 2
    except NoneWorkedWarning as error:
        say(f"error: {error}")
        status = 2
    except KeyboardInterrupt:
        say("The finished runs are kept. Run the same command again to go on.")
        raise
    folder = options.folder or f"{options.campaign}.runs"
    say(f"{campaign.path}: {campaign.summary()}. The runs' files are in {folder}.")
    store = Store.existing(options.campaign)
    for line in standing(store, store.runs())[1:]:
        say(line)
    if options.report:
        campaign.report(options.report)
        say(f"Wrote {options.report}")
    return status


def _responses(path: str, goal: Goal | str | None, inputs: Sequence[str]) -> list[str]:
    """Those that the goal names, be it the campaign's last."""
    goal = goal or stored_goal(path)
    return names_beyond(goal, inputs) if isinstance(goal, Goal) else []
