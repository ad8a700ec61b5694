"""The estimator `maximin_jax.Kriging`: checks, names, files and a summary, over `gp`."""

from maximin_jax.gp.kernels import Correlation
from maximin_jax.gp.trends import Trend
from maximin_jax.kriging.accuracy import prediction_errors

__all__ = ["Correlation", "Trend", "prediction_errors"]
