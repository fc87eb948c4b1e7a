"""The test for an equilibrium."""

import numpy as np

from jaxdvm.codes import Regime
from jaxdvm.ode.field import smallest
from jaxdvm.regimes.journey import Journeys
from jaxdvm.regimes.leg import Arrival
from jaxdvm.stability.spectrum import eigenvalues, linearise, solve_each

_NEAR = 0.02  # the farthest that a state may be from its equilibrium, as a share of its size
_SPIRAL = 0.2  # the same, for a spiral that follows the Hopf normal form
_DWINDLED = 1e-4  # of its peak, before a state may be judged to vanish
_LINEAR = 0.5  # how far the Jacobian may be from the equilibrium's, as a share of the damping
_MOTIONLESS = 1e-8
_ITERATIONS = 7


def close_resting(journeys: Journeys, cells: np.ndarray, leg: Arrival) -> None:
    """Close the cells that are certain to end at an equilibrium.

    That is so if Newton's method finds one nearby, it is stable, and the flow between here and
    there is so nearly linear that the damping must win. Where stability cannot tell, as when a
    total is conserved, the cell must have stopped moving altogether.
    """
    if not cells.size:
        return
    rules = journeys.rules
    positive, eps = rules.system.positive, float(np.finfo(rules.system.dtype).eps)
    y = journeys.densities(cells, journeys.z[:, cells])
    present = journeys.present[:, cells]
    size = np.where(present & (y > 0), y, 1) if positive else journeys.size(cells, y)
    step, here = _newton_step(journeys, cells, y, size)
    dwindled = positive & (y < _DWINDLED * journeys.peak[:, cells])
    near = np.where(journeys.laps.are_shrinking(cells), _SPIRAL, _NEAR)
    hopeful = ((np.abs(step) < near) | (dwindled & (np.abs(step + 1) < 0.5))).all(0)
    moved = ((leg.high - leg.low) / journeys.size(cells, leg.z) * present).max(0)
    frozen = moved == 0  # not even a Jacobian is needed then
    chosen = np.flatnonzero(hopeful | frozen)
    if not chosen.size:
        return
    cells, y, size, step, here, present, dwindled, moved = (
        array[..., chosen] for array in (cells, y, size, step, here, present, dwindled, moved)
    )

    target, there, converged = _polish(journeys, cells, y, size, step)
    vanishing = dwindled & present & (target < eps**0.6 * size)
    target = np.where(vanishing, 0, target)
    distance = np.where(vanishing, 0, np.abs(target - y) / size).max(0)
    threshold = journeys.threshold[:, cells]
    threshold = np.where(journeys.peak[:, cells] >= threshold, threshold, 0)
    survive = (
        vanishing | ~present | (target > (1 + 5 * distance) * threshold) | (not positive)
    ).all(0)

    leading = _leading(there, present)
    bend = np.abs(eigenvalues(np.abs(here - there))).max(0)
    scale = np.abs(eigenvalues(there)).max(0)
    # A spiral averages out most of the bend, which shows in how its laps shrink.
    linear, cubic = journeys.laps.follow(cells, size, leading, 1e3 * rules.rtol)
    damped = (bend < _LINEAR * -leading) | (linear & (bend < _LINEAR * scale))
    attracted = (damped & (distance < _NEAR)) | (cubic & (distance < _SPIRAL) & ~vanishing.any(0))
    attracted &= converged & survive & (leading < -1e4 * eps * scale)
    attracted &= _stays_empty(journeys, cells, target, vanishing & attracted)
    # Sitting on an unstable equilibrium counts only after long enough to have fallen off it.
    waited = ~(leading > 1e4 * eps * scale) | (leading * leg.elapsed[chosen] > 100)
    stopped = (moved < _MOTIONLESS) & (distance < 1e-5) & ~vanishing.any(0) & ~attracted
    stopped = (stopped | (moved == 0) & np.isnan(distance)) & waited & (eps < _MOTIONLESS)

    done = attracted | stopped
    state = np.where(attracted, target, y)[:, done]
    survivors = (present & ~vanishing)[:, done]
    journeys.present[:, cells[done]] = survivors
    journeys.close(
        cells[done],
        Regime.EQUILIBRIUM,
        minimum=state,
        maximum=state,
        average=state,
        lyapunov=_leading(there[..., done], survivors),
    )


def _polish(
    journeys: Journeys, cells: np.ndarray, y: np.ndarray, size: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Newton's limit, the Jacobian there, and whether it converged."""
    system = journeys.rules.system
    enough = max(1e-10, 20 * float(np.finfo(system.dtype).eps))
    target, step = y.copy(), step.copy()
    there = np.full((len(y), *y.shape), np.nan)
    going = np.arange(len(cells))
    for _ in range(_ITERATIONS):
        point = target[:, going] + step[:, going] * size[:, going]
        target[:, going] = point = np.maximum(point, 0) if system.positive else point
        step[:, going], there[..., going] = _newton_step(
            journeys, cells[going], point, size[:, going]
        )
        going = going[np.abs(step[:, going]).max(0) > enough]
        if not going.size:
            break
    converged = np.abs(step).max(0) <= enough
    return np.where(converged, target + step * size, target), there, converged


def _newton_step(
    journeys: Journeys, cells: np.ndarray, y: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step and the Jacobian, in units of `size`, among the states that are present."""
    system, present = journeys.rules.system, journeys.present[:, cells]
    params = journeys.params[:, cells]
    rate, matrix = linearise(system, y, params)
    # A rate such as √y has no derivative at exactly zero, which spoils the others as well.
    spoilt = np.flatnonzero(np.isnan(matrix).any((0, 1)) & ~present.all(0) & system.positive)
    if spoilt.size:
        nudged = np.where(present, y, smallest(system.dtype) ** 0.5)[:, spoilt]
        matrix[..., spoilt] = linearise(system, nudged, params[:, spoilt])[1]
    rate = np.where(present, rate / size, 0)
    matrix = np.where(present[:, None] & present[None], matrix * size[None] / size[:, None], 0)
    rows = np.abs(matrix).sum(1) + np.abs(rate)
    rows[rows == 0] = 1
    # The shift keeps the step finite where equilibria form a line.
    shift = float(np.finfo(system.dtype).eps) ** (2 / 3) * np.eye(len(y))[..., None]
    return solve_each(shift - matrix / rows[:, None], rate / rows), matrix


def _leading(matrix: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The largest real part of an eigenvalue, with only some of the states."""
    matrix = np.where(among[:, None] & among[None], matrix, 0)
    beyond_all = -2 * np.abs(matrix).sum((0, 1)) - np.finfo(float).tiny
    padded = matrix + np.eye(len(matrix))[..., None] * ~among * beyond_all
    return np.where(among.any(0), eigenvalues(padded).real.max(0), np.nan)


def _stays_empty(
    journeys: Journeys, cells: np.ndarray, target: np.ndarray, vanishing: np.ndarray
) -> np.ndarray:
    """Whether nothing flows into the vanishing states, however little."""
    empty = np.ones(len(cells), bool)
    check = np.flatnonzero((vanishing & ~journeys.is_log).any(0))
    if check.size:
        rate, _ = linearise(
            journeys.rules.system, target[:, check], journeys.params[:, cells[check]]
        )
        empty[check] = (~vanishing[:, check] | (rate == 0)).all(0)
    return empty
