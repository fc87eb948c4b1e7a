"""The exponential function, which is half the work of a step in log states."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k·high is exact
_BIASED_INTEGER = 2.0**52 + 1023  # adding it leaves k's exponent field in the lowest bits


@jax.custom_jvp
def exp(x: Array) -> Array:
    """Within a few roundings of `jnp.exp` from 1e-307 to 1e308, in half the operations.

    With x = k·ln 2 + r, it is 2^k times the (6, 6) Padé approximant of e^r.
    """
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    x = jnp.where(x < -709, -709, jnp.where(x > 710, 710, x))  # where 2^k is 0 and infinity
    k = lax.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    square = r * r
    even = 1 + square * (5 / 44 + square * (1 / 792 + square * (1 / 665280)))
    odd = r * (1 / 2 + square * (1 / 66 + square * (1 / 15840)))
    bits = lax.bitcast_convert_type(k + _BIASED_INTEGER, jnp.int64) << 52
    return lax.bitcast_convert_type(bits, jnp.float64) * (even + odd) / (even - odd)


@exp.defjvp
def _exp_rule(values: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = exp(values[0])
    return result, result * tangents[0]
