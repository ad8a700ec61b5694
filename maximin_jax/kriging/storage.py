"""The model file. It holds the factorisation too, so that loading repeats no computation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from maximin_jax.arguments import key_words
from maximin_jax.gp.kernels import Correlation
from maximin_jax.gp.posterior import Fit
from maximin_jax.gp.trends import Trend
from maximin_jax.io.archive import read_archive, write_archive
from maximin_jax.io.atomic import PathLike
from maximin_jax.kriging.checks import engine_options
from maximin_jax.kriging.data import TrainingData
from maximin_jax.kriging.fitting import effective_kernel

_KIND, _VERSION = "kriging", 1
_DATA = ("points", "values", "rows", "skipped_rows", "merged_rows")
_NAMES = ("input_names", "output_names", "flat")
_PER_OUTPUT = (
    *("coefficients", "weights", "trend_span", "trend_factor"),
    *("sigma", "nugget", "jitter", "log_likelihood"),
)


def write_model(
    path: PathLike, options: dict[str, Any], data: TrainingData, posteriors: Sequence[Fit]
) -> None:
    """Save a fitted model atomically."""
    if callable(options["kernel"]):
        raise ValueError(
            "A model file holds no code, so it cannot hold a kernel of your own; keep the runs, "
            "theta_, nu_ and nugget_, from which a fit needs no search."
        )
    high, low = key_words(options["key"]).tolist()
    options = {**options, "key": high * 2**32 + low}
    options.pop("batched", None)  # It suits a machine, and says nothing of the model.
    header = {name: getattr(data, name) for name in _NAMES}
    header["options"] = {name: np.asarray(value).tolist() for name, value in options.items()}
    lower = np.tri(len(data.points), dtype=bool)
    arrays = {
        **{name: getattr(data, name) for name in _DATA},
        **vars(posteriors[0].trend),
        **{name: [getattr(p, name) for p in posteriors] for name in _PER_OUTPUT},
        "theta": [p.correlation.theta for p in posteriors],
        "nu": [p.correlation.nu for p in posteriors],
        "factor": [p.factor[lower] for p in posteriors],
    }
    write_archive(path, _KIND, _VERSION, header, arrays)


def read_model(path: PathLike) -> tuple[dict[str, Any], TrainingData, list[Fit]]:
    """The options, data and posteriors in a model file."""
    header, arrays = read_archive(path, _KIND, _VERSION)
    try:
        fields: dict[str, Any] = {name: arrays[name] for name in _DATA}
        data = TrainingData(**fields, **{name: header[name] for name in _NAMES})
        _check_arrays(arrays, data)
        kernel = engine_options(header["options"], len(data.labels)).kernel
        posteriors = [_posterior(arrays, kernel, k) for k in range(len(data.output_names))]
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a complete kriging model ({error}); restore it or fit it again."
        ) from None
    return header["options"], data, posteriors


def _check_arrays(arrays: dict[str, np.ndarray], data: TrainingData) -> None:
    n, d, k, p = len(data.rows), len(data.labels), len(data.output_names), len(arrays["terms"])
    shapes = {
        "points": (n, d),
        "values": (n, k),
        "terms": (p, 2),
        "theta": (k, d),
        "coefficients": (k, p),
        "weights": (k, n),
        "factor": (k, n * (n + 1) // 2),
        "trend_span": (k, n, p),
        "trend_factor": (k, p, p),
        **dict.fromkeys(("center", "scale"), (d,)),
        **dict.fromkeys(("nu", "sigma", "nugget", "jitter"), (k,)),
    }
    for name, shape in shapes.items():
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} must hold finite numbers in the shape {shape}")
    if not np.isin(arrays["terms"], np.arange(d + 1)).all():
        raise ValueError("terms refers to an input that does not exist")


def _posterior(arrays: dict[str, np.ndarray], kernel: Any, k: int) -> Fit:
    points, nu, units = arrays["points"], arrays["nu"][k], (arrays["center"], arrays["scale"])
    factor = np.zeros((len(points), len(points)))
    factor[np.tri(len(points), dtype=bool)] = arrays["factor"][k]
    return Fit(
        Correlation(arrays["theta"][k], nu, *units, effective_kernel(kernel, nu)),
        Trend(arrays["terms"], *units),
        points,
        factor=factor,
        **{name: arrays[name][k] for name in _PER_OUTPUT},
    )
