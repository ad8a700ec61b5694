"""Driving a campaign by `ask` and `tell`."""

import pandas as pd


def in_batches(campaign, function, goal, *sizes):
    """`function` takes a frame of runs. Every run must lie in the domain, and be new."""
    for size in sizes:
        asked = campaign.ask(size, goal=goal)
        campaign.tell(pd.concat([asked, pd.DataFrame(function(asked))], axis=1))
    inputs = campaign.runs[list(campaign.domain.names)]
    assert campaign.domain.contains(inputs).all() and not inputs.duplicated().any()
    return campaign
