"""The Gaussian process, as pure JAX functions over pytrees.

The model is y(x) = f(x)ᵀβ + Z(x): a polynomial trend plus a process of variance σ² whose
correlation is a kernel. To read the code, follow `fitting.fit`, which calls the rest in order.
"""

from maximin_jax.gp.fitting import fit, log_likelihood
from maximin_jax.gp.posterior import Fit, Status, predict

__all__ = ["Fit", "Status", "fit", "log_likelihood", "predict"]
