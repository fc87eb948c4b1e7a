"""The test for a cycle."""

from typing import NamedTuple

import numpy as np

from jaxdvm.codes import Regime
from jaxdvm.regimes.journey import Journeys, select
from jaxdvm.regimes.leg import RETURNED, SPENT, Arrival
from jaxdvm.regimes.rest import close_resting
from jaxdvm.regimes.stride import TANGENT_FLOOR
from jaxdvm.stability.spectrum import eigenvalues, solve_each

_REACH = 0.1  # of the amplitude: how near a return must be, and how far Newton's method may go
_CLOSURE = 20  # times rtol, of the amplitude: how near the cycle must be in the end
_NEUTRAL = 1e-5  # a multiplier this near 1 proves nothing
_CLEAR_MARGIN = 0.02
_EXACT = 1e-9  # of the amplitude: the closure that makes up for a multiplier that proves nothing
_NO_RESPONSE = 1e-5
_PROBES = 5
_ITERATIONS = 6


class Return(NamedTuple):
    """Each cell's first return of the round, as evidence for a torus."""

    gap: np.ndarray  # NaN if there was none
    steps: np.ndarray


def close_cycling(
    journeys: Journeys, cells: np.ndarray, rate: np.ndarray, budget: np.ndarray
) -> Return:
    """Run on until each cell comes back near where it is, and close those that are on a cycle.

    If the orbit that it nearly closes is unstable, the cell may be on a multiple of it, so the
    search is repeated for a closer return.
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
            first.gap[cells[back]], first.steps[cells[back]] = gap[back], leg.steps[back]
            journeys.laps.note(
                *select((cells, leg.high - leg.low, journeys.fates.elapsed[cells]), back)
            )
        again = np.zeros(len(cells), bool)
        again[back] = _converge(
            journeys, *select((cells, section, reach, leg.steps, amplitude, gap), back)
        )
        reach = gap / amplitude / 4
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
    """Newton's method on the return map. Says which cells circle an orbit that is unstable."""
    rules = journeys.rules
    twisted = np.zeros(len(cells), bool)
    home = journeys.z[:, cells]
    z, tighten = home.copy(), np.ones(len(cells))
    going = np.argsort(steps)  # laps of like length share a pack
    for _ in range(_ITERATIONS):
        if not going.size:
            break
        ids, start, scale = cells[going], z[:, going], amplitude[going]
        size = journeys.size(ids, start)
        rtol = np.maximum(rules.rtol * scale * tighten[going], rules.tightest)
        budget = 1.5 * steps[going] * (rules.rtol * scale / rtol) ** 0.25 + 40
        leg, miss, matrix = _return_map(
            journeys, ids, budget, z=start, section=section[:, going], reach=reach[going], rtol=rtol
        )
        multipliers = eigenvalues(matrix)
        largest = np.take_along_axis(multipliers, np.abs(multipliers).argmax(0)[None], 0)[0]
        margin = np.abs(1 - multipliers).min(0)
        stable = (np.abs(largest) < 1 - _NEUTRAL) & (margin > _NEUTRAL)
        correction = _correction(matrix, miss, margin)
        error, missed = np.abs(correction).max(0), np.abs(miss).max(0)

        # An error in one lap moves the cycle by that error over the margin.
        needed = np.where(stable, np.minimum(4 * margin, 1), 0)
        sharp = (tighten[going] <= 2 * needed) | (rtol <= rules.tightest)
        closure = _CLOSURE * rules.rtol * scale
        attracting = stable & sharp & (error < closure) & (rtol < closure * margin)
        at_home = np.abs((start - home[:, going]) / size).max(0)
        neutral = margin <= _NEUTRAL
        exact = (missed < _EXACT * scale) & (rtol <= rules.tightest) & (rtol < _EXACT * scale)
        held = np.where(neutral, np.abs(largest) < 1 + _NEUTRAL, gap[going] < closure)
        repeating = ~stable & exact & held & (neutral | (at_home < closure))
        returned = leg.ending == RETURNED
        done = returned & (attracting | repeating)
        _close(journeys, *select((ids, leg, largest, size), done))

        twisted[going] = returned & ~done & ~(largest.real > 0.9) & ~stable | (
            returned & ~done & ~stable & (np.abs(largest.imag) > 0)
        )
        trusted = np.abs((start - home[:, going]) / size + correction).max(0) < _REACH * scale
        trusted &= np.abs(largest) < 1 + _NEUTRAL
        trusted &= stable | (missed < closure) | (rtol > rules.tightest) & (error < _REACH * scale)
        suspected = ~trusted & (missed < closure) & (gap[going] < closure) & (rtol > rules.tightest)
        # At a loose tolerance a narrow margin may be noise, on a cycle that is neutral.
        resolved = sharp | (margin > _CLEAR_MARGIN)
        z[:, going] = start + np.where(trusted & resolved, correction, 0) * size
        tighten[going] = np.minimum(tighten[going], needed)
        going = going[returned & ~done & (trusted | suspected)]
    return twisted


def _return_map(
    journeys: Journeys, cells: np.ndarray, budget: np.ndarray, **departure: np.ndarray
) -> tuple[Arrival, np.ndarray, np.ndarray]:
    """One lap, by how much it misses its start, and that map's Jacobian, in units of size."""
    z, across = departure["z"], departure["section"] != 0
    forced = journeys.rules.period is not None
    size, present = journeys.size(cells, z), journeys.present[:, cells]
    free = present & (forced | ~across)
    free[0] |= ~free.any(0)  # every cell needs one lane
    cell, column = np.nonzero(free.T)
    tangent = (np.arange(len(z))[:, None] == column) * (size * present)[:, cell]
    lanes = journeys.try_leg(
        cells[cell],
        budget[cell],
        tangent=tangent,
        time_left=np.full(len(cell), np.inf),
        most_steps=10 * budget[cell],
        **select(departure, cell),
    )
    first = np.unique(cell, return_index=True)[1]
    leg = select(lanes, first)
    leg.ending[cell[lanes.ending != RETURNED]] = SPENT

    def on_section(
        vector: np.ndarray, rate: np.ndarray, across: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | int]:
        """The vector slid along the flow into the section, and the time that takes."""
        delay = 0 if forced else -(vector * across).sum(0) / (rate * across).sum(0)
        return vector + delay * rate, delay

    matrix = np.zeros((len(z), *z.shape))
    carried, _ = on_section(lanes.tangent, lanes.rate, across[:, cell])
    matrix[:, column, cell] = np.where(present[:, cell], carried / size[:, cell], 0)
    miss, delay = on_section(leg.z - z, leg.rate, across)
    return leg._replace(elapsed=leg.elapsed + delay), miss / size * present, matrix


def _correction(matrix: np.ndarray, miss: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Newton's step to the fixed point, but not along a family of cycles."""
    slack = np.eye(len(matrix))[..., None] - matrix
    correction = solve_each(slack, miss)
    neutral = np.flatnonzero(margin <= _NEUTRAL)
    if neutral.size:
        left, values, right = np.linalg.svd(np.moveaxis(slack[..., neutral], -1, 0))
        inverse = np.where(values > 10 * _NEUTRAL, 1 / values, 0)
        correction[:, neutral] = np.einsum(
            "cki,ck,cjk,jc->ic", right, inverse, left, miss[:, neutral]
        )
    return np.where(np.isnan(margin), 0, correction)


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
