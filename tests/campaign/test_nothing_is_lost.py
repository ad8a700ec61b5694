"""Whatever a user does to a campaign, in whatever order, every told value stays in its file."""

import sqlite3
import tempfile
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

import maximin_jax as mx

NAN = np.nan
DOMAINS = [mx.Domain({"x": mx.Integer(*ends)}) for ends in [(0, 40), (0, 90), (20, 40)]]
NUMBERS = st.integers(1, 5)
SOME_NUMBERS = st.lists(NUMBERS, min_size=1, max_size=2)
ROWS = st.fixed_dictionaries(
    {
        "run": NUMBERS | st.just(NAN),
        "x": st.sampled_from([NAN, NAN, 3, 30]),
        "a": st.sampled_from([NAN, 1.0, 2.0]),
        "b": st.sampled_from([NAN, 1.0, 2.0]),
        "status": st.sampled_from(["", "", "ok", "failed"]),
    }
)
OPTIONS = st.sampled_from(
    ["", "replace", "repeats", "as_made", "as_made replace", "as_made repeats"]
)


def values_of(row):
    return {(row["x"], name, row[name]) for name in "ab" if row.get(name, NAN) > 0}


class User(RuleBasedStateMachine):
    accepted = 0  # Tables, over all examples.

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.path, self.told = Path(self.folder.name, "c.db"), set()
        self.corrected = set()  # Stored values, at the inputs that a later table gave their run.
        self.campaign = mx.Campaign(DOMAINS[0], self.path)

    def teardown(self):
        self.folder.cleanup()

    def content(self):
        with closing(sqlite3.connect(self.path)) as database:
            return list(database.iterdump())

    def attempt(self, call, *arguments, **options):
        before = self.content()
        try:
            with warnings.catch_warnings(action="ignore"):
                call(*arguments, **options)
        except ValueError:
            assert self.content() == before
            return False
        return True

    @initialize()
    def begin(self):
        self.campaign.tell({"x": 25, "a": 9.0})
        self.told.add((25, "a", 9.0))
        self.campaign.ask(3)

    @rule(count=st.sampled_from([1, 2, 100]))
    def ask(self, count):
        self.attempt(self.campaign.ask, count)

    @rule(rows=st.lists(ROWS, min_size=1, max_size=2), without=st.sampled_from("ab "), how=OPTIONS)
    def tell(self, rows, without, how):
        table = pd.DataFrame(rows).drop(columns=without, errors="ignore")
        before, options = self.campaign.runs.set_index("run"), dict.fromkeys(how.split(), True)
        if not self.attempt(self.campaign.tell, table, **options):
            return
        User.accepted += 1
        for row in table.to_dict("records"):
            x = before.x[row["run"]] if np.isnan(row["x"]) else row["x"]
            self.told |= values_of(row | {"x": x})
            if how == "as_made replace" and row["run"] in before.index:
                self.corrected |= values_of(before.loc[row["run"]].to_dict() | {"x": x})
        runs = self.campaign.runs
        if len(rows) == 1 and self.attempt(self.campaign.tell, table, **options):
            assert self.campaign.runs.equals(runs)

    @rule(numbers=SOME_NUMBERS)
    def retry(self, numbers):
        self.attempt(self.campaign.retry, numbers)

    @rule(numbers=SOME_NUMBERS, is_back=st.booleans())
    def exclude_or_include(self, numbers, is_back):
        self.attempt(self.campaign.include if is_back else self.campaign.exclude, numbers)

    @rule(domain=st.sampled_from([*DOMAINS, mx.Domain({"z": (0, 1)})]))
    def change_domain(self, domain):
        self.attempt(self.campaign.change_domain, domain)

    @rule()
    def reopen(self):
        runs, self.campaign = self.campaign.runs, mx.Campaign.load(self.path)
        assert self.campaign.runs.equals(runs)

    @invariant()
    def every_value_is_at_the_inputs_where_it_was_made(self):
        rows = self.campaign.runs.to_dict("records") + self.campaign.history.to_dict("records")
        assert self.told <= set().union(*map(values_of, rows)) <= self.told | self.corrected


def test_nothing_is_lost(unguided):
    # Hypothesis switches rules off at random, so a round may tell next to nothing.
    for number in range(40):
        effort = settings(max_examples=6, stateful_step_count=20, derandomize=False)
        run_state_machine_as_test(seed(number)(User), settings=effort)
        if User.accepted > 40:
            break
    assert User.accepted > 40
