"""The tests for chaos and for a torus."""

from typing import NamedTuple

import jax
import numpy as np

from jaxdvm.codes import Regime
from jaxdvm.regimes.cycles import Return
from jaxdvm.regimes.journey import Journeys, select
from jaxdvm.regimes.leg import SPENT
from jaxdvm.regimes.stride import TANGENT_FLOOR

FIRST_SURVEY = 6144  # steps; shorter rounds only look for equilibria and cycles

_SEGMENT = 384  # steps between renormalisations of the perturbation
_LONG_SURVEY = 8 * FIRST_SURVEY  # enough for a torus on which near returns are rare
_BATCHES = 8  # per survey, for the standard error
_STANDARD_ERRORS = 5
_CHAOTIC_GROWTH = 40  # e-folds: more than shear or a slow passage can give
_BOUNDED_GROWTH = 15


class Survey(NamedTuple):
    """A long stretch of the trajectory, with the growth of a perturbation along it."""

    round: np.ndarray
    growth: np.ndarray  # (batches, cells), in e-folds
    time: np.ndarray  # (batches, cells)
    steps: np.ndarray
    low: np.ndarray
    high: np.ndarray
    integral: np.ndarray


class Surveys:
    """The last two surveys of each cell."""

    def __init__(self, journeys: Journeys) -> None:
        self._journeys = journeys
        shape = journeys.z.shape
        self._earlier, self._latest = _blank(*shape), _blank(*shape)
        self._tangent = np.cos(1.0 + np.arange(shape[0]))[:, None] * np.ones(shape)

    def has_room_for_chaos(self, cells: np.ndarray) -> np.ndarray:
        """In a plane there are only equilibria and cycles (Poincaré and Bendixson)."""
        forced = self._journeys.rules.period is not None
        return self._journeys.present[:, cells].sum(0) + forced > 2

    def travel(self, cells: np.ndarray, budget: np.ndarray) -> None:
        """Move the cells on by about `budget` steps, surveying on the way."""
        journeys = self._journeys
        survey = _blank(len(journeys.z), len(cells))
        survey.round[:] = journeys.rounds[cells]
        going = np.arange(len(cells))
        while going.size:
            ids = cells[going]
            before = _unit(self._tangent[:, ids] * journeys.present[:, ids])
            leg = journeys.travel(
                ids, _SEGMENT, tangent=before * journeys.size(ids, journeys.z[:, ids])
            )
            after = np.where(journeys.present[:, ids], leg.tangent / journeys.size(ids, leg.z), 0)
            stretch = np.sqrt((after**2).sum(0))
            self._tangent[:, ids] = np.where(np.isfinite(stretch) & (stretch > 0), after, before)
            batch = (_BATCHES * survey.steps[going] // budget[going]).astype(int)
            survey.growth[batch, going] += np.log(np.maximum(stretch, TANGENT_FLOOR))
            survey.time[batch, going] += leg.elapsed
            survey.steps[going] += leg.steps
            survey.low[:, going] = np.minimum(survey.low[:, going], leg.low)
            survey.high[:, going] = np.maximum(survey.high[:, going], leg.high)
            survey.integral[:, going] += leg.integral
            survey.round[going[leg.ending != SPENT]] = -1
            unbroken = journeys.open[ids] & (leg.ending == SPENT)
            unbroken &= journeys.steps[ids] < journeys.rules.max_steps
            going = going[unbroken & (survey.steps[going] < budget[going])]
        for earlier, latest, new in zip(self._earlier, self._latest, survey, strict=True):
            earlier[..., cells], latest[..., cells] = latest[..., cells], new

    def close_irregular(self, cells: np.ndarray, first_return: Return) -> None:
        """Close the cells that range over the same ground twice and never repeat themselves.

        In chaos the perturbation grows steadily. On a torus it stays bounded, while each lap
        misses its start by far more than the range drifts.
        """
        journeys = self._journeys
        consecutive = self._latest.round[cells] == journeys.rounds[cells]
        cells = cells[consecutive & (self._earlier.round[cells] == journeys.rounds[cells] - 1)]
        earlier, latest = select((self._earlier, self._latest), cells)
        both = jax.tree.map(lambda *pair: np.stack(pair), earlier, latest)
        growth, time = both.growth.sum((0, 1)), both.time.sum((0, 1))
        exponent = growth / time
        error = np.sqrt(((both.growth - exponent * both.time) ** 2).sum((0, 1)))

        lows, highs = (self._distance_scale(cells, bound) for bound in (both.low, both.high))
        drift = np.maximum(np.abs(lows[1] - lows[0]), np.abs(highs[1] - highs[0]))
        span = highs.max(0) - lows.min(0)
        stationary = (drift <= 0.2 * span + 1e-9 * span.max(0)).all(0)
        chaos = (growth > _CHAOTIC_GROWTH) & (growth > _STANDARD_ERRORS * error)
        gap, laps = first_return.gap[cells], latest.steps / first_return.steps[cells]
        torus = (np.abs(latest.growth.sum(0)) < _BOUNDED_GROWTH) & (drift.max(0) < 0.02 * gap)
        torus &= (laps > 50) | (latest.steps >= _LONG_SURVEY)
        torus &= gap > 100 * journeys.rules.rtol * np.minimum(span.max(0), 1)

        done = stationary & (chaos | torus)
        journeys.close(
            cells[done],
            Regime.IRREGULAR,
            lyapunov=exponent[done],
            minimum=journeys.densities(cells, both.low.min(0))[:, done],
            maximum=journeys.densities(cells, both.high.max(0))[:, done],
            average=(both.integral.sum(0) / time)[:, done],
        )

    def _distance_scale(self, cells: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Coordinates in which distances compare across the whole attractor."""
        journeys = self._journeys
        if journeys.rules.system.positive:
            scaled = np.where(journeys.is_log, z, np.log(np.maximum(z, np.finfo(float).tiny)))
        else:
            scaled = z / journeys.size(cells, z)
        return np.where(journeys.present[:, cells], scaled, 0)


def _blank(states: int, cells: int) -> Survey:
    return Survey(
        round=np.full(cells, -2),
        growth=np.zeros((_BATCHES, cells)),
        time=np.zeros((_BATCHES, cells)),
        steps=np.zeros(cells),
        low=np.full((states, cells), np.inf),
        high=np.full((states, cells), -np.inf),
        integral=np.zeros((states, cells)),
    )


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt((vectors**2).sum(0))
