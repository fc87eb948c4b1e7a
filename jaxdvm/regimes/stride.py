"""One step of a leg, and what can be read from its interpolant."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdvm.ode import stepper
from jaxdvm.ode.blocks import Blocks, combine, horner, once
from jaxdvm.ode.field import Field
from jaxdvm.ode.methods import Method
from jaxdvm.ode.stepper import Control, Stepper

TANGENT_FLOOR = 1e-6  # a perturbation that shrinks further is no longer resolved

_TANGENT_RTOL = 1e-3
_GAUSS_NODES = (0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5)
_GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


class Stride(NamedTuple):
    after: Stepper
    h: Array
    accepted: Array
    stiff: Array
    polynomial: list[Blocks]
    tangent: Blocks | None = None


def plain(
    method: Method, field: Field, now: Stepper, stop: Array, control: Control, also: Any = None
) -> Stride:
    step = stepper.attempt(method, field, now, stop, control, also)
    stiff = jnp.zeros_like(step.accepted) if step.is_stiff is None else step.is_stiff
    return Stride(step.after, step.h, step.accepted, stiff, step.trial.polynomial())


def with_tangent(
    method: Method,
    field: Field,
    now: Stepper,
    stop: Array,
    control: Control,
    tangent: Blocks,
    inverse_size: Blocks,
) -> Stride:
    """A step that also carries a small perturbation along, and keeps that accurate too."""

    def from_point(z: Blocks) -> tuple[Blocks, Stride]:
        step = plain(
            method,
            field,
            now._replace(z=z, rate=field(now.t, z)),
            stop,
            control,
            lambda error, z, *_: _tangent_error(error * inverse_size, z * inverse_size),
        )
        return step.after.z, step

    _, carried, step = jax.jvp(from_point, (now.z,), (tangent,), has_aux=True)
    return step._replace(tangent=carried)


@jax.custom_jvp
def _tangent_error(error: Blocks, z: Blocks) -> Array:
    """Zero, but while being differentiated it is the perturbation's squared relative error."""
    return jnp.zeros_like(error.sum())


@_tangent_error.defjvp
def _tangent_error_rule(_: Any, tangents: tuple[Blocks, Blocks]) -> tuple[Array, Array]:
    error, tangent = tangents
    size = error.mean_square() / (_TANGENT_RTOL**2 * (tangent.mean_square() + TANGENT_FLOOR**2))
    return jnp.where(jnp.isfinite(size), size, 0), jnp.zeros_like(size)


def extremes(step: Stride) -> tuple[Blocks, Blocks]:
    """The least and greatest value of each state after the step's start."""
    slope = _derivative(step.polynomial)
    first, last = slope[0], combine([1] * len(slope), slope)
    turns = (first * last).map(lambda product: product < 0)
    theta = (first / (first - last)).where(turns, 1)
    refined = theta - horner(slope, theta) / horner(_derivative(slope), theta)
    theta = refined.where(refined.map(lambda x: (x > 0) & (x < 1)), theta)
    # The interpolant of a step across a jump means nothing.
    inside = once(horner(step.polynomial, theta).where(turns, step.after.z))
    inside = step.after.z.where(step.after.strained, inside)
    return inside.map(jnp.minimum, step.after.z), inside.map(jnp.maximum, step.after.z)


def integral(step: Stride, field: Field) -> Blocks:
    """Of the states themselves, not their logarithms, over the step."""
    values = [field.densities(horner(step.polynomial, node)) for node in _GAUSS_NODES]
    return combine(_GAUSS_WEIGHTS, values) * step.h


def crossing(
    step: Stride,
    anchor: Blocks,
    section: Blocks,
    watching: Array,
    is_near: Callable[[Blocks], Array],
) -> Array:
    """The share of the step at which it crosses the section near the anchor, or else −1."""
    before = ((step.polynomial[0] - anchor) * section).sum()
    after = ((step.after.z - anchor) * section).sum()
    crosses = step.accepted & watching & (before < 0) & (after >= 0)

    def locate() -> Array:
        height = [before, *((term * section).sum() for term in step.polynomial[1:])]
        slope = [power * term for power, term in enumerate(height)][1:]
        theta = before / (before - after)
        for _ in range(3):
            theta = jnp.clip(theta - horner(height, theta) / horner(slope, theta), 0, 1)
        return jnp.where(crosses & is_near(horner(step.polynomial, theta)), theta, -1)

    return lax.cond(jnp.any(crosses), locate, lambda: jnp.full_like(before, -1))


def _derivative(polynomial: list[Blocks]) -> list[Blocks]:
    return [combine([power], [term]) for power, term in enumerate(polynomial) if power]
