"""`maximin-jax score`."""

from argparse import Namespace

import pandas as pd

import maximin_jax as mx
from maximin_jax.cli.console import list_rows, say
from maximin_jax.cli.domain import build_domain
from maximin_jax.cli.outputs import check_outputs, emit_table
from maximin_jax.cli.settings import with_problem
from maximin_jax.io.reader import read_table


def run(options: Namespace) -> int:
    """Write one row of measures. The status is 1 if a point lies outside the domain."""
    options = with_problem(options)
    check_outputs(options)
    domain, _ = build_domain(options)
    table = read_table(options.points, domain.names)
    model = mx.Kriging.load(options.model) if options.model else None
    score = mx.score(domain, table.numbers(domain.names), model=model)
    measures = ("delta", "fill_distance", "maxpro", "imse", "feasible")
    row = {"n": len(table.rows)} | {name: getattr(score, name) for name in measures}
    emit_table(options.output, pd.DataFrame([row]), {"scale": domain.scale})
    say(score.summary())
    if not score.feasible:
        say(f"Outside the domain: {list_rows(table.rows[~score.inside])} of {options.points}.")
    return 0 if score.feasible else 1
