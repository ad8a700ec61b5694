"""The kriging estimator."""

import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import jax
import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from maximin_jax.arguments import Key, check_count, check_positive
from maximin_jax.export.description import Description
from maximin_jax.export.page import Profiler
from maximin_jax.export.writing import export
from maximin_jax.gp import posterior as formulas
from maximin_jax.gp.equations import Matrices
from maximin_jax.gp.kernels import Kernel
from maximin_jax.gp.posterior import Fit, Status
from maximin_jax.io.atomic import PathLike
from maximin_jax.kriging import exporting, report, storage
from maximin_jax.kriging.accuracy import LeaveOneOut
from maximin_jax.kriging.checks import check_inputs, engine_options
from maximin_jax.kriging.data import TrainingData, read_training_data
from maximin_jax.kriging.evaluation import in_blocks, jax_predictor
from maximin_jax.kriging.fitting import Problem, fit_all, with_padding, without_padding
from maximin_jax.plots.errors import plot_errors
from maximin_jax.plots.predictions import plot_predictions
from maximin_jax.runtime.chains import is_batched


class Kriging(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A polynomial trend plus a Gaussian process, fitted by maximum likelihood.

    The default correlation is exp(−Σ θ_j |z_j − z'_j|^ν), where z is x less its mean and over
    its standard deviation, as in DACE (Lophaven, Nielsen and Søndergaard, 2002).

    >>> x = np.linspace(0, 3, 12)[:, None]
    >>> Kriging().fit(x, np.sin(x[:, 0])).predict([[1.0]]).round(4)
    array([0.8415])

    Args:
        trend: "constant", "linear" or "quadratic".
        kernel: "power_exponential", "gaussian", "matern32", "matern52", or a function as
            `gp.fit` takes it.
        theta: One number, or one for each input. None estimates it.
        nu: The exponent, in (0, 2]. None estimates it.
        isotropic: Estimate one θ for all inputs.
        nugget: The variance of noise in y over that of the process, or "estimate".
        starts: The number of starting points of the search.
        key: Draws the starts, and the subsets of rows that screen them.
        batched: Fit several outputs or data sets side by side under vmap, not one on each core.
            None does so on an accelerator.
        progress: Show a bar. None shows it in a terminal or a notebook.

    Attributes:
        theta_, nu_, beta_, sigma2_, nugget_, jitter_, log_likelihood_: The estimates. If y has
            two dimensions, each has a leading axis for the outputs.
        correlation_, trend_: The correlation function (a list if y has two dimensions) and the
            trend basis, as JAX pytrees that are called on points in the user's units.
        X_train_, y_train_: The rows that were used.
        skipped_rows_, merged_rows_: The positions of the failed rows and of the repeats.
        feature_names_in_, output_names_: The first exists only if X had named columns.
    """

    batched: bool | None = None  # For a pickle that was made without it.

    def __init__(
        self,
        *,
        trend: str = "constant",
        kernel: str | Kernel = "power_exponential",
        theta: ArrayLike | None = None,
        nu: float | None = None,
        isotropic: bool = False,
        nugget: float | str = 0.0,
        starts: int = 8,
        key: Key = 0,
        batched: bool | None = None,
        progress: bool | None = None,
    ) -> None:
        self.trend = trend
        self.kernel = kernel
        self.theta = theta
        self.nu = nu
        self.isotropic = isotropic
        self.nugget = nugget
        self.starts = starts
        self.key = key
        self.batched = batched
        self.progress = progress

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit inputs (n, d) and outputs (n,) or (n, k). Rows with a NaN output are skipped."""
        self._fit_models([self], [X], [y])
        return self

    def fit_batch(self, X: Sequence[ArrayLike], y: Sequence[ArrayLike]) -> list[Self]:
        """One fitted copy of this estimator for each data set (X[i], y[i])."""
        if len(X) != len(y) or not len(X) or any(np.ndim(points) != 2 for points in X):
            raise ValueError(
                "fit_batch takes one or more tables (n, d) in X, and as many outputs in y; "
                "to fit several outputs on the same points, call fit with y of shape (n, k)."
            )
        models = [clone(self) for _ in X]
        self._fit_models(models, X, y)
        return models

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The mean at each point, and if asked its standard deviation, which excludes noise."""
        mean = self._evaluate(formulas.mean, X)
        return (mean, self._sigma * self.power_function(X)) if return_std else mean

    def predict_gradient(self, X: ArrayLike) -> np.ndarray:
        """The gradient of the mean in the user's units: (m, d), or (m, k, d) for k outputs."""
        return self._evaluate(formulas.gradient, X)

    def predictor(self, *, return_std: bool = False) -> Callable[[Any], Any]:
        """`predict` as a pure JAX function of points (..., d), to jit, differentiate and vmap.

        It computes in float64 even inside a float32 program, and returns the caller's precision.
        """
        check_is_fitted(self)
        return jax_predictor(self._posteriors, self._data.flat, return_std)

    def lagrange_weights(self, X: ArrayLike) -> np.ndarray:
        """The u_i(x) with mean = Σ u_i(x) y_train_[i]: (m, n), or (m, k, n) for k outputs."""
        return self._evaluate(formulas.lagrange_weights, X)[..., : len(self.X_train_)]

    def power_function(self, X: ArrayLike) -> np.ndarray:
        """P(x), the standard deviation over σ. It depends on the kernel and the design alone."""
        return self._evaluate(formulas.power_function, X)

    def error_bound(self, X: ArrayLike, norm: float) -> np.ndarray:
        """`norm` · P(x), which bounds the error for any f of that norm in the kernel's space."""
        return check_positive("norm", norm) * self.power_function(X)

    def imse(self, domain: Any, *, samples: int = 20_000, key: Key = 0) -> Any:
        """The mean squared error of prediction, averaged over a uniform sample of `domain`."""
        return self._sampled_mse(domain, samples, key).mean(axis=0)

    def max_mse(self, domain: Any, *, samples: int = 20_000, key: Key = 0) -> Any:
        """The largest mean squared error on a uniform sample of `domain`."""
        return self._sampled_mse(domain, samples, key).max(axis=0)

    def leave_one_out(self) -> LeaveOneOut:
        """Each training value against its prediction from the others, in closed form."""
        check_is_fitted(self)
        with jax.enable_x64(True):
            found = [np.array(formulas.leave_one_out(with_padding(p))) for p in self._posteriors]
        observed = self.y_train_.copy()
        errors, std = self._by_output(found, axis=2)[:, : len(observed)]
        return LeaveOneOut(self._data.rows.copy(), observed, observed - errors, errors, std)

    def plot(self, ax: Any = None, *, output: int | str = 0) -> Any:
        """Draw one output's leave-one-out predictions against its values, and return the axes."""
        observed, errors, half_widths, name = self._left_out(output)
        return plot_predictions(observed, observed - errors, half_widths, name, ax)

    def plot_leave_one_out(self, ax: Any = None, *, output: int | str = 0) -> Any:
        """Draw one output's leave-one-out errors on matplotlib axes, and return the axes."""
        return plot_errors(*self._left_out(output), ax)

    def summary(self) -> str:
        """The estimates and the leave-one-out errors, as text."""
        check = self.leave_one_out()
        kernel, trend = self._options["kernel"], self._options["trend"]
        return report.describe(kernel, trend, self._data, self._posteriors, check)

    def export(self, path: PathLike, *, intervals: bool = True) -> None:
        """Write the model for use without this package: as `.c`, `.py`, `.fmu` or `.html`.

        `intervals=False` leaves out the intervals, whose size grows with the square of the runs.
        """
        export(path, self._description, intervals)

    def profiler(self) -> Profiler:
        """The page of `export`, with a slider for each input, which a notebook shows in place."""
        return Profiler(self._description())

    def save(self, path: PathLike) -> None:
        """Write the fitted model to a versioned npz file, without pickle."""
        check_is_fitted(self)
        storage.write_model(path, self._options, self._data, self._posteriors)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """The model that `save` wrote."""
        options, data, posteriors = storage.read_model(path)
        model = cls().set_params(**options)
        model._adopt(data, posteriors)
        return model

    def _description(self) -> Description:
        errors = self.leave_one_out().errors
        return exporting.describe(self._data, self._posteriors, errors)

    def _design_process(self) -> Partial:
        """For `criteria.imse`: the kriging matrices of a design and sites in the user's units."""
        posterior, *others = self._posteriors
        if others:
            raise ValueError("model has several outputs; fit one to the output that matters most.")
        nugget = np.array(posterior.nugget + posterior.jitter)
        return Partial(_design_matrices, posterior.correlation, posterior.trend, nugget)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        if not hasattr(self, "theta_"):
            return {"text/plain": repr(self)}
        text = self.summary()
        return {"text/plain": text, "text/html": f"<pre>{html.escape(text)}</pre>"}

    def _left_out(self, output: int | str) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
        """One output's values, errors, half-widths of 95% intervals, and name."""
        found, names = self.leave_one_out(), self._data.output_names
        index = self._data.output_index(output)
        observed, errors, std = (
            part.reshape(len(part), -1)[:, index]
            for part in (found.observed, found.errors, found.std)
        )
        return observed, errors, report.HALF_WIDTH_95 * std, names[index]

    def _fit_models(self, models: Sequence[Self], X: Sequence[Any], y: Sequence[Any]) -> None:
        tables, problems = [], []
        for points, values in zip(X, y, strict=True):
            tables.append(data := read_training_data(points, values, noisy=self.nugget != 0))
            options = engine_options(self.get_params(), len(data.labels))
            check_inputs(data, self.trend)
            problems += [Problem(options, data.points, output) for output in data.values.T]
        fits = fit_all(problems, is_batched(self.batched), self.progress)
        if failure := max(int(fit.status) for fit in fits):
            raise ValueError(Status(failure).message)
        posteriors = map(without_padding, fits)
        for model, data in zip(models, tables, strict=True):
            model._adopt(data, [next(posteriors) for _ in data.output_names])

    def _adopt(self, data: TrainingData, posteriors: list[Fit]) -> None:
        self._options, self._data, self._posteriors = self.get_params(), data, posteriors
        self.n_features_in_ = len(data.labels)
        self.__dict__.pop("feature_names_in_", None)
        if data.input_names:
            self.feature_names_in_ = np.array(data.input_names, object)
        self.output_names_ = list(data.output_names)
        self.X_train_, self.y_train_ = data.points, self._by_output(data.values.T, axis=1)
        self.skipped_rows_, self.merged_rows_ = data.skipped_rows, data.merged_rows
        correlations = [p.correlation for p in posteriors]
        self.correlation_ = correlations[0] if data.flat else correlations
        self.trend_ = posteriors[0].trend
        self.theta_ = self._by_output([c.theta for c in correlations])
        self.nu_ = self._by_output([c.nu for c in correlations])
        self.beta_ = self._by_output([p.coefficients for p in posteriors])
        self._sigma = self._by_output([p.sigma for p in posteriors])
        self.sigma2_ = self._sigma**2
        self.nugget_ = self._by_output([p.nugget for p in posteriors])
        self.jitter_ = self._by_output([p.jitter for p in posteriors])
        self.log_likelihood_ = self._by_output([p.log_likelihood for p in posteriors])

    def _by_output(self, parts: Any, axis: int = 0) -> Any:
        stacked = np.stack(parts, axis)
        return stacked.take(0, axis) if self._data.flat else stacked

    def _evaluate(self, formula: Callable[..., Any], X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        points = self._data.read(X)
        fits: Iterable[Fit] = self._posteriors
        if formula in (formulas.mean, formulas.gradient):  # Spares copying n × n numbers.
            fits = (fit._replace(factor=None) for fit in fits)
        return self._by_output([in_blocks(formula, with_padding(f), points) for f in fits], axis=1)

    def _sampled_mse(self, domain: Any, samples: int, key: Key) -> np.ndarray:
        check_is_fitted(self)
        points = domain.sample(check_count("samples", samples, 1, 10**7), key=key)
        points = points[:, self._data.columns_in(domain.names)]
        return self.sigma2_ * self.power_function(points) ** 2


def _design_matrices(
    correlation: Any, trend: Any, nugget: Any, design: Any, sites: Any
) -> Matrices:
    among = correlation(design, design) + nugget * np.eye(len(design))
    return Matrices(among, correlation(design, sites), trend(design), trend(sites))
