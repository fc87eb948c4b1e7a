"""Adaptive stepping: try a step in every lane, keep it or not, and choose the next size."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdvm.codes import Status
from jaxdvm.ode.blocks import Blocks, once
from jaxdvm.ode.field import Field, hair, largest, smallest
from jaxdvm.ode.methods import Method, Trial
from jaxdvm.ode.system import Kind

RUNNING = -1  # a lane's status until it has a `Status`

_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.8, 0.2, 8.0
_LEAST_LOG_ERROR = -9.0


class Control(NamedTuple):
    rtol: Any
    atol: Any  # a number, or `Blocks`
    max_step: Any


class Stepper(NamedTuple):
    t: Array
    h: Array  # the size to try next
    log_error: Array  # what the step-size controller remembers
    z: Blocks
    rate: Blocks
    status: Array
    strained: Array  # the last step missed the tolerance, at the smallest possible size


class Attempt(NamedTuple):
    trial: Trial
    h: Array
    accepted: Array
    reached: Array  # it was accepted, and it ends on the stop
    is_stiff: Array | None
    after: Stepper


def start(
    field: Field, t: Array, z: Blocks, control: Control, longest: Any, running: Any
) -> Stepper:
    """A stepper whose first step is a small part of the fastest state's time scale."""
    rate = field(t, z)
    if field.system.positive:
        size = z.map(
            lambda z, kind: jnp.ones_like(z) if kind is Kind.LOG else z, field.system.kinds
        )
    else:
        size = abs(z) + (z * 0.0 + control.atol) / control.rtol
    speed = abs(rate / size).where(size.map(lambda size: size > 0), 0).max()
    h = lax.stop_gradient(jnp.minimum(0.05 / speed, longest))
    status = jnp.where(jnp.isfinite((z + rate).sum()), RUNNING, Status.NOT_FINITE.value)
    status = jnp.where(_is_draining(field, z, rate), Status.NEGATIVE.value, status)
    status = jnp.where(running, status, Status.SUCCESS.value).astype(jnp.int32)
    return Stepper(t, h, jnp.zeros_like(t, jnp.float32), z, rate, status, jnp.zeros_like(t, bool))


def attempt(
    method: Method,
    field: Field,
    now: Stepper,
    stop: Any,
    control: Control,
    also: Callable[[Blocks, Blocks, Blocks, Array], Array] | None = None,
) -> Attempt:
    """Try one step that does not pass `stop`. Lanes that are not running stay as they are.

    `also(error, z, tolerance, rtol)` adds to the squared error by which the step is judged.
    """
    dtype, adaptive = now.t.dtype, bool(method.error_order)
    least = lax.stop_gradient(4 * float(np.finfo(dtype).eps) * now.t + smallest(dtype))
    wanted = jnp.maximum(
        jnp.minimum(now.h, control.max_step) if adaptive else control.max_step, least
    )
    lands = now.t + wanted * 1.000001 >= stop
    h = once(jnp.where(lands, stop - now.t, lax.stop_gradient(wanted)))
    trial = method.step(field, now.t, now.z, now.rate, h)

    kinds = field.system.kinds
    scale = now.z.map(_tolerance, trial.z, control.rtol, control.atol, kinds)
    inverse = scale.map(jnp.reciprocal)

    def norm(vector: Blocks) -> Array:
        return (vector * inverse).mean_square()

    def error_norm(vector: Blocks) -> Array:
        if also is None:
            return norm(vector)
        return norm(vector) + also(vector, trial.z, scale + control.atol, control.rtol)

    error = once(lax.stop_gradient(trial.error(error_norm)))
    finite = ~trial.z.map(_has_overflowed, field.weight, kinds).any() & ~jnp.isnan(error)
    negative = trial.z.map(_is_negative, kinds).any()
    finite, negative = once((finite, negative))
    good = finite & ~negative & (error <= 1)

    # Crossing a jump, or arriving at zero, can miss any tolerance. One step of the smallest
    # size is let through; the need for two in a row marks a singularity.
    cornered = ~good & (wanted <= least if adaptive else True)
    trifling = (abs(trial.z - now.z) - control.atol).max() <= 0
    tolerated = cornered & finite & (trifling | ~now.strained) & adaptive
    running = now.status == RUNNING
    accepted = once(running & (good | tolerated))
    reached = accepted & lands

    z = trial.z.map(lambda z, kind: jnp.where(z < 0, 0, z) if kind is Kind.RELATIVE else z, kinds)
    failure = jnp.where(negative & finite, Status.NEGATIVE.value, Status.BLOW_UP.value)
    status = jnp.where(running & cornered & ~tolerated, failure, now.status)
    draining = running & _is_draining(field, now.z, now.rate)
    judged = jnp.where(finite & ~negative, error, jnp.inf)
    factor, log_error = _step_factor(judged, now.log_error, method)
    next_h = jnp.where(reached, jnp.maximum(h * factor, wanted), h * factor)
    after = Stepper(
        t=jnp.where(accepted, jnp.where(lands, stop, now.t + h), now.t),
        h=lax.stop_gradient(jnp.where(running, jnp.minimum(next_h, largest(dtype) ** 0.75), now.h)),
        log_error=log_error,
        z=z.where(accepted, now.z),
        rate=trial.rate.where(accepted, now.rate),
        status=jnp.where(draining, Status.NEGATIVE.value, status).astype(jnp.int32),
        strained=jnp.where(accepted, tolerated & ~trifling, now.strained),
    )
    is_stiff = None if trial.is_stiff is None else once(trial.is_stiff(norm))
    return Attempt(trial, h, accepted, reached, is_stiff, after)


def between_jumps(
    field: Field, now: Stepper, jumps: Array, period: float | None = None
) -> tuple[Field, Stepper, Array]:
    """Confine the field to the stretch between two of the sorted `jumps`, and give its end.

    With a `period`, the jumps lie within one and repeat in all.
    """
    if period is None:
        far = jnp.full(1, largest(jumps.dtype), jumps.dtype)
        edges, lap = jnp.concatenate([-far, jumps, far]), jnp.zeros_like(now.t)
        following = count_up_to(edges - field.origin, now.t)
    else:
        edges, time = (
            jnp.concatenate([jumps + k * period for k in (-1, 0, 1, 2)]),
            field.origin + now.t,
        )
        lap = jnp.floor(time / period) * period
        # The margin keeps rounding from putting the jump just reached ahead of us again.
        following = count_up_to(edges, time - lap + hair(jnp.abs(time) + now.t + period))
    before, after = lap + edges[following - 1], lap + edges[following]
    field = field.replace(window=(before, after))
    return field, now._replace(rate=field(now.t, now.z)), after - field.origin


def count_up_to(sorted_times: Array, t: Array) -> Array:
    """By bisection without a loop or a reduction, which XLA can fuse with the step."""
    return jnp.searchsorted(sorted_times, t, "right", method="scan_unrolled")


def finish(now: Stepper, condition: Array, status: int) -> Stepper:
    """End the running lanes in which `condition` holds."""
    ends = (now.status == RUNNING) & condition
    return now._replace(status=jnp.where(ends, int(status), now.status))


def _tolerance(before: Array, after: Array, rtol: Array, atol: Array, kind: Kind) -> Array:
    if kind is Kind.LOG:
        # An error in the logarithm is a relative one. Leaving `after` out keeps a wild trial
        # from loosening its own tolerance.
        return rtol * jnp.maximum(1, jnp.abs(before) * (1 / 64))
    floor = smallest(before.dtype) if kind is Kind.RELATIVE else atol + smallest(before.dtype)
    return rtol * jnp.maximum(jnp.abs(before), jnp.abs(after)) + floor


def _has_overflowed(z: Array, weight: Array, kind: Kind) -> Array:
    if kind is Kind.LOG:
        return ~(z < float(np.log(largest(z.dtype)))) & (weight != 0)
    return ~(jnp.abs(z) < largest(z.dtype))


def _is_negative(z: Array, kind: Kind) -> Array:
    return z < -smallest(z.dtype) if kind is Kind.RELATIVE else jnp.zeros_like(z, bool)


def _is_draining(field: Field, z: Blocks, rate: Blocks) -> Array:
    """Whether a positive state is empty and still losing."""

    def drains(z: Array, rate: Array, kind: Kind) -> Array:
        if kind is not Kind.RELATIVE:
            return jnp.zeros_like(z, bool)
        return (z <= 0) & (rate < -(smallest(z.dtype) ** 0.75))

    return z.map(drains, rate, field.system.kinds).any()


def _step_factor(squared_error: Array, remembered: Array, method: Method) -> tuple[Array, Array]:
    """A proportional-integral controller: the factor, and the log error to remember."""
    # Single precision is ample here, and its exp and log are vectorised where pow is not.
    error = once(jnp.log(squared_error.astype(jnp.float32) + 1e-30) / 2)
    exponent = jnp.where(error > 0, -error, 0.2 * remembered - 0.85 * error)
    factor = _SAFETY * jnp.exp(exponent * (1 / max(method.error_order, 1)))
    return (
        jnp.clip(factor, _MOST_SHRINK, _MOST_GROWTH).astype(squared_error.dtype),
        # Remembering a small error holds the next step back, which is right after a rejection.
        jnp.where(error > 0, _LEAST_LOG_ERROR, jnp.maximum(error, _LEAST_LOG_ERROR)),
    )
