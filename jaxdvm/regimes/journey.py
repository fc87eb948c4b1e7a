"""Where each cell is on its way to an attractor, and how to move it on."""

from typing import Any

import jax
import numpy as np

from jaxdvm.codes import Regime, Status
from jaxdvm.lanes import default_layout, run_lanes
from jaxdvm.ode.field import smallest
from jaxdvm.ode.methods import EXPLICIT, IMPLICIT
from jaxdvm.ode.system import Kind
from jaxdvm.regimes.leg import (
    DECLINED,
    FORCED_AMPLITUDE,
    TIME_UP,
    Arrival,
    Departure,
    Mode,
    run_leg,
)
from jaxdvm.regimes.rules import Rules, sample_phases
from jaxdvm.regimes.spirals import Laps
from jaxdvm.stability.spectrum import rates_at

_ABYSS = 1e-6  # of its peak: the threshold of a state that has never been above the usual one
_BEYOND_BELIEF = 1e150
_STEPS_BEFORE_STIFF = 3000  # most cells settle sooner, and never need the implicit method
_STIFF_STEPS_PER_PERIOD = 1000  # it would need hundreds itself to follow a forcing


class Fates:
    """The results, filled in as cells are decided."""

    def __init__(self, states: int, cells: int) -> None:
        self.regime = np.full(cells, Regime.UNDECIDED, np.int8)
        self.status = np.full(cells, Status.SUCCESS, np.int8)
        self.extinct = np.zeros((states, cells), bool)
        self.period, self.lyapunov = np.full((2, cells), np.nan)
        self.minimum, self.maximum, self.average = np.full((3, states, cells), np.nan)
        self.elapsed, self.steps = np.zeros(cells), np.zeros(cells, np.int32)


class Journeys:
    """Methods take `cells`, an array of cell numbers, and work on those alone."""

    def __init__(self, rules: Rules, y0: np.ndarray, params: np.ndarray) -> None:
        count = y0.shape[1]
        self.rules, self.params = rules, params
        self.fates = Fates(*y0.shape)
        self.is_log = rules.system.is_kind(Kind.LOG)[:, None]
        self.threshold = rules.extinct_below * _can_die_out(rules, y0, params)
        self.open = np.ones(count, bool)
        self.weight = np.where(self.is_log & (y0 == 0), 0.0, 1.0)
        self.z = np.where(self.is_log, np.log(np.where(y0 > 0, y0, 1)), y0)
        self.peak = np.abs(y0)
        self.present = y0 != 0  # not zero throughout the last leg
        self.amplitude = np.ones(count)  # of the last leg
        self.phase, self.h, self.steps = np.zeros((3, count))
        self.laps = Laps(*y0.shape)
        self.stiff = np.zeros(count, bool)
        self.rounds = np.zeros(count, int)  # since the start, or the last extinction

    def densities(self, cells: np.ndarray, z: np.ndarray) -> np.ndarray:
        y = np.where(self.is_log, np.exp(np.where(self.is_log, z, 0)), z) * self.weight[:, cells]
        return np.maximum(y, 0) if self.rules.system.positive else y

    def size(self, cells: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The change in each coordinate that counts as 1: relative for a positive state."""
        least = smallest(self.rules.system.dtype)
        if self.rules.system.positive:
            return np.where(self.is_log, 1, np.maximum(z, least))
        peak = self.peak[:, cells]
        return np.maximum(peak, 1e-9 * peak.max(0) + least)

    def amplitude_of(self, leg: Arrival, size: np.ndarray) -> np.ndarray:
        least = 0 if self.rules.period is None else FORCED_AMPLITUDE
        return np.clip(((leg.high - leg.low) / size).max(0), least, 1)

    def try_leg(self, cells: np.ndarray, budget: Any, **changes: Any) -> Arrival:
        """Run a leg and leave the cells where they are. `changes` are fields of `Departure`."""
        rules, zeros = self.rules, np.zeros(len(cells))
        z = changes.get("z", self.z[:, cells])
        # Errors are held to a share of the motion, or they would keep a weak spiral alive.
        rtol = np.maximum(changes.pop("rtol", rules.rtol * self.amplitude[cells]), rules.tightest)
        size = self.size(cells, z)
        departure = Departure(
            params=self.params[:, cells],
            z=z,
            weight=self.weight[:, cells],
            phase=self.phase[cells],
            h=self.h[cells],
            rtol=rtol,
            atol=rtol * (self.peak[:, cells] if rules.system.positive else size),
            size=size,
            **self._limits(cells),
            budget=zeros + budget,
            most_steps=np.maximum(rules.max_steps - self.steps[cells], 1),
            time_left=rules.t_max - self.fates.elapsed[cells],
            section=np.zeros_like(z),
            reach=zeros,
        )._replace(**changes)
        return self._run(departure, self.stiff[cells])

    def travel(self, cells: np.ndarray, budget: Any, **changes: Any) -> Arrival:
        """Run a leg and move the cells to its end, closing those that can go no further."""
        leg = self.try_leg(cells, budget, **changes)
        self.weight[:, cells] = leg.weight
        reached = np.abs(self.densities(cells, leg.high))
        if not self.rules.system.positive:
            reached = np.maximum(reached, np.abs(leg.low))
        self.peak[:, cells] = np.maximum(self.peak[:, cells], reached)
        self.present[:, cells] = (reached > 0) | (self.is_log & (leg.weight > 0))
        self.present[:, cells] &= ~leg.declined
        self.weight[:, cells] *= ~leg.declined
        self.z[:, cells] = leg.z * self.weight[:, cells]
        self.phase[cells], self.h[cells] = leg.phase, leg.h
        self.steps[cells] += leg.steps
        self.fates.elapsed[cells] += leg.elapsed
        self.rounds[cells[leg.ending == DECLINED]] = 0
        held_back = leg.stiff_steps > leg.steps / 2
        if self.rules.period is not None:
            held_back &= leg.steps * self.rules.period > _STIFF_STEPS_PER_PERIOD * leg.elapsed
        self.stiff[cells] |= held_back & (self.steps[cells] > _STEPS_BEFORE_STIFF)

        status = np.where(reached.max(0) > _BEYOND_BELIEF, Status.BLOW_UP, leg.ending)
        failed = status > 0
        self.fates.status[cells[failed]] = status[failed]
        self.close(cells[failed], Regime.FAILED)
        self.open[cells[leg.ending == TIME_UP]] = False
        return leg

    def close(self, cells: np.ndarray, regime: Any, **findings: Any) -> None:
        self.open[cells] = False
        for name, values in {"regime": regime, **findings}.items():
            getattr(self.fates, name)[..., cells] = values

    def reopen(self, cells: np.ndarray) -> None:
        nothing = dict.fromkeys(("lyapunov", "minimum", "maximum", "average"), np.nan)
        self.close(cells, Regime.UNDECIDED, **nothing)
        self.open[cells], self.rounds[cells], self.steps[cells] = True, 0, 0

    def _limits(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        threshold = self.threshold[:, cells]
        abyss = np.minimum(threshold, _ABYSS * self.peak[:, cells])
        limits = {"threshold": threshold, "abyss": abyss}
        return {
            name: np.where(limit > 0, np.where(self.is_log, np.log(limit), limit), -np.inf)
            for name, limit in limits.items()
        }

    def _run(self, departure: Departure, stiff: np.ndarray) -> Arrival:
        if stiff.any() and not stiff.all():
            parts = [self._run(select(departure, m), stiff[m]) for m in (~stiff, stiff)]
            order = np.argsort(np.argsort(stiff, kind="stable"))
            return jax.tree.map(lambda *xs: np.concatenate(xs, -1)[..., order], *parts)
        rules, method = self.rules, IMPLICIT if stiff.any() else EXPLICIT
        mode = Mode(rules.system, method, rules.period)
        leg = run_lanes(
            run_leg,
            mode,
            departure,
            rules.clock,
            fuse=method.can_fuse(rules.system),
            layout=default_layout(rules.system.wide),
        )
        return jax.tree.map(lambda x: x.astype(float) if x.dtype == np.float32 else x, leg)


def _can_die_out(rules: Rules, y0: np.ndarray, params: np.ndarray) -> np.ndarray:
    """A state that is supplied from outside, as a nutrient is, comes back from any low."""
    system = rules.system
    if not system.is_kind(Kind.RELATIVE).any():
        return np.full(y0.shape, system.positive)
    times = np.zeros(1) if rules.period is None else sample_phases(rules.clock.jumps)
    empty = np.full(y0.shape, smallest(system.dtype))  # at zero itself a ratio may be undefined
    supply = rates_at(system, times, empty, params).max(0)
    return ~(supply > smallest(system.dtype) ** 0.25)


def select(arrays: Any, which: Any) -> Any:
    """The same cells from every array of a pytree."""
    return jax.tree.map(lambda array: array[..., which], arrays)
