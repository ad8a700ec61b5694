"""Steering how XLA compiles a loop. Nothing here changes what is computed.

XLA's CPU runtime launches each operation of a loop body separately, which costs more than a small
step does. From JAX 0.12 on it compiles such a loop as a whole by itself. Earlier releases do so
only for a tiny loop, which they mark with an attribute, so for them alone we set that attribute.
"""

import gc
from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from maximin_jax.runtime.devices import on_cpu
from maximin_jax.runtime.loops import Carry, when
from maximin_jax.runtime.tracing import constants, equations

# Only what XLA can emit inline. A user's indicator may bring more: a sort, a matmul, a solve.
_INLINE_PRIMITIVES = """
    abs acos add and argmax argmin asin atan atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    concatenate cond convert_element_type copy cos cosh custom_jvp_call div dynamic_slice
    dynamic_update_slice eq erf erf_inv exp exp2 expm1 floor gather ge gt integer_pow iota is_finite
    jit le log log1p logistic lt max min mul ne neg not or pad pow random_fold_in random_unwrap
    random_wrap reduce reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum rem
    reshape rev round rsqrt scan select_n shift_left shift_right_logical sign sin sinh slice split
    sqrt square squeeze stack stop_gradient sub tan tanh tile transpose unstack while xor
"""

_NEEDS_HELP = jax.version.__version_info__ < (0, 12)
if _NEEDS_HELP:
    from jax.experimental.xla_metadata import set_xla_metadata

# These passes cut a loop into pieces that one kernel runs slowly, and the last would mark it again.
_PASSES = ["cpu-parallel-task-assigner", "tree_reduction_rewriter", "dot-library-rewriter"]
_PASSES += ["small-while-loop-hoisting"] * _NEEDS_HELP
FOR_ONE_KERNEL = {"xla_disable_hlo_passes": ",".join(_PASSES)}
FOR_ONE_THREAD = {"xla_disable_hlo_passes": _PASSES[0]}
FOR_MANY_THREADS = {"xla_disable_hlo_passes": ",".join(_PASSES[1:])}
# JAX 0.10 still has XLA's older emitters, which compile a long program in 60% of the time.
FOR_QUICK_COMPILATION = (
    {"xla_cpu_use_fusion_emitters": False} if jax.version.__version_info__ < (0, 11) else {}
)
# On a GPU XLA would time rival kernels and keep the fastest. That can take minutes, gains these
# programs nothing, and lets two processes round differently.
WITHOUT_AUTOTUNING = {"xla_gpu_autotune_level": 0}

# XLA keeps a constant of about 10 kB outside the code, and aborts if such a kernel reads it.
MOST_CONSTANT_BYTES = 4096
# By default a reduction of this many floats goes to a library, which such a kernel cannot call.
_FEWEST_FOR_A_LIBRARY = 4096

_PROGRAMS: dict[tuple[Callable[..., Any], bool], Any] = {}


def for_one_core(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` for a long program that is called from Python, on each core by itself."""

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        entry = function, on_cpu()  # Not asked sooner, or an import would start JAX's backend.
        if entry not in _PROGRAMS:
            options = FOR_QUICK_COMPILATION | FOR_ONE_KERNEL if on_cpu() else WITHOUT_AUTOTUNING
            _PROGRAMS.setdefault(entry, jax.jit(function, compiler_options=options))
        return _PROGRAMS[entry](*arguments, **named)

    return call


def forget_programs() -> None:
    """Free what `for_one_core` has compiled, which takes megabytes for each shape."""
    for program in _PROGRAMS.values():
        program.clear_cache()
    gc.collect()


def as_one_kernel(function: Callable[..., Any], *, has_options: bool = True) -> Callable[..., Any]:
    """`function`, marked to compile as a single kernel if all of its operations allow it.

    `has_options` says whether it will be compiled with `FOR_ONE_KERNEL`. A user's own `jit` is not.
    """

    def fused(*arguments: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        inputs = closed.consts, jax.tree.leaves(arguments)

        def call(consts: list[Any], leaves: list[Any]) -> tuple[list[Any], list[Any]]:
            # XLA aborts on a kernel with an unread argument, so a bit of each is handed back.
            echoes = [leaf.ravel()[:1] for leaf in map(jnp.asarray, (*consts, *leaves))]
            return jax.core.eval_jaxpr(closed.jaxpr, consts, *leaves), echoes

        if _can_be_inlined(closed) and (has_options or not _calls_a_library(closed)):
            marks = {"xla_cpu_small_call": "true", "inlineable": "false"}
            # XLA would move a constant argument into the kernel, and so leave it unread.
            inputs = jax.lax.optimization_barrier(inputs)
            outputs = set_xla_metadata(jax.jit(call)(*inputs), **marks)
            results, _ = jax.lax.optimization_barrier(outputs)
        else:
            results, _ = call(*inputs)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return fused if _NEEDS_HELP else function


def computed_once(compute: Callable[[], Carry], counter: Int[Array, ""]) -> Carry:
    """`compute()`, kept apart from its users, into each of which XLA would fuse a copy of it.

    A loop is the one barrier that lasts until fusion. XLA cannot tell that `counter` is positive.
    An accelerator goes without, since it would wait for the host at that loop.
    """
    if not on_cpu():
        return compute()
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(compute))
    return when(counter > 0, lambda _: compute(), blank)


def stored(value: Array) -> Array:
    """The same without a loop, for one array of numbers that float32 or its own type can hold.

    Before JAX 0.12 the barrier is dropped too early. But XLA never copies a division, and learns
    only afterwards that this one is by 1.
    """
    if not on_cpu():  # There each further kernel costs more than a copy would.
        return value
    if not _NEEDS_HELP:
        return jax.lax.optimization_barrier(value)
    real = value if jnp.issubdtype(value.dtype, jnp.floating) else value.astype(jnp.float32)
    one = jnp.ones_like(real)
    real, one = jax.lax.optimization_barrier((real, jnp.where(real > 0, one, one)))
    return (real / one).astype(value.dtype)


def never_unrolled(
    count: int, body: Callable[[Array, Carry], Carry], value: Carry, counter: Int[Array, ""]
) -> Carry:
    """`lax.fori_loop` from 0 to `count`. A positive `counter` keeps a CPU's passes apart."""
    stop = jnp.minimum(counter, 1) * count if on_cpu() else count
    return jax.lax.fori_loop(0, stop, body, value)


def _can_be_inlined(program: Any) -> bool:
    primitives = {equation.primitive.name for equation in equations(program)}
    arrays = {id(each): each.nbytes for each in constants(program) if np.ndim(each)}
    is_light = sum(arrays.values()) <= MOST_CONSTANT_BYTES
    return is_light and primitives.issubset(_INLINE_PRIMITIVES.split())


def _calls_a_library(program: Any) -> bool:
    reductions = [each for each in equations(program) if each.primitive.name.startswith("reduce")]
    operands = [each.invars[0].aval for each in reductions]
    return any(each.size >= _FEWEST_FOR_A_LIBRARY and each.dtype.kind == "f" for each in operands)
