"""`maximin_jax.Surrogate`: many Gaussian processes, averaged, and calibrated on held-out runs."""
