"""The step for a CPU core: each of its loops stops as soon as it can."""
