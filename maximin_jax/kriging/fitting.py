"""Running `gp`'s fit on tables: padded to shared shapes, on every core, with a progress bar."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from maximin_jax.gp.fitting import fit_with
from maximin_jax.gp.kernels import Kernel
from maximin_jax.gp.options import Options
from maximin_jax.gp.posterior import Fit, used_terms
from maximin_jax.gp.runs import padded_size
from maximin_jax.runtime.devices import (
    batch_width,
    cores,
    memory_room,
    on_cpu,
    planned_bytes,
    thread_pool,
)
from maximin_jax.runtime.fusion import (
    FOR_MANY_THREADS,
    FOR_ONE_KERNEL,
    FOR_QUICK_COMPILATION,
    WITHOUT_AUTOTUNING,
)
from maximin_jax.runtime.progress import progress_bar
from maximin_jax.runtime.threads import blas_threads

# Any fit holds these n × n matrices at once: the kernel's, its factor, its inverse and the result.
_FEWEST_MATRICES = 4
# XLA gains nothing by dividing the steps of a smaller fit among the cores.
_LARGEST_FOR_ONE_CORE = 512


class Problem(NamedTuple):
    """The runs of one output."""

    options: Options
    points: np.ndarray
    values: np.ndarray


def fit_all(problems: Sequence[Problem], batched: bool, progress: bool | None) -> list[Fit]:
    """A padded `Fit` of each problem, as NumPy arrays. All have the same static options."""
    problems = [_padded(*problem) for problem in problems]
    size = max(len(problem.points) for problem in problems)
    groups = list(_groups(problems)) if batched else [[index] for index in range(len(problems))]
    fits: dict[int, Fit] = {}
    # Each core takes fits of its own. Waiting for threads also lets Ctrl-C in.
    pool = thread_pool(1 if batched else _thread_count(problems))
    with blas_threads(size), progress_bar(len(problems), "Kriging", progress) as bar:
        try:
            results = pool.map(_fit_group, ([problems[i] for i in group] for group in groups))
            for group, found in zip(groups, results, strict=True):
                fits.update(zip(group, found, strict=True))
                bar.update(len(fits) - bar.n)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    return [fits[index] for index in range(len(problems))]


def without_padding(fit: Fit) -> Fit:
    """Without the rows and the trend terms that were not used."""
    count, terms = fit.present.sum(), used_terms(fit)
    correlation = replace(fit.correlation, kernel=effective_kernel(fit.correlation.kernel, fit.nu))
    return fit._replace(
        correlation=correlation,
        trend=replace(fit.trend, terms=fit.trend.terms[terms]),
        points=fit.points[:count],
        coefficients=fit.coefficients[terms],
        weights=fit.weights[:count],
        factor=np.ascontiguousarray(fit.factor[:count, :count]),
        trend_span=fit.trend_span[:count, terms],
        trend_factor=fit.trend_factor[np.ix_(terms, terms)],
        present=True,
    )


def with_padding(fit: Fit) -> Fit:
    """With rows that are not present, so that models of nearby sizes share their compiled code."""
    count = len(fit.points)
    extra = (0, padded_size(count) - count)
    factor = None
    if fit.factor is not None:
        factor = np.eye(count + extra[1])
        factor[:count, :count] = fit.factor
    return fit._replace(
        points=np.pad(fit.points, (extra, (0, 0)), "edge"),
        weights=np.pad(fit.weights, extra),
        factor=factor,
        trend_span=np.pad(fit.trend_span, (extra, (0, 0))),
        present=np.pad(np.ones(count, bool), extra),
    )


def effective_kernel(kernel: str | Kernel, nu: float) -> str | Kernel:
    """At ν = 2 the Gaussian form has all its derivatives at a gap of 0."""
    return "gaussian" if kernel == "power_exponential" and nu == 2 else kernel


def _padded(options: Options, points: np.ndarray, values: np.ndarray) -> Problem:
    extra = (0, padded_size(len(points)) - len(points))
    values = np.pad(values, extra, constant_values=np.nan)
    return Problem(options, np.pad(points, (extra, (0, 0))), values)


def _groups(problems: Sequence[Problem]) -> Iterator[list[int]]:
    """Problems of one shape go in groups of one size, the last filled up with repeats."""
    by_shape = defaultdict(list)
    for index, problem in enumerate(problems):
        by_shape[problem.points.shape].append(index)
    for members in by_shape.values():
        first = problems[members[0]]
        least_bytes = _FEWEST_MATRICES * 8 * len(first.points) ** 2
        width = batch_width(len(members), least_bytes, partial(_plan, first), memory_room())
        yield from np.resize(members, (-(-len(members) // width), width)).tolist()


def _thread_count(problems: Sequence[Problem]) -> int:
    """A thread for each core, as far as the memory holds their fits."""
    wanted = min(cores(), len(problems))
    if wanted == 1:
        return 1
    largest = max(problems, key=lambda problem: problem.points.shape)
    return max(1, min(wanted, memory_room() // _plan(largest, 1)))


def _plan(problem: Problem, width: int) -> int:
    """The bytes that XLA plans for `width` such fits. The fit reuses the compiled program."""
    with jax.enable_x64(True):
        program, arguments = _call([problem] * width)
        return planned_bytes(program.lower(*arguments).compile())


@cache
def _program(is_batched: bool, is_large: bool, is_on_cpu: bool) -> Any:
    options = FOR_QUICK_COMPILATION | (FOR_MANY_THREADS if is_large else FOR_ONE_KERNEL)
    function = jax.vmap(fit_with) if is_batched else fit_with
    return jax.jit(function, compiler_options=options if is_on_cpu else WITHOUT_AUTOTUNING)


def _call(problems: Sequence[Problem]) -> tuple[Any, Problem]:
    """The program that fits these problems of one shape, and its arguments."""
    first, *others = problems
    program = _program(bool(others), len(first.points) > _LARGEST_FOR_ONE_CORE, on_cpu())
    return program, jax.tree.map(lambda *leaves: np.stack(leaves), *problems) if others else first


def _fit_group(problems: Sequence[Problem]) -> list[Fit]:
    with jax.enable_x64(True):  # A thread does not inherit it.
        program, arguments = _call(problems)
        fits = jax.device_get(program(*arguments))
    if len(problems) == 1:
        return [fits]
    return [jax.tree.map(itemgetter(lane), fits) for lane in range(len(problems))]
