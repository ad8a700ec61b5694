"""The paper's three simulated annealing algorithms, as pure functions: a step, and a whole chain."""

from maximin_jax.annealing.batched.state import BatchedState
from maximin_jax.annealing.draws import Info
from maximin_jax.annealing.kernel import Chain, Kernel, build_kernel
from maximin_jax.annealing.looped.state import State
from maximin_jax.annealing.plain import PlainState

__all__ = ["BatchedState", "Chain", "Info", "Kernel", "PlainState", "State", "build_kernel"]
