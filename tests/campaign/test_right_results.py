"""What is stored for a run is its own result, and nothing but a change alters a campaign."""

import shutil
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import maximin_jax as mx
from maximin_jax.campaign.runner.results import read_output

pytestmark = pytest.mark.usefixtures("unguided")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("printed", "values"),
    [
        ("wear = 101.0\nIterations:\n42\n", {"wear": 101.0}),
        ("wear: 101.0\nIterations:\n42\n", {}),
        ("mesh = 3\nThe wear is\n42\n", {"wear": 42.0}),
    ],
)
def test_a_last_number_is_the_response_only_if_none_is_named(printed, values):
    Path("stdout.txt").write_text(printed)
    assert read_output(Path("stdout.txt"), ["wear"]).values == values


@pytest.mark.parametrize("scratch", ["mesh.dat", "--mesh=mesh.dat", "{here}/new.dat"])
def test_a_run_that_changes_a_shared_file_stops_the_campaign(square, scratch):
    Path("mesh.dat").write_text("left by a trial")
    Path("solve.py").write_text(
        "import sys\nopen(sys.argv[3].split('=')[-1], 'w').write(sys.argv[1])\nprint(sys.argv[1])"
    )
    campaign, line = mx.Campaign(square, "c.db"), f"{sys.executable} solve.py {{x1}} {{x2}} "
    with pytest.raises(ValueError, match=r"\.dat changed during run"):
        campaign.run(mx.Command(line + scratch), 6, workers=2)
    finished = campaign.runs.dropna(subset="y")
    assert 0 < len(finished) < 6 and set(finished.status) == {"excluded"}

    runs = campaign.run(mx.Command(line + "{here}/{run}.dat"), 6, workers=2).runs
    assert (runs.status == "ok").sum() == 6 - len(finished)


def test_a_number_left_over_in_a_failed_row_reaches_no_model(square):
    campaign = mx.Campaign(square)
    table = campaign.ask(3).assign(y=[1, 2, 0], z=[1, 2, np.nan], status=["ok", "ok", "failed"])
    campaign.tell(table)
    assert campaign.runs.y[2] == 0
    assert list(campaign._ledger().results()[1].y) == [1, 2]


def test_a_module_that_seeds_numpy_gives_each_run_its_own_noise(square, monkeypatch):
    Path("noisy_solver.py").write_text(
        "import numpy as np\nnp.random.seed(0)\ndef solve(point): return np.random.normal()"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    from noisy_solver import solve

    campaign = mx.Campaign(square).run(solve, 2).run(solve, 4)
    assert list(campaign.runs.y) == [np.random.RandomState(run).normal() for run in (1, 2, 3, 4)]


def test_an_executor_that_caches_its_calls_still_repeats_a_lost_run(square):
    """As Dask's does, by default."""

    class KilledWorker(Exception):
        pass

    def lose_the_worker():
        raise KilledWorker

    class Caching(ThreadPoolExecutor):
        def __init__(self):
            super().__init__(1)
            self.seen = {}

        def submit(self, *call):
            if (token := cloudpickle.dumps(call)) not in self.seen:
                self.seen[token] = super().submit(*(call if self.seen else [lose_the_worker]))
            return self.seen[token]

    with Caching() as executor:
        assert list(mx.Campaign(square).run(len, 1, executor=executor).runs.y) == [2]


def test_a_refused_ask_leaves_the_goal():
    campaign = mx.Campaign(mx.Domain({"k": mx.Integer(1, 6)}))
    with pytest.raises(ValueError, match="only 6 points"):
        campaign.ask(7, goal=mx.Optimize("y"))
    assert campaign.goal is None and campaign.runs.empty


def test_updating_a_campaigns_surrogate_leaves_the_campaign(square):
    campaign, points = mx.Campaign(square), square.sample(23)
    campaign.tell(square.to_frame(points[:20]).assign(y=np.sin(3 * points[:20]).sum(axis=1)))
    before, model = campaign.surrogate.predict(points), campaign.surrogate
    model.update(points[20:], np.sin(3 * points[20:]).sum(axis=1) + 1e-4)
    assert not np.array_equal(model.predict(points), before)
    assert np.array_equal(campaign.surrogate.predict(points), before)


def test_a_renamed_file_ignores_the_journal_of_its_successor(square):
    old, told = mx.Campaign(square, "c.db"), square.to_frame(square.sample(200)).assign(y=1.0)
    old.tell(told)
    Path("c.db").rename("kept.db")
    content = Path("kept.db").read_bytes()
    mx.Campaign(square, "c.db").ask(1)

    # The new file is in the middle of a change, so its journal lies under the old one's name.
    with closing(sqlite3.connect("c.db", isolation_level=None)) as writer:
        writer.executescript("PRAGMA cache_size = 1; BEGIN; DELETE FROM runs; DELETE FROM campaign")
        writer.execute("CREATE TABLE spill AS SELECT zeroblob(500000)")
        assert len(old.runs) == 200
        with pytest.warns(UserWarning, match="c-rescued-"):
            old.exclude(1)
        writer.rollback()

    assert Path("kept.db").read_bytes() == content
    assert len(mx.Campaign.load(old.path).runs) == 200 and len(mx.Campaign.load("c.db").runs) == 1


def test_a_file_that_gets_its_name_back_is_used_again(square):
    campaign = mx.Campaign(square, "c.db")
    shutil.move("c.db", "away.db")
    assert campaign.runs.empty
    shutil.move("away.db", "c.db")
    campaign.ask(2)
    assert len(mx.Campaign.load("c.db").runs) == 2
