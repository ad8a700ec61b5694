"""The page."""

import re
import runpy
from datetime import date
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import maximin_jax as mx
from maximin_jax.campaign.report.failures import describe
from maximin_jax.campaign.report.verdict import Findings, verdict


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
    assert (page.tags.count("h2"), page.tags.count("img")) == (6, 4)
    assert all(link.startswith("data:image/png;base64,") for link in page.links)
    assert page.tags.count("script") == 1  # The profiler.
    assert set(runs.reason) - {""} <= set(page.texts)
    assert {f"{value:.6g}" for value in runs.y.dropna()} <= set(page.texts)
    with pytest.raises(ValueError, match="would overwrite the campaign"):
        hill_campaign.report(hill_campaign.path)


def test_the_verdict_agrees_with_the_figures_under_it(hill_campaign, tmp_path):
    text = "".join(Page(hill_campaign, tmp_path / "report.html").texts)
    top, rest = text.split("What each input does")
    error = hill_campaign.surrogate.error_
    assert f"Made on {date.today().year}" in top
    assert f"yA prediction is typically off by {error:.3g}," in top
    assert f"typical error  {error:.3g} " in rest
    assert "weight" not in top
    assert "The domain makes" not in rest


def test_the_verdict_names_what_matters_and_whether_runs_would_help():
    observed = pd.Series(np.linspace(0, 1, 20))
    totals = pd.DataFrame({"total": [0.7, 0.3, 0.001]}, ["load", "span", "paint"])
    ledger = mx.Campaign(mx.Domain([(0, 1)]))._ledger()
    text = "".join(
        verdict(ledger, [Findings("sag", observed, 0.1, 0.3, pd.DataFrame(), totals, scatter=0.9)])
    )
    assert "most on load, then on span, and hardly at all on paint" in text
    assert "More runs would help little" in text


def test_a_rule_for_failures_is_true_and_chance_gives_none():
    domain = mx.Domain({"alpha": (0, 14), "t": mx.Integer(6, 18), "gas": mx.Categories(["a", "b"])})
    points, rng = domain.sample(80), np.random.default_rng(0)
    stalls = points[:, 0] > 11
    rule = re.match(
        r"All (\d+) failures have alpha above ([\d.]+),", describe(domain, points, stalls)
    )
    assert int(rule[1]) == np.sum(points[:, 0] > float(rule[2])) == stalls.sum()
    both = describe(domain, points, (points[:, 1] < 12) & (points[:, 2] == 1))
    assert "t below 12" in both
    assert "gas = b" in both
    found = [describe(domain, points, rng.random(80) < 0.2) for _ in range(40)]
    assert sum("have" in text for text in found) <= 6


@pytest.mark.parametrize("values", [[], [np.nan] * 3, [1, np.nan, np.nan], [1, 2, 4, np.nan]])
def test_few_runs_and_odd_names(values, tmp_path):
    name, output = "<script>$\\x$ 温", '"><img src=x onerror=alert(1)> $^$'
    campaign = mx.Campaign(mx.Domain({name: (0, 1)}))
    campaign.tell(pd.DataFrame({name: np.linspace(0, 1, len(values)), output: values}))
    page = Page(campaign, tmp_path / "report.html")
    assert name in page.texts
    assert (output in page.texts) == bool(values)
    assert page.tags.count("script") == (len(values) == 4)  # The profiler, if there is a model.
    assert all(link.startswith("data:") for link in page.links)


def test_an_export_has_the_chance_to_work(hill_campaign, square, tmp_path):
    hill_campaign.export(tmp_path / "hill.py")
    module, points = runpy.run_path(str(tmp_path / "hill.py")), square.sample(200)
    truth = hill_campaign.working_domain.probability(points)
    assert np.allclose(module["chance"](points), truth, atol=1e-12) and np.ptp(truth) > 0.8
