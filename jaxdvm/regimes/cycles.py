"""The test for a cycle."""

from typing import NamedTuple

import numpy as np

from jaxdvm.codes import Regime
from jaxdvm.regimes.journey import Journeys, select
from jaxdvm.regimes.leg import RETURNED, SPENT, Arrival
from jaxdvm.regimes.rest import close_resting
from jaxdvm.regimes.return_map import NEUTRAL, run_lap
from jaxdvm.regimes.stride import TANGENT_FLOOR

_REACH = 0.1  # of the amplitude: how near a return must be, and how far Newton's method may go
_CLOSURE = 20  # times rtol, of the amplitude: how near the cycle must be in the end
_CLEAR_MARGIN = 0.02
_EXACT = 1e-9  # of the amplitude: the closure that makes up for a multiplier that proves nothing
_NO_RESPONSE = 1e-5
_PROBES = 8
_THOROUGH = 3000  # steps; from rounds this long, every orbit that fails is searched for multiples
_ITERATIONS = 6


class Return(NamedTuple):
    """Each cell's first return of the round, as evidence for a torus."""

    gap: np.ndarray  # a lower bound if there was none, or NaN if the search was cut short
    steps: np.ndarray


def close_cycling(
    journeys: Journeys, cells: np.ndarray, rate: np.ndarray, budget: np.ndarray
) -> Return:
    """Run on until each cell comes back near where it is, and close those that are on a cycle.

    If the orbit that it nearly closes is unstable or not there, the cell may be on a longer one,
    so the search is repeated for a closer return.
    """
    first = Return(*np.full((2, len(journeys.open)), np.nan))
    reach = np.full(len(cells), _REACH)
    for probe in range(_PROBES):
        if not cells.size:
            break
        anchor = journeys.z[:, cells]
        size = journeys.size(cells, anchor)
        section = _section(rate / size * journeys.present[:, cells])
        leg = journeys.travel(cells, budget, section=section, reach=reach)
        if journeys.rules.period is None:
            stranded = journeys.open[cells] & (leg.ending == SPENT)
            close_resting(journeys, cells[stranded], select(leg, stranded))
        back = journeys.open[cells] & (leg.ending == RETURNED)
        gap = np.abs((leg.z - anchor) / size).max(0)
        amplitude = journeys.amplitude_of(leg, size)
        if not probe:
            searched = back | (leg.steps >= budget)
            first.gap[cells[searched]] = np.where(back, gap, _REACH * amplitude)[searched]
            first.steps[cells] = leg.steps
            journeys.laps.note(
                *select((cells, leg.high - leg.low, journeys.fates.elapsed[cells]), back)
            )
        again = np.zeros(len(cells), bool)
        again[back] = _converge(
            journeys, *select((cells, section, reach, leg.steps, amplitude, gap), back)
        )
        reach = gap / amplitude / 4
        again |= back & journeys.open[cells] & (budget > _THOROUGH)
        again &= reach > 2 * _CLOSURE * journeys.rules.rtol
        cells, rate, budget, reach = select((cells, leg.rate, budget, reach), again)
    return first


def _section(speed: np.ndarray) -> np.ndarray:
    """The plane across the fastest state's path."""
    fastest = np.arange(len(speed))[:, None] == np.abs(speed).argmax(0)
    return np.where(fastest, np.sign(speed), 0)


def _converge(
    journeys: Journeys,
    cells: np.ndarray,
    section: np.ndarray,
    reach: np.ndarray,
    steps: np.ndarray,
    amplitude: np.ndarray,
    gap: np.ndarray,
) -> np.ndarray:
    """Newton's method on the return map. Says which cells wind around an unstable orbit."""
    rules = journeys.rules
    twisted = np.zeros(len(cells), bool)
    home = journeys.z[:, cells]
    z, tighten = home.copy(), np.ones(len(cells))
    going = np.argsort(steps)  # laps of like length share a pack
    for _ in range(_ITERATIONS):
        if not going.size:
            break
        ids, start, scale = cells[going], z[:, going], amplitude[going]
        size, closure = journeys.size(ids, start), _CLOSURE * rules.rtol * scale
        rtol = np.maximum(rules.rtol * scale * tighten[going], rules.tightest)
        budget = 1.5 * steps[going] * (rules.rtol * scale / rtol) ** 0.25 + 40
        lap = run_lap(
            journeys, ids, budget, z=start, section=section[:, going], reach=reach[going], rtol=rtol
        )
        returned, at_tightest = lap.leg.ending == RETURNED, rtol <= rules.tightest
        neutral, growing = lap.margin <= NEUTRAL, ~(np.abs(lap.multiplier) < 1 + NEUTRAL)
        stable = (np.abs(lap.multiplier) < 1 - NEUTRAL) & ~neutral
        moved, error = (start - home[:, going]) / size, np.abs(lap.correction).max(0)

        # An error in one lap moves the cycle by that error over the margin.
        needed = np.where(stable, np.minimum(4 * lap.margin, 1), 0)
        sharp = (tighten[going] <= 2 * needed) | at_tightest
        attracting = stable & sharp & (error < closure) & (rtol < closure * lap.margin)
        # Without a stable multiplier the orbit must close exactly. It is then one of a neutral
        # family, or one that the cell sits on by symmetry and has not fallen off.
        exact = at_tightest & (np.maximum(lap.miss, rtol) < _EXACT * scale)
        sitting = (gap[going] < closure) & (np.abs(moved).max(0) < closure)
        done = returned & (attracting | (~stable & exact & np.where(neutral, ~growing, sitting)))
        _close(journeys, *select((ids, lap.leg, lap.multiplier, size), done))

        turning = (lap.multiplier.real < 0) | (lap.multiplier.imag != 0)
        twisted[going] = returned & ~done & ~stable & turning
        trusted = ~growing & (np.abs(moved + lap.correction).max(0) < _REACH * scale)
        trusted &= stable | (lap.miss < closure) | ~at_tightest
        # At a loose tolerance a narrow margin may be noise, on a cycle that is neutral.
        resolved = sharp | (lap.margin > _CLEAR_MARGIN)
        z[:, going] = start + np.where(trusted & resolved, lap.correction, 0) * size
        tighten[going] = np.minimum(tighten[going], needed)
        may_be_exact = sitting & (lap.miss < closure) & ~at_tightest
        going = going[returned & ~done & (trusted | may_be_exact)]
    return twisted


def _close(
    journeys: Journeys, cells: np.ndarray, lap: Arrival, multiplier: np.ndarray, size: np.ndarray
) -> None:
    regime, period, lyapunov = np.full(len(cells), Regime.CYCLE), lap.elapsed, np.zeros(len(cells))
    if (forcing := journeys.rules.period) is not None:
        still = ((lap.high - lap.low) / size).max(0) < _NO_RESPONSE
        regime[still] = Regime.EQUILIBRIUM
        period = np.where(still, np.nan, forcing * np.round(lap.elapsed / forcing))
        resolved = np.abs(multiplier) > TANGENT_FLOOR
        lyapunov = np.where(resolved, np.log(np.abs(multiplier)) / lap.elapsed, np.nan)
    journeys.close(
        cells,
        regime,
        period=period,
        lyapunov=lyapunov,
        minimum=journeys.densities(cells, lap.low),
        maximum=journeys.densities(cells, lap.high),
        average=lap.integral / lap.elapsed,
    )
