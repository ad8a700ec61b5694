"""Where programs and pickles of earlier releases look for `Correlation`."""

from maximin_jax.gp.kernels import Correlation

__all__ = ["Correlation"]
