"""The paper's three annealing algorithms, whose steps and chains are pure functions."""

from maximin_jax.annealing.batched.state import BatchedState
from maximin_jax.annealing.draws import Info
from maximin_jax.annealing.kernel import Chain, Kernel, build_kernel
from maximin_jax.annealing.looped.state import State
from maximin_jax.annealing.plain import PlainState

__all__ = ["BatchedState", "Chain", "Info", "Kernel", "PlainState", "State", "build_kernel"]
