"""Check a user's times and solver settings, and put them in the form that the engine takes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdvm.errors import InputError, suggest
from jaxdvm.model import Model, is_traced, positive_number
from jaxdvm.ode.methods import EXPLICIT, METHODS, Method
from jaxdvm.ode.stepper import Control
from jaxdvm.ode.trajectory import Schedule

MAX_STEPS = 1_000_000

_LEAST_STEPS_PER_FORCING = 8  # or a model at rest could step over a whole season


def first_method(solver: str, max_step: Any) -> Method:
    """The method to start with; "auto" may later hand lanes to the implicit one."""
    if solver == "auto":
        return EXPLICIT
    if solver not in METHODS:
        raise InputError(f"There is no solver {solver!r}. {suggest(solver, ['auto', *METHODS])}")
    if not METHODS[solver].error_order and max_step is None:
        raise InputError(f"{solver} takes fixed steps. Give their size as max_step.")
    return METHODS[solver]


def make_schedule(
    model: Model, ts: Any, *, rtol: Any, atol: Any, max_steps: Any, max_step: Any, jumps: Any
) -> Schedule:
    """Values that are being traced cannot be checked here, and pass as they are."""
    dtype = jnp.result_type(float)
    times = _numbers("ts", ts)
    if times.ndim != 1 or not times.size:
        raise InputError(
            f"ts must list the times to save, not have shape {times.shape}. "
            "Try numpy.linspace(0, 100, 1001)."
        )
    if not is_traced(times) and (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        i = backwards[0]
        raise InputError(
            f"The times are not in increasing order: {times[i + 1]:g} follows {times[i]:g}. "
            "Sort them."
        )
    if not is_traced(max_steps):
        max_steps = min(int(np.ceil(positive_number("max_steps", max_steps))), 2**31 - 1)
    if not is_traced(atol) and not np.array_equal(atol, 0):
        positive_number("atol", atol)
    control = Control(checked_rtol(rtol, dtype), atol, longest_step(model, max_step))
    return Schedule(
        origin=times[0].astype(dtype),
        # Subtracting before rounding keeps the intervals of, say, Unix times in single precision.
        offsets=(times - times[0]).astype(dtype),
        jumps=sorted_jumps(model, jumps).astype(dtype),
        control=Control(*(_cast(value, dtype) for value in control)),
        max_steps=_cast(max_steps, np.int32),
    )


def checked_rtol(rtol: Any, dtype: Any) -> Any:
    """A tolerance below the rounding error is raised to what the precision can give."""
    least = 2 * float(np.finfo(dtype).eps)
    if is_traced(rtol):
        return jnp.maximum(rtol, least)
    if positive_number("rtol", rtol) >= 1:
        raise InputError(f"rtol is {rtol:g}, which allows any error. Try 1e-6.")
    return max(float(rtol), least)


def longest_step(model: Model, max_step: Any) -> Any:
    if max_step is None:
        return np.inf if model.period is None else model.period / _LEAST_STEPS_PER_FORCING
    if is_traced(max_step) or np.array_equal(max_step, np.inf):
        return max_step
    return positive_number("max_step", max_step)


def sorted_jumps(model: Model, jumps: Any) -> Any:
    """Those of a forced model are moved into its first period."""
    times = _numbers("jumps", () if jumps is None else jumps).ravel()
    if model.period is not None:
        times = times % model.period
    return jnp.sort(times) if is_traced(times) else np.sort(times)


def _numbers(name: str, values: Any) -> Any:
    if any(map(is_traced, jax.tree.leaves(values))):
        return jnp.asarray(values, float)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold plain numbers, in the model's unit of time.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds {array[~np.isfinite(array)][0]}. Give finite times.")
    return array.astype(np.float64)


def _cast(value: Any, dtype: Any) -> Any:
    return value.astype(dtype) if is_traced(value) else np.asarray(value, dtype)
