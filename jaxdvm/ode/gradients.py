"""Derivatives of an adaptive integration, in both modes, in memory that ignores its length.

JAX cannot run a loop of unknown length backwards. A model has few parameters, so we carry the
derivatives with respect to all of them forwards, and hand JAX their product with the tangent:
a linear map that it can transpose.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxdvm.ode.blocks import Blocks

_DIRECTIONS = "jaxdvm_directions"


def with_jacobian_rule(
    plain: Callable[..., Any], differentiated: Callable[..., Any]
) -> Callable[..., Any]:
    """A function of scalars and one last argument that is not differentiated.

    It computes `plain`, and its derivatives are those of `differentiated`. Both return a pytree
    of floats.
    """
    function = jax.custom_jvp(plain)

    def rule(arguments: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = [i for i, t in enumerate(tangents[:-1]) if not isinstance(t, SymbolicZero)]
        if not moving:
            value = function(*arguments)
            return value, jax.tree.map(jnp.zeros_like, value)

        def both(*arguments: Any) -> tuple[Any, Any]:
            return _value_and_jacobian(differentiated, arguments, moving)

        value, columns = with_jacobian_rule(both, both)(*arguments)
        tangent = jnp.stack([tangents[i] for i in moving])
        return value, jax.tree.map(lambda c: jnp.dot(c, tangent, precision="highest"), columns)

    function.defjvp(rule, symbolic_zeros=True)
    return function


def _value_and_jacobian(
    function: Callable[..., Any], arguments: tuple[Any, ...], moving: list[int]
) -> tuple[Any, Any]:
    def of_moving(values: Array) -> Any:
        replaced = dict(zip(moving, values, strict=True))
        return function(*(replaced.get(i, argument) for i, argument in enumerate(arguments)))

    # Each direction changes its parameter by its own size, so the states' tolerances suit it.
    point = jnp.stack([arguments[i] for i in moving])
    sizes = lax.stop_gradient(jnp.where(point == 0, 1, jnp.abs(point)))

    def along(direction: Array, size: Array) -> tuple[Any, Any]:
        value, tangent = jax.jvp(of_moving, (point,), (direction,))
        return value, jax.tree.map(lambda leaf: leaf / size, tangent)

    values, columns = jax.vmap(along, out_axes=-1, axis_name=_DIRECTIONS)(jnp.diag(sizes), sizes)
    return jax.tree.map(lambda leaf: leaf[..., 0], values), columns


@jax.custom_jvp
def derivative_error(error: Blocks, z: Blocks, scale: Blocks, rtol: Array) -> Array:
    """Zero, but while being differentiated it is the squared error of the worst derivative.

    Without it a state at rest would take huge steps, through which its derivatives, which are
    not at rest, would go wrong.
    """
    return jnp.zeros_like(error.sum())


@derivative_error.defjvp
def _derivative_error_rule(values: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    _, _, scale, rtol = values
    error, z, _, _ = tangents
    size = lax.stop_gradient((error / (scale + abs(z) * rtol)).mean_square())
    worst = lax.pmax(jnp.where(jnp.isfinite(size), size, 0), _DIRECTIONS)
    return worst, jnp.zeros_like(worst)
