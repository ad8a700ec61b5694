"""`maximin-jax predict`."""

from argparse import Namespace

import pandas as pd

import maximin_jax as mx
from maximin_jax.cli.campaigns import load_model
from maximin_jax.cli.console import rows_of_file
from maximin_jax.cli.outputs import check_outputs, emit_table
from maximin_jax.cli.settings import given
from maximin_jax.io.names import unused_name
from maximin_jax.io.reader import read_table


def run(options: Namespace) -> int:
    """Write the table again, with each response's prediction and its uncertainty."""
    check_outputs(options)
    model = load_model(options.model)
    if isinstance(model, mx.Kriging) and options.level is not None:
        raise ValueError(f"--level needs a surrogate; make {options.model} with fit --auto.")
    unnamed = [f"x{number + 1}" for number in range(model.n_features_in_)]
    names = list(getattr(model, "feature_names_in_", unnamed))
    categories = getattr(model, "categories_", {})
    table = read_table(options.points, names, categories)
    inputs = table.inputs(names, categories)
    with rows_of_file(table):
        ends = (
            ()
            if isinstance(model, mx.Kriging)
            else model.interval(inputs, **given(options, "level"))
        )
        parts = *model.predict(inputs, return_std=True), *ends
    columns = dict(table.with_other_columns(inputs))
    for index, response in enumerate(model.output_names_):
        for suffix, part in zip(("predicted", "std", "low", "high"), parts, strict=False):
            name = unused_name(f"{response}_{suffix}", list(columns))
            columns[name] = part.reshape(len(inputs), -1)[:, index]
    emit_table(options.output, pd.DataFrame(columns), {"model": options.model})
    return 0
