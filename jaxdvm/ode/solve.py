"""`solve`: one integration, as a pure function."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxdvm.codes import Status
from jaxdvm.model import Model, check_model
from jaxdvm.ode.gradients import with_jacobian_rule
from jaxdvm.ode.methods import IMPLICIT
from jaxdvm.ode.settings import MAX_STEPS, first_method, make_schedule
from jaxdvm.ode.system import compile_model
from jaxdvm.ode.trajectory import STIFF, Plan, Schedule, integrate


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Solution:
    """What `solve` returns.

    Attributes:
        ts: The times.
        ys: The states, of shape (times, states). NaN from where the integration failed.
        status: A `Status` code; 0 is success.
        stats: `steps` tried, how many were `rejected`, and whether the `stiff` method ran.
    """

    ts: Array
    ys: Array
    status: Array
    stats: dict[str, Array]

    @property
    def ok(self) -> Array:
        return self.status == Status.SUCCESS.value

    @property
    def message(self) -> str:
        """The cause of any failure, and its remedy. Not for use under `jit`."""
        codes = sorted(set(self.status.ravel().tolist()) - {Status.SUCCESS}) or [Status.SUCCESS]
        return " ".join(Status(code).message for code in codes)


def solve(
    model: Model,
    ts: Any,
    *,
    solver: str = "auto",
    rtol: ArrayLike = 1e-6,
    atol: ArrayLike = 1e-9,
    max_steps: ArrayLike = MAX_STEPS,
    max_step: ArrayLike | None = None,
    jumps: Any = None,
) -> Solution:
    """Integrate a model from its initial state at `ts[0]`.

    Works under `jax.jit`, `vmap`, `grad` and `jacfwd`, in JAX's present precision.

    Args:
        model: The equations, initial state and parameters.
        ts: The times to save, in increasing order.
        solver: "tsit5", "dopri5", "dop853" (order 8), "rk4" (fixed steps of `max_step`),
            "rodas4" (for stiff models), or "auto": tsit5, and rodas4 if the model proves stiff.
        rtol: The relative error allowed in one step.
        atol: The absolute error allowed in one step. A positive model is held to `rtol`
            however small its states get, and uses `atol` only on arriving at zero.
        max_steps: The most steps to try.
        max_step: The longest step. For a forced model, an eighth of its period by default.
        jumps: Times at which the function is discontinuous. In a forced model they repeat in
            every period.

    >>> decay = Model(lambda t, y, p: -p["k"] * y, {"y": 1.0}, {"k": 2.0})
    >>> round(float(solve(decay, [0.0, 1.0]).ys[-1, 0]), 4)
    0.1353
    """
    check_model(model)
    method = first_method(solver, max_step)
    schedule = make_schedule(
        model, ts, rtol=rtol, atol=atol, max_steps=max_steps, max_step=max_step, jumps=jumps
    )
    system, y0, params = compile_model(model)
    # As separate scalars, only the numbers being differentiated cost a derivative.
    numbers = (list(y0), list(params), schedule.origin, list(schedule.jumps))
    plan = Plan(system, method, model.period, hands_back_stiff=solver == "auto")
    return _solve(plan, numbers, schedule)


@partial(jax.jit, static_argnums=0)
def _solve(plan: Plan, numbers: Any, schedule: Schedule) -> Solution:
    scalars, structure = jax.tree.flatten(numbers)
    dtype = plan.system.dtype

    def run(plan: Plan, *arguments: Any) -> dict[str, Array]:
        y0, params, origin, jumps = jax.tree.unflatten(structure, arguments[:-1])
        schedule = arguments[-1]._replace(origin=origin, jumps=jnp.array(jumps, dtype))
        return _integrate(plan, jnp.array(y0, dtype), jnp.array(params, dtype), schedule)

    differentiable = with_jacobian_rule(
        partial(run, plan), partial(run, plan._replace(differentiated=True))
    )
    result = differentiable(*scalars, lax.stop_gradient(schedule))
    ts = schedule.origin + schedule.offsets
    params = jnp.array(numbers[1], dtype)
    ys = _slide_along(plan, result["ys"], ts, params, schedule.offsets)
    counts = {name: lax.stop_gradient(result[name]).astype(jnp.int32) for name in _COUNTS}
    status = counts.pop("status")
    return Solution(ts, ys, status, {**counts, "stiff": counts["stiff"] > 0})


_COUNTS = ("status", "steps", "rejected", "stiff")


def _integrate(plan: Plan, y0: Array, params: Array, schedule: Schedule) -> dict[str, Array]:
    """Everything comes back as floats, which is what a derivative rule can carry."""
    times = schedule.origin + schedule.offsets
    sorted_times = jnp.all(jnp.diff(schedule.offsets) >= 0) & jnp.all(jnp.isfinite(times))
    run = integrate(plan, y0, params, sorted_times, schedule)
    stiff = run.status == STIFF
    if plan.hands_back_stiff:
        implicit = plan._replace(method=IMPLICIT, hands_back_stiff=False)
        again = integrate(implicit, y0, params, stiff, schedule)
        run = jax.tree.map(partial(jnp.where, stiff), again, run)
    result = run._replace(
        ys=jnp.where(sorted_times, run.ys, jnp.nan),
        status=jnp.where(sorted_times, run.status, Status.BAD_TIMES.value),
    )._asdict()
    result["stiff"] = stiff | (plan.method is IMPLICIT)
    return {name: value.astype(y0.dtype) for name, value in result.items()}


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _slide_along(plan: Plan, ys: Array, ts: Array, params: Array, offsets: Array) -> Array:
    """`ys`, with the derivative that comes from saving a little earlier or later."""
    return ys


@partial(_slide_along.defjvp, symbolic_zeros=True)
def _slide_along_rule(plan: Plan, values: Any, tangents: Any) -> tuple[Array, Array]:
    ys, ts, params, _ = values
    moved, _, _, delays = tangents
    if not isinstance(moved, jax.Array):
        moved = jnp.zeros_like(ys)
    if isinstance(delays, jax.Array):
        system = plan.system
        rates = jax.vmap(lambda t, y: system.derivative(t, system.split(y), params).join())(ts, ys)
        moved += jnp.where(jnp.isfinite(rates), rates, 0) * delays[:, None]
    return _slide_along(plan, *values), moved
