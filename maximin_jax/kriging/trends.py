"""Where programs and pickles of earlier releases look for `Trend`."""

from maximin_jax.gp.trends import Trend

__all__ = ["Trend"]
