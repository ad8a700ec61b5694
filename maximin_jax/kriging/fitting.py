"""Running `gp`'s fit on tables: padded to shared shapes, on every core, with a progress bar."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np

from maximin_jax.gp.fitting import fit_with
from maximin_jax.gp.kernels import Kernel
from maximin_jax.gp.options import Options
from maximin_jax.gp.posterior import Fit, used_terms
from maximin_jax.gp.runs import padded_size
from maximin_jax.runtime.chains import cores, on_cpu
from maximin_jax.runtime.fusion import FOR_MANY_THREADS, FOR_ONE_KERNEL, FOR_QUICK_COMPILATION
from maximin_jax.runtime.progress import progress_bar
from maximin_jax.runtime.threads import blas_threads

# The temporaries of the fits that are under way, unless a single one needs more. Each holds so
# many n × n matrices, and on an accelerator so many layers of them for each input.
_BUDGET_BYTES, _MATRICES, _LAYERS_PER_INPUT = 2**30, 8, 4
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
    size, dimension = np.max([problem.points.shape for problem in problems], axis=0)
    lanes = max(1, _BUDGET_BYTES // (8 * size**2 * (_MATRICES + _LAYERS_PER_INPUT * dimension)))
    groups = list(_groups(problems, lanes if batched else 1))
    fits: dict[int, Fit] = {}
    # Each core takes fits of its own. Waiting for threads also lets Ctrl-C in.
    pool = ThreadPoolExecutor(1 if batched else min(cores(), lanes))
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


def _groups(problems: Sequence[Problem], lanes: int) -> Iterator[list[int]]:
    """Problems of one shape go in groups of one size, the last filled up with repeats."""
    by_shape = defaultdict(list)
    for index, problem in enumerate(problems):
        by_shape[problem.points.shape].append(index)
    for members in by_shape.values():
        count = -(-len(members) // lanes)
        yield from np.resize(members, (count, -(-len(members) // count))).tolist()


@cache
def _program(is_batched: bool, is_large: bool) -> Callable[..., Fit]:
    options = FOR_QUICK_COMPILATION | (FOR_MANY_THREADS if is_large else FOR_ONE_KERNEL)
    function = jax.vmap(fit_with) if is_batched else fit_with
    return jax.jit(function, compiler_options=options if on_cpu() else None)


def _fit_group(problems: Sequence[Problem]) -> list[Fit]:
    first, *others = problems
    program = _program(bool(others), len(first.points) > _LARGEST_FOR_ONE_CORE)
    with jax.enable_x64(True):  # A thread does not inherit it.
        if not others:
            return [jax.device_get(program(*first))]
        fits = jax.device_get(program(*jax.tree.map(lambda *leaves: np.stack(leaves), *problems)))
    return [jax.tree.map(itemgetter(lane), fits) for lane in range(len(problems))]
