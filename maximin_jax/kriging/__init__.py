"""Kriging: kernels, trends, the likelihood, and the estimator `maximin_jax.Kriging`."""

from maximin_jax.kriging.accuracy import prediction_errors
from maximin_jax.kriging.kernels import Correlation
from maximin_jax.kriging.trends import Trend

__all__ = ["Correlation", "Trend", "prediction_errors"]
