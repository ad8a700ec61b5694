"""A logarithm that XLA can vectorise.

On a CPU, JAX 0.10 calls the C library once for each float64 logarithm, which makes |gap|^ν
several times dearer than the factorisation that follows it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from maximin_jax.runtime.devices import on_cpu

_FRACTION_BITS = 52
_BIAS = 1024
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_TO_52_BITS = 0x4330000000000000


@jax.custom_jvp
def logarithm(values: Float[Array, "..."]) -> Float[Array, "..."]:
    """The natural logarithm of finite positive numbers, to a few units in the last place."""
    by_series = values.dtype == np.float64 and on_cpu()
    return _series(values) if by_series else jnp.log(values)


logarithm.defjvps(lambda tangent, _, values: tangent / values)


def _series(values: Float[Array, "..."]) -> Float[Array, "..."]:
    """Write x = 2^e m with m in [√½, √2); then log m = 2 atanh((m − 1) / (m + 1))."""
    bits = lax.bitcast_convert_type(values, jnp.int64)
    shifted = bits + ((_BIAS << _FRACTION_BITS) - _SQRT_HALF_BITS)
    biased = lax.shift_right_logical(shifted, np.int64(_FRACTION_BITS))
    mantissa = lax.bitcast_convert_type(bits - ((biased - _BIAS) << _FRACTION_BITS), jnp.float64)
    # AVX2 cannot convert 64-bit integers, so e is read from the low bits of 2^52 + e.
    exponent = lax.bitcast_convert_type(biased | _TWO_TO_52_BITS, jnp.float64) - (2.0**52 + _BIAS)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 2 / 19 * ratio**2
    for order in range(17, 1, -2):
        series = (series + 2 / order) * ratio**2
    return exponent * np.log(2) + ratio * (2 + series)
