"""exp, sin and cos in double precision, as a few vector instructions each.

They are most of the work of a step. XLA's exp takes twice the operations, and its sine is a call
into the C library that it repeats for every use. Each of these ends in a division, which it
never repeats.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k·high is exact
_PI_HIGH, _PI_LOW = 3.141592651605606, 1.984187159361081e-09
_BIASED_INTEGER = 2.0**52 + 1023  # adding it leaves k's exponent field in the lowest bits


@jax.custom_jvp
def exp(x: Array) -> Array:
    """Within a few roundings of `jnp.exp` from 1e-307 to 1e308.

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


@jax.custom_jvp
def sin(x: Array) -> Array:
    return _wave(x, 0.0) if x.dtype == jnp.float64 else jnp.sin(x)


@jax.custom_jvp
def cos(x: Array) -> Array:
    return _wave(x, 0.5) if x.dtype == jnp.float64 else jnp.cos(x)


sin.defjvps(lambda tangent, _, x: cos(x) * tangent)
cos.defjvps(lambda tangent, _, x: -sin(x) * tangent)


def _wave(x: Array, shift: float) -> Array:
    """sin(x + shift·π), as accurate as the rounding of x itself allows.

    With x + shift·π = k·π + 2y, it is ±2·tan y/(1 + tan² y), from Lambert's continued fraction.
    """
    k = lax.floor(x * (1 / math.pi) + (shift + 0.5))
    y = (x - (k - shift) * _PI_HIGH - (k - shift) * _PI_LOW) / 2
    s = y * y
    top = y * (34459425 + s * (-4729725 + s * (135135 + s * (s - 990))))
    bottom = 34459425 + s * (-16216200 + s * (945945 + s * (45 * s - 13860)))
    twice = jnp.where(k == 2 * lax.floor(k / 2), 2.0, -2.0)
    return jnp.clip(twice * top * bottom / (top * top + bottom * bottom), -1, 1)
