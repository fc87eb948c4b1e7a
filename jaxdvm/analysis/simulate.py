"""`simulate`: trajectories, with labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxdvm.analysis import labels
from jaxdvm.analysis.sweep import Sweep, check_labels, computing_in
from jaxdvm.codes import Status
from jaxdvm.grid.memory import require_memory
from jaxdvm.grid.runner import Report, run_grid
from jaxdvm.model import Model
from jaxdvm.ode.batch import batch_layout, integrate_cells
from jaxdvm.ode.settings import MAX_STEPS, first_method, make_schedule
from jaxdvm.ode.system import compile_model
from jaxdvm.ode.trajectory import Plan

_WORKING_COPIES = 4  # of one chunk's output, between the solver and the result


def simulate(
    model: Model,
    ts: Any,
    *,
    vary: Mapping[str, Any] | None = None,
    solver: str = "auto",
    rtol: float = 1e-6,
    atol: float = 1e-9,
    max_steps: int = MAX_STEPS,
    max_step: float | None = None,
    jumps: Any = None,
    precision: str = "double",
    progress: bool = True,
) -> xr.Dataset:
    """Integrate a model, once or in every cell of a grid.

    Args:
        model: The equations, initial state and parameters.
        ts: The times to save. The initial state is at the first.
        vary: Values for parameters or initial states. Each name adds a dimension; that of a
            state x is called `initial_x`.
        solver, rtol, atol, max_steps, max_step, jumps: As for `solve`.
        precision: "double" or "single".
        progress: Show a progress bar during long work.

    Returns:
        A variable per state over `time`, and `status`, in which 0 is success. A run that
        fails is NaN from then on, and is counted in a `ResultWarning`.

    >>> from jaxdvm.models import inducible_defence
    >>> run = simulate(inducible_defence(), [0, 50, 100], vary={"Ey": [1, 4]})
    >>> dict(run["x"].sizes)
    {'Ey': 2, 'time': 3}
    """
    sweep = Sweep(model, {} if vary is None else vary)
    grid = sweep.grid
    dimensions = [f"initial_{name}" if name in model.states else name for name in grid.axes]
    check_labels(dimensions, ("time", "status"))
    check_labels(model.states, ("time", "status", *dimensions))
    settings: dict[str, Any] = {
        "rtol": rtol,
        "atol": atol,
        "max_steps": max_steps,
        "max_step": max_step,
        "jumps": jumps,
    }
    method = first_method(solver, max_step)
    with computing_in(precision):
        schedule = make_schedule(model, ts, **settings)
        system = compile_model(model)[0]
    saved = len(schedule.offsets) * system.size
    layout = batch_layout(system, grid.size, saved)
    chunk = layout.lanes * layout.packs
    require_memory(
        (grid.size + _WORKING_COPIES * chunk) * saved * system.dtype.itemsize,
        f"{len(schedule.offsets):,} times in {grid.size:,} cell{'s' * (grid.size != 1)}",
        "Save fewer times or cells, or use scan, which keeps only a summary.",
    )
    plan = Plan(system, method, model.period, hands_back_stiff=solver == "auto")

    def work(cells: np.ndarray, report: Report) -> dict[str, Any]:
        with computing_in(precision):
            run = integrate_cells(plan, *sweep.numbers(cells), schedule, layout)
        report(len(cells))
        states = {name: run.ys[:, i] for i, name in enumerate(model.states)}
        return {**states, "status": run.status.astype(np.int8)}

    arrays = run_grid(work, grid, chunk=chunk, progress=progress)
    status = arrays.pop("status").reshape(grid.shape)
    labels.warn_of_failures(status, "values are NaN from that time on")
    quantities = model.quantities
    variables: dict[str, Any] = {
        name: (
            (*dimensions, "time"),
            values.reshape(*grid.shape, -1),
            labels.about(quantities[name].meaning, quantities[name].unit),
        )
        for name, values in arrays.items()
    }
    variables["status"] = (dimensions, status, labels.about_flags("how the run ended", Status))
    time = ("time", np.asarray(ts, float), labels.about("time", model.time_unit))
    return xr.Dataset(
        variables,
        {**labels.axis_coordinates(sweep, dimensions), "time": time},
        labels.provenance(
            "simulate", sweep, system, {"solver": solver, **settings, "precision": precision}
        ),
    )
