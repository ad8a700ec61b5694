"""`maximin-jax predict`."""

from argparse import Namespace

import maximin_jax as mx
from maximin_jax.cli.outputs import check_outputs, emit_table
from maximin_jax.io.names import unused_name
from maximin_jax.io.reader import read_table


def run(options: Namespace) -> int:
    """Write the table again, with a mean and a standard deviation for each response."""
    check_outputs(options)
    model = mx.Kriging.load(options.model)
    unnamed = [f"x{number + 1}" for number in range(model.n_features_in_)]
    names = list(getattr(model, "feature_names_in_", unnamed))
    table = read_table(options.points, names)
    inputs = table.numbers(names)
    mean, std = (part.reshape(len(inputs), -1) for part in model.predict(inputs, return_std=True))
    frame = table.with_other_columns(inputs)
    for index, response in enumerate(model.output_names_):
        frame[unused_name(f"{response}_predicted", list(frame))] = mean[:, index]
        frame[unused_name(f"{response}_std", list(frame))] = std[:, index]
    emit_table(options.output, frame, {"model": options.model})
    return 0
