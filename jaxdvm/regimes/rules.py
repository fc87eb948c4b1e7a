"""The settings of a scan, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdvm.errors import InputError
from jaxdvm.model import Model, positive_number
from jaxdvm.ode.settings import checked_rtol, longest_step, sorted_jumps
from jaxdvm.ode.system import System, compile_model
from jaxdvm.regimes.leg import Clock
from jaxdvm.stability.spectrum import rates_at

MAX_STEPS = 400_000

_LOOSEST_RTOL = 1e-4
_SINGLE_RTOL, _SINGLE_STEPS = 1e-5, 5000  # what lasts longer needs double precision


@dataclass(frozen=True)
class Rules:
    system: System
    period: float | None
    clock: Clock
    rtol: float
    extinct_below: float
    max_steps: int
    t_max: float

    @property
    def tightest(self) -> float:
        """The smallest tolerance that rounding errors allow."""
        return max(1e-12, 4 * float(np.finfo(self.system.dtype).eps))


def make_rules(
    model: Model,
    *,
    extinct_below: Any,
    rtol: Any,
    max_steps: Any,
    t_max: Any,
    max_step: Any,
    jumps: Any,
) -> Rules:
    """In JAX's present precision."""
    system, y0, params = compile_model(model)
    period = model.period if system.uses_time else None
    if system.uses_time:
        _check_forcing(model, system, np.asarray(y0), np.asarray(params))
    times = sorted_jumps(model, jumps)
    if times.size and period is None:
        raise InputError("A scan takes jumps only for a forced model. Leave them out.")
    if period is not None:
        times = np.unique([0, *times, period])
    rtol = max(checked_rtol(rtol, system.dtype), 1e-11)
    if rtol > _LOOSEST_RTOL:
        raise InputError(f"rtol = {rtol:g} is too loose to tell regimes apart. Give 1e-4 or less.")
    if not np.array_equal(extinct_below, 0):
        positive_number("extinct_below", extinct_below)
    max_steps = positive_number("max_steps", max_steps)
    if system.dtype == np.float32:
        rtol, max_steps = max(rtol, _SINGLE_RTOL), min(max_steps, _SINGLE_STEPS)
    return Rules(
        system,
        period,
        Clock(np.float64(longest_step(model, max_step)), times),
        rtol,
        float(extinct_below),
        int(np.ceil(max_steps)),
        np.inf if t_max is None else positive_number("t_max", t_max),
    )


def sample_phases(jumps: np.ndarray) -> np.ndarray:
    """Times that no simple rhythm can fall in step with, and one between each pair of jumps."""
    scattered = jumps[-1] * (np.arange(1, 65) * (5**0.5 - 1) / 2 % 1)
    return np.concatenate([scattered, (jumps[1:] + jumps[:-1]) / 2])


def _check_forcing(model: Model, system: System, y0: np.ndarray, params: np.ndarray) -> None:
    if model.period is None:
        raise InputError(
            f"{model.name} depends on t but declares no period, so it has no long run to scan. "
            "Pass period=... to Model, or use simulate."
        )
    if system.dtype == np.float32:  # too coarse to judge; the double-precision rules do
        return
    times = sample_phases(np.array([0, model.period]))[:-1]  # mid-period is a likely jump
    now, later = (
        rates_at(system, t, y0[:, None], params[:, None]) for t in (times, times + model.period)
    )
    with np.errstate(invalid="ignore"):
        differs = np.abs(later - now) > 1e-4 * np.ptp(now, axis=0) + 1e-12 * np.abs(now)
    if differs.any():
        raise InputError(
            f"The rates of {model.name} do not repeat after period = {model.period:g}. "
            "Declare the time after which all its forcing repeats."
        )
