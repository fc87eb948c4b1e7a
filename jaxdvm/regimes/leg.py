"""One leg of a journey: integrate every lane until something happens that needs a decision."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxdvm.ode import stepper
from jaxdvm.ode.blocks import Blocks, once
from jaxdvm.ode.field import Field, without_doomed
from jaxdvm.ode.methods import Method
from jaxdvm.ode.stepper import RUNNING, Control, Stepper
from jaxdvm.ode.system import System
from jaxdvm.regimes import stride

# Why a leg ended, unless it failed with a positive `Status`.
SPENT, RETURNED, DECLINED, TIME_UP = -2, -3, -4, -5

FORCED_AMPLITUDE = 0.1  # a forced response counts as at least this large, as it may be nil


class Mode(NamedTuple):
    system: System
    method: Method
    period: float | None


class Clock(NamedTuple):
    max_step: Any
    jumps: Any  # of a forced model, from 0 to its period, both included


class Departure(NamedTuple):
    """Arrays have shape (states, cells) or (cells,). States are in solver coordinates."""

    params: Any
    z: Any
    weight: Any  # 0 for an absent state
    phase: Any  # the time within the forcing's period
    h: Any  # 0 if not yet known
    rtol: Any
    atol: Any
    size: Any  # the change in z that counts as a distance of 1
    threshold: Any  # a state that declines through this is extinct
    abyss: Any  # and so is one that falls below this
    budget: Any  # of steps; a forced leg goes on to the end of its period
    most_steps: Any
    time_left: Any
    section: Any  # ±1 for the one state whose return to its start is watched, else 0
    reach: Any  # a return counts if it is this close, as a share of the amplitude
    tangent: Any = None  # a perturbation to carry along; the leg then also integrates the states


class Arrival(NamedTuple):
    ending: Any
    z: Any
    rate: Any
    weight: Any
    phase: Any
    h: Any
    elapsed: Any
    steps: Any
    stiff_steps: Any
    low: Any
    high: Any
    declined: Any
    tangent: Any
    integral: Any


class _Carry(NamedTuple):
    now: Stepper
    landing: Array  # the time of the return that the lane is heading for, or infinity
    earlier: Array  # the time spent before the forcing's present period
    steps: Array
    stiff_steps: Array
    low: Blocks
    high: Blocks
    declined: Blocks
    tangent: Blocks | None
    integral: Blocks | None


def run_leg(mode: Mode, leg: Departure, clock: Clock) -> Arrival:
    """The function of lanes that `run_lanes` compiles."""
    return _Leg(mode, leg, clock).run()


class _Leg:
    def __init__(self, mode: Mode, leg: Departure, clock: Clock) -> None:
        self.mode, self.leg, self.clock = mode, leg, clock
        self.split = split = mode.system.split
        self.control = Control(leg.rtol, split(leg.atol), clock.max_step)
        field = Field(mode.system, mode.system.prepare(leg.params), split(leg.weight))
        self.field, self.anchor = without_doomed(field, leg.phase, split(leg.z))
        self.inverse_size = split(1 / leg.size)

    def run(self) -> Arrival:
        leg, anchor, zero = self.leg, self.anchor, jnp.zeros_like(self.leg.h)
        first = stepper.start(self.field, leg.phase, anchor, self.control, jnp.inf, True)
        h = jnp.where(leg.h > 0, leg.h, jnp.where(first.h < jnp.inf, first.h, 1))
        measuring = leg.tangent is not None
        start = _Carry(
            now=first._replace(h=h),
            landing=zero + jnp.inf,
            earlier=-leg.phase,
            steps=zero,
            stiff_steps=zero,
            low=anchor,
            high=anchor,
            declined=anchor.map(lambda z: jnp.zeros_like(z, bool)),
            tangent=self.split(leg.tangent) if measuring else None,
            integral=anchor * 0.0 if measuring else None,
        )
        end = lax.while_loop(lambda c: jnp.any(c.now.status == RUNNING), self.advance, start)
        return Arrival(
            ending=end.now.status,
            z=end.now.z.join(),
            rate=end.now.rate.join(),
            weight=self.field.weight.join(),
            phase=zero if self.mode.period is None else end.now.t,
            h=end.now.h,
            elapsed=end.earlier + end.now.t,
            steps=end.steps,
            stiff_steps=end.stiff_steps,
            low=end.low.join(),
            high=end.high.join(),
            declined=end.declined.join(),
            tangent=end.tangent and end.tangent.join(),
            integral=end.integral and end.integral.join(),
        )

    def advance(self, carry: _Carry) -> _Carry:
        if self.mode.period is None:
            carry = self.advance_freely(carry)
        else:
            carry = self.advance_with_forcing(carry, self.mode.period)
        now = stepper.finish(carry.now, carry.steps >= self.leg.most_steps, SPENT)
        ending = jnp.where(carry.declined.any(), DECLINED, now.status)
        return carry._replace(now=now._replace(status=ending))

    def advance_freely(self, carry: _Carry) -> _Carry:
        leg, before = self.leg, carry.now
        step = self.step(self.field, before, jnp.minimum(carry.landing, leg.time_left), carry)
        # A step that passes near the start is taken again, shortened to end on the section.
        theta = stride.crossing(
            step,
            self.anchor,
            self.split(leg.section),
            carry.landing == jnp.inf,
            lambda z: self.is_near(z, carry),
        )
        again = theta >= 0
        after = step.after._replace(
            t=jnp.where(again, before.t, step.after.t),
            z=before.z.where(again, step.after.z),
            rate=before.rate.where(again, step.after.rate),
        )
        carry = self.record(carry, step._replace(after=after, accepted=step.accepted & ~again))
        landing = jnp.where(again, before.t + theta * step.h, carry.landing)
        now = stepper.finish(after, after.t >= landing, RETURNED)
        now = stepper.finish(now, now.t >= leg.time_left, TIME_UP)
        now = stepper.finish(now, carry.steps >= leg.budget, SPENT)
        return carry._replace(now=now, landing=landing)

    def advance_with_forcing(self, carry: _Carry, period: float) -> _Carry:
        field, before, stop = stepper.between_jumps(self.field, carry.now, self.clock.jumps)
        carry = self.record(carry._replace(now=before), self.step(field, before, stop, carry))
        lap = carry.now.t >= period
        earlier = jnp.where(lap, carry.earlier + period, carry.earlier)
        now = carry.now._replace(t=jnp.where(lap, 0, carry.now.t))
        now = stepper.finish(now, lap & self.is_near(now.z, carry), RETURNED)
        now = stepper.finish(now, earlier + now.t >= self.leg.time_left, TIME_UP)
        now = stepper.finish(now, lap & (carry.steps >= self.leg.budget), SPENT)
        return carry._replace(now=now, earlier=earlier)

    def step(self, field: Field, now: Stepper, stop: Array, carry: _Carry) -> stride.Stride:
        arguments = (self.mode.method, field, now, stop, self.control)
        if carry.tangent is None:
            return stride.plain(*arguments)
        return stride.with_tangent(*arguments, carry.tangent, self.inverse_size)

    def is_near(self, z: Blocks, carry: _Carry) -> Array:
        amplitude = ((carry.high - carry.low) * self.inverse_size).max()
        amplitude = jnp.clip(amplitude, 0 if self.mode.period is None else FORCED_AMPLITUDE, 1)
        return (abs(z - self.anchor) * self.inverse_size).max() < self.leg.reach * amplitude

    def record(self, carry: _Carry, step: stride.Stride) -> _Carry:
        def declines(z: Array, low: Array, threshold: Array, abyss: Array, weight: Array) -> Array:
            return ((z >= threshold) & (low < threshold) | (low < abyss)) & (weight != 0)

        accepted = once(step.accepted)
        low, high = stride.extremes(step)
        limits = self.split(self.leg.threshold), self.split(self.leg.abyss), self.field.weight
        tangent, integral = carry.tangent, carry.integral
        if step.tangent is not None and integral is not None:
            tangent = step.tangent.where(accepted, tangent)
            integral = (integral + stride.integral(step, self.field)).where(accepted, integral)
        return carry._replace(
            now=step.after,
            steps=jnp.where(carry.now.status == RUNNING, carry.steps + 1, carry.steps),
            stiff_steps=jnp.where(accepted & step.stiff, carry.stiff_steps + 1, carry.stiff_steps),
            low=carry.low.map(jnp.minimum, low).where(accepted, carry.low),
            high=carry.high.map(jnp.maximum, high).where(accepted, carry.high),
            declined=carry.now.z.map(declines, low, *limits).where(accepted, carry.declined),
            tangent=tangent,
            integral=integral,
        )
