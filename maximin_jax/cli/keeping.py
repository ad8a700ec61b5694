"""`maximin-jax retry`, `exclude` and `include`."""

from argparse import Namespace

from maximin_jax.campaign.runs import list_runs
from maximin_jax.cli.campaigns import open_campaign
from maximin_jax.cli.console import say


def run(options: Namespace) -> int:
    """Change what the campaign does with some of its runs."""
    campaign = open_campaign(options.campaign)
    numbers = [number for some in options.runs for number in some]
    if options.command == "retry":
        retried = campaign.retry(numbers or None, reason=options.reason)
        say(f"Pending again: {list_runs(retried)}. The next `run` makes them first.")
    elif options.command == "exclude":
        campaign.exclude(numbers, options.reason)
    else:
        campaign.include(numbers)
    say(f"{options.campaign}: {campaign.summary()}.")
    return 0
