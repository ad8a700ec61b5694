"""`maximin-jax study`."""

from argparse import Namespace
from functools import partial

import maximin_jax as mx
from maximin_jax.cli.design import emit_design
from maximin_jax.cli.domain import build_domain
from maximin_jax.cli.outputs import check_outputs, emit_result
from maximin_jax.cli.running import run_and_save
from maximin_jax.cli.settings import given, with_problem


def run(options: Namespace) -> int:
    """Anneal and write one row for each chain."""
    options = with_problem(options)
    check_outputs(options)
    domain, candidates = build_domain(options)

    def save(study: mx.Study) -> None:
        if options.best:
            emit_design(options.best, candidates, study.best)
        emit_result(options.output, study)

    settings = given(options, "algorithm", "steps", "chains", "cooling", "variance", "t0", "tau0")
    return run_and_save(options, partial(mx.anneal, domain, **settings), save, _draw)


def _draw(study: mx.Study) -> None:
    from matplotlib import pyplot

    _, axes = pyplot.subplots(1, 2, figsize=(9, 4), width_ratios=(3, 1), layout="constrained")
    mx.plots.plot_trace(study, axes[0])
    study.plot(axes[1])
