"""`maximin-jax status`."""

from argparse import Namespace

from maximin_jax.campaign.status import describe
from maximin_jax.campaign.store.records import Store


def run(options: Namespace) -> int:
    """Print how the campaign stands."""
    print(describe(Store.existing(options.campaign)), file=options.output)
    return 0
