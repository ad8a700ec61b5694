"""The paper's three simulated annealing algorithms, as one pure step."""

from maximin_jax.annealing.algorithms import Info
from maximin_jax.annealing.batched.state import BatchedState
from maximin_jax.annealing.kernel import Kernel, build_kernel
from maximin_jax.annealing.state import State

__all__ = ["BatchedState", "Info", "Kernel", "State", "build_kernel"]
