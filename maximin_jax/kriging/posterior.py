"""Where programs and pickles of earlier releases look for `gp.Fit`."""

from maximin_jax.gp.posterior import Fit as Posterior

__all__ = ["Posterior"]
