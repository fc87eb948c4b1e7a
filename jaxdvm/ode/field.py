"""The vector field that a solver sees: a system with its parameters, in solver coordinates."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdvm.ode.algebra import LOG_OF_ZERO
from jaxdvm.ode.blocks import Blocks, once
from jaxdvm.ode.elementary import exp
from jaxdvm.ode.system import Kind, System


@dataclass(frozen=True)
class Field:
    """z' = field(t, z), where y = weight·exp(z) for a log state and y = z for the others.

    A state whose weight is 0 is absent and stays so. If `differentiated`, an absent log state's
    z still grows at its invasion rate, which gives the derivative with respect to a zero start.
    """

    system: System
    prepared: list[Array]
    weight: Blocks
    origin: Any = 0.0  # the model's time at t = 0
    window: tuple[Array, Array] | None = None  # the jumps before and after, in the model's time
    differentiated: bool = False

    def __call__(self, t: Array, z: Blocks) -> Blocks:
        return once(self.growth(t, z).map(self._masked, self.weight))

    def growth(self, t: Array, z: Blocks) -> Blocks:
        """The rates, including those of absent states."""
        time = t + self.origin
        if self.window is not None:
            before, after = self.window
            time = jnp.clip(time, before + hair(before), after - hair(after))
        logs = z.map(lambda z, weight: jnp.where(weight == 0, LOG_OF_ZERO, z), self.weight)
        return self.system.growth(time, self.densities(z), logs, self.prepared)

    def densities(self, z: Blocks) -> Blocks:
        def density(z: Array, weight: Array, kind: Kind) -> Array:
            if kind is Kind.SIGNED:
                return z
            if kind is Kind.RELATIVE:  # a trial stage or an interpolant can dip below zero
                return jnp.where(z < 0, 0, z)
            if self.differentiated:
                z = jnp.where(weight == 0, jnp.minimum(z, np.log(largest(z.dtype))), z)
            return weight * exp(z)

        return z.map(density, self.weight, self.system.kinds)

    def replace(self, **changes: Any) -> "Field":
        return dataclasses.replace(self, **changes)

    def _masked(self, rate: Array, weight: Array) -> Array:
        if self.differentiated:
            return jnp.where((weight != 0) | (jnp.abs(rate) < -LOG_OF_ZERO / 1e10), rate, 0)
        return jnp.where(weight != 0, rate, 0)


def begin(system: System, params: Array, y: Array, **settings: Any) -> tuple[Field, Blocks]:
    """The field and the solver's coordinates for the initial state y."""
    start = system.split(y)

    def weight(y: Array, kind: Kind) -> Array:
        return jnp.where(y == 0, y, 1) if kind is Kind.LOG else jnp.ones_like(y)

    def coordinate(y: Array, kind: Kind) -> Array:
        return jnp.log(jnp.where(y == 0, 1, y)) if kind is Kind.LOG else y

    field = Field(system, system.prepare(params), start.map(weight, system.kinds), **settings)
    return field, start.map(coordinate, system.kinds)


def without_doomed(field: Field, t: Array, z: Blocks) -> tuple[Field, Blocks]:
    """Remove the states whose rate is −∞, such as a predator with nothing at all to eat."""
    if not field.system.positive or len(z) == 1:
        return field, z

    def remove(_: Array, carry: tuple[Blocks, Blocks]) -> tuple[Blocks, Blocks]:
        weight, z = carry
        spared = field.replace(weight=weight).growth(t, z).map(lambda rate: rate != -jnp.inf)
        return weight.where(spared, 0), z.where(spared, 0)

    weight, z = lax.fori_loop(0, len(z) - 1, remove, (field.weight, z))  # up a food chain
    return field.replace(weight=weight), z


def jacobian(function: Callable[[Blocks], Blocks], z: Blocks) -> tuple[Blocks, Array]:
    """The value, and the matrix of shape (rates, states, *lanes)."""
    value, linear = jax.linearize(function, z)
    size, shape = len(z), z.join().shape

    def column(unit: Any) -> Array:
        direction = jnp.broadcast_to(unit.reshape(size, *[1] * (len(shape) - 1)), shape)
        return linear(Blocks.split(direction, z.wide)).join()

    units = np.eye(size, dtype=z.parts[0].dtype)
    if z.wide:
        return value, jax.vmap(column, out_axes=1)(units)
    return value, jnp.stack([column(unit) for unit in units], axis=1)


def largest(dtype: Any) -> float:
    """A state beyond this has blown up."""
    return float(np.finfo(dtype).max) * 1e-4


def smallest(dtype: Any) -> float:
    """Sizes below this are lost to underflow."""
    return float(np.finfo(dtype).tiny / np.finfo(dtype).eps) * 1e-2


def hair(time: Array) -> Array:
    """Enough to be on one side of a jump, however the model rounds its time or tests it."""
    return max(4 * float(np.finfo(time.dtype).eps), 2e-14) * jnp.abs(time) + smallest(time.dtype)
