"""`maximin-jax ask`."""

from argparse import Namespace

from maximin_jax.cli.campaigns import begin, domain_of
from maximin_jax.cli.console import say
from maximin_jax.cli.goals import goal_of
from maximin_jax.cli.outputs import check_outputs, emit_table
from maximin_jax.cli.settings import with_problem


def run(options: Namespace) -> int:
    """Write the next runs to make."""
    options = with_problem(options)
    check_outputs(options)
    domain = domain_of(options)
    goal = goal_of(options, domain)
    campaign = begin(options, domain)
    emit_table(options.output, campaign.ask(options.n, goal=goal), {})
    say(f"{options.campaign}: {campaign.summary()}.")
    return 0
