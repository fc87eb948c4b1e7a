"""Integrate every lane to the last time, saving from the interpolant on the way."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxdvm.codes import Status
from jaxdvm.ode import stepper
from jaxdvm.ode.blocks import Blocks, horner, once
from jaxdvm.ode.field import begin, without_doomed
from jaxdvm.ode.gradients import derivative_error
from jaxdvm.ode.methods import Method
from jaxdvm.ode.stepper import RUNNING, Attempt, Control, Stepper
from jaxdvm.ode.system import System

STIFF = -2  # the status of a lane that an explicit method has handed back

_STIFF_STEPS = 30  # steps held back by stability before a lane counts as stiff
_WORTH_SWITCHING = 20_000  # explicit steps still to go


class Plan(NamedTuple):
    """What is fixed when the integration is compiled."""

    system: System
    method: Method
    period: float | None
    hands_back_stiff: bool = False
    differentiated: bool = False
    fused: bool = False


class Schedule(NamedTuple):
    """What all lanes share."""

    origin: Array  # the first time
    offsets: Array  # the times to save, counted from the origin
    jumps: Array
    control: Control
    max_steps: Array


class Trajectory(NamedTuple):
    ys: Array  # (times, states, *lanes), NaN from where the lane failed
    status: Array
    steps: Array  # including rejected ones
    rejected: Array


class _Record(NamedTuple):
    zs: Array
    saved: Array
    next_time: Array


def integrate(
    plan: Plan, y0: Array, params: Array, running: Array, schedule: Schedule
) -> Trajectory:
    """Lanes in which `running` is false cost nothing, and return nothing of use."""
    origin, offsets, jumps, control, max_steps = schedule
    end = offsets[-1]
    field, z = begin(plan.system, params, y0, origin=origin, differentiated=plan.differentiated)
    zero = jnp.zeros_like(z.sum())
    field, z = without_doomed(field, zero, z)
    first = stepper.start(field, zero, z, control, end / 100, running)
    due = jnp.append(offsets, jnp.inf)
    also = derivative_error if plan.differentiated else None

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        now, record, steps, rejected, stiff_steps = carry
        local, stop = field, end
        if jumps.size:
            local, now, jump = stepper.between_jumps(field, now, jumps, plan.period)
            stop = jnp.where(jump < end, jump, end)
        step = stepper.attempt(plan.method, local, now, stop, control, also)
        record = _save(plan, record, due, now, step)
        running = now.status == RUNNING
        steps = jnp.where(running, steps + 1, steps)
        rejected = jnp.where(running & ~step.accepted, rejected + 1, rejected)
        after = stepper.finish(step.after, step.after.t >= end, Status.SUCCESS)
        if plan.hands_back_stiff and step.is_stiff is not None:
            counted = jnp.maximum(stiff_steps + jnp.where(step.is_stiff, 1, -1), 0)
            stiff_steps = jnp.where(step.accepted, counted, stiff_steps)
            affordable = jnp.minimum(max_steps - steps, _WORTH_SWITCHING).astype(end.dtype)
            costly = end - after.t > affordable * after.h
            after = stepper.finish(after, (stiff_steps >= _STIFF_STEPS) & costly, STIFF)
        after = stepper.finish(after, steps >= max_steps, Status.MAX_STEPS)
        return after, record, steps, rejected, stiff_steps

    none = jnp.zeros_like(zero, jnp.int32)
    at_start = stepper.count_up_to(offsets, jnp.zeros_like(end))
    zs = jnp.zeros((*zero.shape, len(due), len(z)), y0.dtype)
    last, record, steps, rejected, _ = lax.while_loop(
        lambda carry: _in_any_lane(carry[0].status == RUNNING),
        advance,
        (
            stepper.finish(first, end <= 0, Status.SUCCESS),
            _Record(zs, none + at_start, zero + due[at_start]),
            none,
            none,
            none,
        ),
    )

    def densities(row: Array, z: Array) -> Array:
        y = field.densities(plan.system.split(z)).where(row >= at_start, plan.system.split(y0))
        return y.where(row < record.saved, jnp.nan).join()

    zs = jnp.moveaxis(record.zs[..., : len(offsets), :], (-2, -1), (0, 1))
    ys = jax.vmap(densities)(jnp.arange(len(offsets), dtype=jnp.int32), zs)
    return Trajectory(ys, last.status, steps, rejected)


def _save(plan: Plan, record: _Record, due: Array, before: Stepper, step: Attempt) -> _Record:
    def is_pending(record: _Record) -> Array:
        return record.next_time <= step.after.t

    def save_one(record: _Record) -> _Record:
        pending = is_pending(record)
        theta = (jnp.where(pending, record.next_time, before.t) - before.t) / step.h
        zs = _write(record.zs, record.saved, horner(step.trial.polynomial(), theta), plan.fused)
        count = jnp.where(pending, record.saved + 1, record.saved)
        return _Record(zs, count, due[count])

    def any_pending(record: _Record) -> Array:
        return _in_any_lane(is_pending(record))

    def save_all(record: _Record) -> _Record:
        return lax.while_loop(any_pending, save_one, record)

    if not plan.fused:
        return save_all(record)
    # Or XLA lifts the interpolant out of that loop, and builds it at every step.
    return lax.cond(any_pending(record), save_all, lambda record: record, record)


def _write(zs: Array, rows: Array, z: Blocks, fused: bool) -> Array:
    """Put each lane's z in its own row of `zs`, whose shape is (*lanes, rows, states)."""
    values = z.join()
    if not rows.ndim:
        # Written twice to make it a scatter: JAX 0.11.1 copies all of zs to update one slice.
        return zs.at[jnp.stack([rows, rows])].set(jnp.stack([values, values]))
    if not fused:
        return zs.at[jnp.arange(len(rows), dtype=rows.dtype), rows].set(values.T)

    def write_lane(lane: Array, zs: Array) -> Array:  # a fused loop cannot hold a scatter
        row = lax.dynamic_slice_in_dim(values, lane, 1, axis=1).T
        row, corner = once((row[None], (lane, rows[lane], jnp.int32(0))))
        return lax.dynamic_update_slice(zs, row, corner, allow_negative_indices=False)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(rows)), write_lane, zs)


@custom_vmap
def _in_any_lane(flags: Array) -> Array:
    """`any`, which also looks across the caller's `vmap`.

    A loop with a condition per lane would copy all saved points at every step.
    """
    return jnp.any(flags)


@_in_any_lane.def_vmap
def _in_any_lane_batched(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return _in_any_lane(flags), False
