"""Fitting any number of outputs and data sets, those of the same shape together."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from maximin_jax.arguments import generator
from maximin_jax.kriging.estimation import maximise_likelihood, subset_sizes
from maximin_jax.kriging.likelihood import Parameters
from maximin_jax.kriging.objective import build_objective
from maximin_jax.kriging.posterior import Posterior
from maximin_jax.kriging.scaling import ScaledOutput
from maximin_jax.kriging.settings import Settings
from maximin_jax.kriging.tiles import padded_size
from maximin_jax.runtime.progress import progress_bar

# Rough counts of evaluations, which pace the progress bar and nothing else.
_EVALUATIONS_PER_START, _EVALUATIONS_PER_RUNG = 15, 20


def fit_outputs(
    outputs: Sequence[ScaledOutput], settings: Settings, progress: bool | None
) -> list[Posterior]:
    """The maximum-likelihood process of each output."""
    groups = defaultdict(list)
    for index, output in enumerate(outputs):
        count, terms = output.basis.shape
        groups[padded_size(count), terms, output.varying.tobytes(), not output.spread].append(index)
    fitted: dict[int, Posterior] = {}
    with (
        jax.enable_x64(True),
        progress_bar(len(outputs), "Kriging", progress) as bar,
    ):
        for members in groups.values():
            found = _fit_group([outputs[index] for index in members], settings, bar)
            fitted.update(zip(members, found, strict=True))
    return [fitted[index] for index in range(len(outputs))]


def _fit_group(outputs: list[ScaledOutput], settings: Settings, bar: Any) -> list[Posterior]:
    first = outputs[0]
    dimension, (count, terms) = int(first.varying.sum()), first.basis.shape
    if settings.theta is not None:
        settings = replace(settings, theta=settings.theta[first.varying])
    elif not first.spread:
        settings = replace(settings, theta=np.ones(dimension))
    if not first.spread:  # The trend is exact, so the data say nothing about the kernel.
        settings = replace(settings, nu=settings.nu or 2.0, nugget=settings.nugget or 0.0)
    sizes = subset_sizes(padded_size(count), dimension, terms)
    orders = [generator(settings.key, 1).permutation(len(output.points)) for output in outputs]
    ladder = []
    for size in sizes:
        problems = [
            output.problem(np.sort(order[:size]), size)
            for output, order in zip(outputs, orders, strict=True)
        ]
        share = len(outputs) * size / sum(sizes)
        from_starts = _EVALUATIONS_PER_START * settings.starts
        expected = len(outputs) * (from_starts if size == sizes[0] else _EVALUATIONS_PER_RUNG)
        ladder.append(build_objective(problems, settings, _ticker(bar, share, expected)))
    vectors = maximise_likelihood(ladder)
    parameters = settings.unpack(vectors, dimension)
    return [
        output.posterior(
            settings.kernel,
            Parameters(*(part[index] for part in parameters)),
            ladder[-1].solution(index, vectors[index]),
        )
        for index, output in enumerate(outputs)
    ]


def _ticker(bar: Any, share: float, expected: int) -> Callable[[int], None]:
    """Advance `bar` towards its `share` ever more slowly, as the work needed is unknown."""

    def tick(evaluations: int) -> None:
        nonlocal share
        step = share * -np.expm1(-2 * evaluations / expected)
        share -= step
        bar.update(step)

    return tick
