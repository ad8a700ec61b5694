"""`fit --auto`, `fit --problem`, and the commands that take their models."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maximin_jax as mx

ALLOYS = {"steel": 0.0, "=brass": 2.0, "tin": -1.0}


def runs(count, seed):
    frame = pd.DataFrame(np.random.default_rng(seed).random((count, 2)), columns=["a", "b"])
    frame["alloy"] = np.resize(list(ALLOYS), count)
    return frame.assign(y=np.sin(3 * frame["a"]) + frame["b"] + frame["alloy"].map(ALLOYS))


def test_text_is_a_category_from_fit_to_predict(run):
    table, new = runs(30, 0), runs(9, 1)
    table.assign(status="ok", note=[f"job {k}" for k in range(30)]).to_csv("runs.csv", index=False)
    said = run("fit runs.csv --response y --auto -o model.npz --plot model.png").err
    assert "a, b, alloy (a category)" in said
    assert "left out the text in 'note'." in said
    new.loc[8, "a"] = 40
    new.to_csv("new.csv", index=False)
    outcome = run("predict model.npz new.csv")
    found, narrow = outcome.table, run("predict model.npz new.csv --level 0.5").table
    assert list(found)[4:] == ["y_predicted", "y_std", "y_low", "y_high"]
    assert_allclose(found["y_predicted"][:8], new["y"][:8], atol=0.005)
    assert (found["y_low"] < narrow["y_low"]).all()
    assert list(found["alloy"][:3]) == ["steel", "'=brass", "tin"]
    assert outcome.err.count("far from the runs in row 10 of new.csv") == 1
    new.assign(alloy="gold").to_csv("new.csv", index=False)
    assert "'gold', which is none of" in run("predict model.npz new.csv", status=2).err


def test_a_problem_file_gives_the_domain(run):
    Path("p.toml").write_text('constraints = ["a + b <= 2"]\n[variables]\nb = [0, 1]\na = [0, 1]')
    table = runs(24, 0).drop(columns=["alloy", "y"])
    table = table.assign(y=np.abs(table["a"] - 0.5) + table["b"], se=0.01, seconds=table["b"] ** 3)
    table.to_csv("runs.csv", index=False)
    said = run("fit runs.csv --response y --problem p.toml --noise se -o model.npz").err
    assert "left out: seconds (no variable)" in said
    model = mx.load_model("model.npz")
    assert model.domain.constraints == ("a + b <= 2",)
    assert np.median(model.predict(table, return_std=True)[1]) > 0.003
    scored = run("score p.toml --points runs.csv --model model.npz").table
    assert_allclose(scored["imse"], mx.score(model.domain, table, model=model).imse)


def test_codes_may_be_named_as_categories(run):
    table = runs(15, 0).drop(columns="b")
    table["alloy"] = np.resize(["304", "007", "316L"], 15)
    table.assign(y=table["a"] + table.index % 3).to_csv("runs.csv", index=False)
    run("fit runs.csv --response y --auto --categories alloy -o model.npz")
    assert mx.load_model("model.npz").categories_ == {"alloy": ["007", "304", "316L"]}


def test_a_gap_in_one_response_keeps_the_row(run):
    table = runs(12, 0).drop(columns=["alloy", "y"])
    table.assign(u=table["a"], v=table["b"].mask(table.index < 3)).to_csv("runs.csv", index=False)
    run("fit runs.csv --response u,v --inputs a,b --auto -o model.npz")
    assert np.isfinite(mx.load_model("model.npz").y_train_).sum(axis=0).tolist() == [12, 9]


@pytest.mark.parametrize(
    ("options", "count", "message"),
    [
        ("--auto --kernel gaussian", 9, "--kernel is for plain kriging"),
        ("--noise b", 9, "--noise needs a surrogate"),
        ("--auto --noise a,b", 9, "one column for each --response"),
        ("--auto --noise c", 9, "noise is negative, NaN or infinite in rows 2, 3"),
        ("--auto", 5001, "at most 5,000 runs"),
    ],
)
def test_mistakes(run, options, count, message):
    runs(count, 0).assign(c=-1.0).to_csv("runs.csv", index=False)
    assert message in run(f"fit runs.csv --response y {options} -o model.npz", status=2).err
