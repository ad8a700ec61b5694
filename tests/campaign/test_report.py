"""The page."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import maximin_jax as mx


class Page(HTMLParser):
    def __init__(self, campaign, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        campaign.report(path)
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [
            value for name, value in attributes if name in ("src", "href") or name[:2] == "on"
        ]

    def handle_data(self, data):
        self.texts.append(data)


def test_it_has_every_part_and_needs_no_other_file(hill_campaign, tmp_path):
    page, runs = Page(hill_campaign, tmp_path / "report.html"), hill_campaign.runs
    assert (page.tags.count("h2"), page.tags.count("img")) == (5, 4)
    assert all(link.startswith("data:image/png;base64,") for link in page.links)
    assert "script" not in page.tags
    assert set(runs.reason) - {""} <= set(page.texts)
    assert {f"{value:.6g}" for value in runs.y.dropna()} <= set(page.texts)
    with pytest.raises(ValueError, match="would overwrite the campaign"):
        hill_campaign.report(hill_campaign.path)


@pytest.mark.parametrize("values", [[], [np.nan] * 3, [1, np.nan, np.nan], [1, 2, 4, np.nan]])
def test_few_runs_and_odd_names(values, tmp_path):
    name, output = "<script>$\\x$ 温", '"><img src=x onerror=alert(1)> $^$'
    campaign = mx.Campaign(mx.Domain({name: (0, 1)}))
    campaign.tell(pd.DataFrame({name: np.linspace(0, 1, len(values)), output: values}))
    page = Page(campaign, tmp_path / "report.html")
    assert name in page.texts
    assert (output in page.texts) == bool(values)
    assert "script" not in page.tags
    assert all(link.startswith("data:") for link in page.links)
