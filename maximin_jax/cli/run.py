"""`maximin-jax run`."""

from argparse import Namespace
from pathlib import Path

from maximin_jax.campaign.command import Command
from maximin_jax.campaign.runs import PLAIN_OUTPUT, RESERVED
from maximin_jax.campaign.typos import SimulatorError
from maximin_jax.cli.campaigns import begin, domain_of, naming_flags
from maximin_jax.cli.console import say
from maximin_jax.cli.outputs import check_outputs
from maximin_jax.cli.settings import given, with_problem


def run(options: Namespace) -> int:
    """Run a program until the campaign has its budget of runs."""
    options = with_problem(options)
    check_outputs(options)
    domain, responses = domain_of(options), list(dict.fromkeys(options.response or [PLAIN_OUTPUT]))
    if clash := set(responses) & {*RESERVED, *domain.names}:
        raise ValueError(
            f"The name {min(clash)!r} is taken; give the result another with --response."
        )
    folder = Path(options.folder or f"{options.campaign}.runs")
    command = Command(options.line, domain.names, responses, options.template or (), folder)
    campaign = begin(options, domain)
    known = campaign.runs.drop(columns=[*RESERVED, *domain.names]).dropna(axis=1, how="all")
    if len(known.columns) and not set(known) & set(responses):
        raise ValueError(
            f"{options.campaign} has the outputs {list(known)}; name them with --response."
        )
    settings = given(options, "workers", "timeout", "tolerance", "pending", "keep_going")
    try:
        with naming_flags():
            campaign.run(command, options.budget, **settings)
    except SimulatorError as error:
        say(f"error: {SimulatorError(error.count, error.outcome, '--keep-going')}")
        return 2
    except KeyboardInterrupt:
        say("The finished runs are stored. Run the same command again to go on.")
        raise
    say(f"{options.campaign}: {campaign.summary()}. The runs' files are in {folder}.")
    if options.report:
        campaign.report(options.report)
        say(f"Wrote {options.report}")
    return 0
