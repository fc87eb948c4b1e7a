"""Rounds of integration and tests, each twice as long as the last, until every cell is decided."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxdvm.codes import Regime
from jaxdvm.regimes.cycles import close_cycling
from jaxdvm.regimes.irregular import FIRST_SURVEY, Surveys
from jaxdvm.regimes.journey import Fates, Journeys, select
from jaxdvm.regimes.leg import SPENT
from jaxdvm.regimes.rest import close_resting
from jaxdvm.regimes.rules import Rules, sample_phases
from jaxdvm.stability.spectrum import rates_at

_FIRST_ROUND = 96  # steps


def classify(
    rules: Rules, y0: np.ndarray, params: np.ndarray, report: Callable[[int], None]
) -> Fates:
    """`report(n)` is called whenever n more cells are finished."""
    with np.errstate(all="ignore"):  # a NaN fails every test, which leaves its cell open
        journeys = Journeys(rules, y0, params)
        _finish(journeys, report)
        if rules.period is not None and (unforced := _unforced(journeys)).size:
            # Sampled at the period of a forcing that is off, a cycle looks like a torus.
            journeys.rules = replace(rules, period=None)
            journeys.reopen(unforced)
            _finish(journeys, lambda _: report(0))
    fates = journeys.fates
    fates.steps[:] = np.minimum(journeys.steps, 2**31 - 1)
    if rules.system.positive:
        fates.extinct[:] = ~journeys.present & (fates.regime != Regime.FAILED)
    return fates


def warm_up(rules: Rules, y0: np.ndarray, params: np.ndarray) -> None:
    """Compile the leg that carries a perturbation, which `classify` needs only later."""
    with np.errstate(all="ignore"):
        Journeys(rules, y0, params).try_leg(np.arange(1), 1, tangent=y0, most_steps=np.ones(1))


def _finish(journeys: Journeys, report: Callable[[int], None]) -> None:
    surveys = Surveys(journeys)
    while (cells := np.flatnonzero(journeys.open)).size:
        _round(journeys, surveys, cells)
        journeys.open &= journeys.steps < journeys.rules.max_steps
        report(len(cells) - int(journeys.open.sum()))


def _unforced(journeys: Journeys) -> np.ndarray:
    """The irregular cells whose rates are the same at every phase of the forcing."""
    fates, jumps = journeys.fates, journeys.rules.clock.jumps
    cells = np.flatnonzero(fates.regime == Regime.IRREGULAR)
    times = sample_phases(jumps)
    for y in (fates.minimum, fates.average, fates.maximum):
        if cells.size:
            rates = rates_at(journeys.rules.system, times, y[:, cells], journeys.params[:, cells])
            cells = cells[((rates == rates[0]) | ~journeys.present[:, cells]).all((0, 1))]
    return cells


def _round(journeys: Journeys, surveys: Surveys, cells: np.ndarray) -> None:
    journeys.rounds[cells] += 1
    budget = _FIRST_ROUND * 2.0 ** (journeys.rounds - 1)
    surveyed = cells[(budget[cells] >= FIRST_SURVEY) & surveys.has_room_for_chaos(cells)]
    if surveyed.size:
        surveys.travel(surveyed, budget[surveyed])
    cells = cells[journeys.open[cells] & (journeys.rounds[cells] > 0)]
    if not cells.size:
        return

    # A short leg after a survey still serves the tests below.
    leg = journeys.travel(
        cells, np.where(np.isin(cells, surveyed), FIRST_SURVEY / 8, budget[cells])
    )
    journeys.amplitude[cells] = journeys.amplitude_of(leg, journeys.size(cells, leg.z))
    cells, leg = select((cells, leg), journeys.open[cells] & (leg.ending == SPENT))
    if journeys.rules.period is None:
        close_resting(journeys, cells, leg)
    cells, rate = select((cells, leg.rate), journeys.open[cells])
    first_return = close_cycling(journeys, cells, rate, np.maximum(budget[cells], 2 * _FIRST_ROUND))
    surveyed = surveyed[journeys.open[surveyed]]
    if surveyed.size:
        surveys.close_irregular(surveyed, first_return)
