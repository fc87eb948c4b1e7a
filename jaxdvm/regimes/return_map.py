"""One lap of the return map, with its multipliers and Newton's step to its fixed point."""

from typing import NamedTuple

import numpy as np

from jaxdvm.regimes.journey import Journeys, select
from jaxdvm.regimes.leg import RETURNED, SPENT, Arrival
from jaxdvm.stability.spectrum import eigenvalues, solve_each

NEUTRAL = 1e-5  # a multiplier this near 1 proves nothing


class Lap(NamedTuple):
    """Distances are in units of each state's size."""

    leg: Arrival
    miss: np.ndarray  # the distance from its start to its end
    correction: np.ndarray  # Newton's step, for each state
    multiplier: np.ndarray  # the largest
    margin: np.ndarray  # the distance from 1 to the nearest multiplier


def run_lap(
    journeys: Journeys, cells: np.ndarray, budget: np.ndarray, **departure: np.ndarray
) -> Lap:
    """`departure` holds the start `z`, the `section`, the `reach` and the tolerance."""
    leg, miss, matrix = _linearised_lap(journeys, cells, budget, **departure)
    multipliers = eigenvalues(matrix)
    largest = np.take_along_axis(multipliers, np.abs(multipliers).argmax(0)[None], 0)[0]
    margin = np.abs(1 - multipliers).min(0)
    return Lap(leg, np.abs(miss).max(0), _correction(matrix, miss, margin), largest, margin)


def _linearised_lap(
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
    neutral = np.flatnonzero(margin <= NEUTRAL)
    if neutral.size:
        left, values, right = np.linalg.svd(np.moveaxis(slack[..., neutral], -1, 0))
        inverse = np.where(values > 10 * NEUTRAL, 1 / values, 0)
        correction[:, neutral] = np.einsum(
            "cki,ck,cjk,jc->ic", right, inverse, left, miss[:, neutral]
        )
    return np.where(np.isnan(margin), 0, correction)
