"""What is stored for a run is its own result, and nothing but a change alters a campaign."""

import importlib
import shutil
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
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
        ("Iterations:\n42\n", {}),
        ("Wear after 9 iterations:\n42\n", {"wear": 42.0}),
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


def printing(*texts):
    """A command whose run k prints the kth of these texts, and whose later runs print the last."""
    lines = f"{texts!r}[min(int(sys.argv[1]), {len(texts)}) - 1]"
    Path("sim.py").write_text(f"import sys\nprint({lines})")
    return mx.Command(f"{sys.executable} sim.py {{run}} {{x1}} {{x2}}")


@pytest.mark.parametrize(
    ("printed", "unit"),
    [
        ("y = 3 mm", "mm"),
        ("y = 3 [m/s], z = 4 K", "m/s"),
        ("y = 3 kPa z = 4", "kPa"),
        ("y = 3 m = 4", ""),
        ("y = 3 in all", ""),
        ("y = 3 converged", ""),
        ("y = 3 1", ""),
    ],
)
def test_a_printed_unit_is_told_from_other_words(printed, unit):
    Path("stdout.txt").write_text(printed)
    reading = read_output(Path("stdout.txt"), ["y"])
    assert (reading.values, reading.units) == ({"y": 3}, {"y": unit})


def test_a_program_that_changes_its_unit_stops_the_campaign(square):
    command = printing("y = 950 ms", "y = 990 ms", "y = 1.2 s")
    mx.Campaign(square, "c.db").run(command, 2)
    campaign = mx.Campaign.load("c.db")
    with pytest.raises(ValueError, match="run 3 y is given in s, and the campaign has it in ms"):
        campaign.run(command, 8)
    assert list(campaign.runs.status[:3]) == ["ok", "ok", "excluded"]
    assert list(campaign.runs.y.dropna()) == [950, 990, 1.2]
    campaign.exclude([1, 2])
    assert (campaign.run(command, 5).runs.status[3:5] == "ok").all()


def test_another_spelling_of_a_unit_is_the_same_unit(square):
    command = printing("y = 950 µm²", "y = 990 um^2")
    assert list(mx.Campaign(square, "c.db").run(command, 2).runs.status) == ["ok", "ok"]


def test_a_column_in_another_unit_is_refused_and_one_with_another_word_is_not(square):
    campaign = mx.Campaign(square)
    campaign.tell({"x1": 0.1, "x2": 0.1, "y (mm)": 5, "f (max)": 1, "z": 1})
    with pytest.raises(ValueError, match="y is given in m, and the campaign has it in mm"):
        campaign.tell({"x1": 0.2, "x2": 0.1, "y (m)": 0.005, "z": 1})
    campaign.tell({"x1": 0.2, "x2": 0.1, "f (min)": 0, "z": 1})
    assert len(campaign.runs) == 2


@pytest.mark.parametrize("changed", ["line", "mesh.dat", "deck/job.inp", "keys.txt", "sim.py"])
def test_another_command_is_warned_of_once_and_recorded(square, changed):
    Path("deck").mkdir()
    for name in ("mesh.dat", "deck/job.inp", "keys.txt"):
        Path(name).write_text("coarse")
    line = printing("y = 1").line + " --mesh=mesh.dat"
    files = {"templates": "deck", "stdin": "keys.txt"}
    campaign = mx.Campaign(square, "c.db").run(mx.Command(line, **files), 1)
    campaign.run(mx.Command(line, **files), 2)
    assert "simulators" not in campaign.status()
    if changed == "line":
        line += " --fine"
    else:
        Path(changed).write_text(Path(changed).read_text() + "\n# finer")
    with pytest.warns(UserWarning, match=r"simulator is now `.*, and for runs 1, 2 it was `"):
        campaign.run(mx.Command(line, **files), 3)
    campaign.run(mx.Command(line, **files), 4)
    *_, first, second = campaign.status().partition("\nError")[0].splitlines()
    assert first.endswith("(runs 1, 2)") and second.endswith("(runs 3, 4)") and line in second


def test_a_function_with_another_setting_is_warned_of(square, threads):
    def solve(point, mesh):
        return len(mesh)

    campaign = mx.Campaign(square).run(partial(solve, mesh="coarse"), 2, executor=threads)
    with pytest.warns(UserWarning, match="now the function solve with mesh='fine'"):
        campaign.run(partial(solve, mesh="fine"), 3, executor=threads)


@pytest.mark.parametrize(
    ("later", "goal", "made", "message"),
    [
        ({"Y": 1, "z": 1}, mx.Optimize("y"), 3, "Run 3 gave Y, where every run before it gave y"),
        ({"Y": 1, "Z": 1}, None, 3, "Run 3 gave Y, Z, where every run before it gave y, z"),
        ({"z": 1}, mx.Optimize("y"), 7, "5 runs that worked did not give y"),
    ],
)
def test_outputs_that_change_stop_the_campaign(square, threads, later, goal, made, message):
    def simulator(point, run):
        return {"y": run, "z": 1} if run < 3 else later

    campaign = mx.Campaign(square)
    with pytest.raises(ValueError, match=message):
        campaign.run(simulator, 12, executor=threads, goal=goal)
    assert (campaign.runs.status == "ok").sum() == made
    campaign.run(simulator, 13, executor=threads, keep_going=True, goal="accuracy")
    assert (campaign.runs.status == "ok").sum() == 13


def test_an_output_may_come_and_go(square, threads):
    def simulator(point, run):
        return {"y": run} | ({"buckling": 1} if run % 3 == 0 else {})

    assert len(mx.Campaign(square).run(simulator, 9, executor=threads).runs) == 9


def test_a_generator_in_another_module_is_named(square, monkeypatch, tmp_path):
    Path("noisy_parts.py").write_text(
        "import random\nsource = random.Random(0)\ndef noise():\n    return source.random()"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("noisy_parts")
    with pytest.raises(UserWarning, match="the random generator source,"):
        mx.Campaign(square).run(lambda point: module.noise(), 2, workers=2)


def test_a_zero_on_a_log_scale_names_its_row():
    domain = mx.Domain({"rate": mx.Log(0.1, 10)})
    table = {"rate": [1, 2, 0, 4], "y": [1, 2, 3, 4]}
    with pytest.raises(ValueError, match=r"row 2 \(counting from 0\) has rate = 0"):
        mx.Campaign(domain).tell(table)
    with pytest.raises(ValueError, match=r"row 2 \(counting from 0\) has 0"):
        mx.design(domain, 3, existing=table)
    with pytest.raises(ValueError, match=r"drop row 2 \(counting from 0\)"):
        mx.Surrogate(domain).fit({"rate": table["rate"]}, [np.nan, 2, 3, 4])


def test_a_blank_input_is_filled_in_only_if_a_constraint_fixes_it():
    variables = {"m": mx.Categories(["a", "b"]), "q": (0, 5), "t": (0, 1)}
    campaign = mx.Campaign(mx.Domain(variables, 'm == "b" or q == 0'))
    campaign.tell({"m": ["a", "a", "b"], "q": [np.nan, np.nan, 2], "t": [0.5, 7, 0.5], "y": 1})
    assert list(campaign.runs.q) == [0, 0, 2]
    for row in ({"m": "b", "q": np.nan, "t": 0.1}, {"m": "a", "q": 0, "t": np.nan}):
        with pytest.raises(ValueError, match="neither a run nor a value"):
            campaign.tell(row | {"y": 1})


@pytest.mark.parametrize("place", ["{here}/scratch", "'{folder}/scratch'"])
def test_a_template_that_writes_a_shared_file_stops_the_campaign(square, place, tmp_path):
    place = place.replace("{folder}", str(tmp_path))
    Path("job.sh").write_text(f"echo {{x1}} {{x2}} > {place} 2> /dev/null\necho y = 1")
    campaign = mx.Campaign(square, "c.db")
    with pytest.raises(ValueError, match="scratch changed during run 1"):
        campaign.run(mx.Command("sh job.sh", templates="job.sh"), 4)
    Path("job.sh").write_text("echo {x1} {x2} > {here}/scratch{run}\necho y = 1")
    assert len(campaign.run(mx.Command("sh job.sh", templates="job.sh"), 4).runs) == 4


def test_a_status_in_other_words_is_understood_or_refused(square):
    words = [
        "Converged",
        "diverged at step 4",
        "ERROR 12",
        "not converged",
        "timed out",
        "done in 4 s.",
    ]
    campaign = mx.Campaign(square)
    campaign.tell({"x1": np.arange(6) / 6, "x2": 0, "y": 0, "status": words})
    assert list(campaign.runs.status) == ["ok", *["failed"] * 4, "ok"]
    for status in ("max iter", "finished with errors"):
        with pytest.raises(ValueError, match=f"'{status}', which does not say"):
            campaign.tell({"x1": 1, "x2": 1, "y": 0, "status": status})
