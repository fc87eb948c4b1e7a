"""`scan`: what happens in the long run, in every cell of a grid."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxdvm.analysis import labels
from jaxdvm.analysis.sweep import Sweep, check_labels, computing_in
from jaxdvm.codes import Regime, Status
from jaxdvm.errors import ResultWarning
from jaxdvm.grid.memory import require_memory
from jaxdvm.grid.runner import Report, run_grid
from jaxdvm.model import Model
from jaxdvm.regimes.classify import classify, warm_up
from jaxdvm.regimes.rules import MAX_STEPS, Rules, make_rules
from jaxdvm.stability.census import UNCOUNTED, take_census

_CHUNK_NUMBERS = 2**17  # cells in a chunk, times the size of a Jacobian
_LARGEST_CHUNK = 16384
PER_STATE = ("extinct", "minimum", "maximum", "average")


def scan(
    model: Model,
    axes: Mapping[str, Any],
    *,
    extinct_below: float = 1e-30,
    stability: bool = True,
    rtol: float = 1e-6,
    max_steps: int = MAX_STEPS,
    t_max: float | None = None,
    max_step: float | None = None,
    jumps: Any = None,
    precision: str = "double",
    progress: bool = True,
) -> xr.Dataset:
    """Find the long-run regime in every cell of a grid, starting from the initial state.

    Args:
        model: The equations, initial state and parameters.
        axes: Values for any number of parameters or initial states.
        extinct_below: In a positive model, a population that declines through this density is
            zero from then on. A state that is supplied from outside is exempt.
        stability: Also count the interior equilibria and find their local stability. A forced
            model has none.
        rtol: The error allowed in one step, as a share of the motion's amplitude.
        max_steps: A cell that has not settled after this many steps is undecided.
        t_max: So is one that has not settled by this time. No limit by default.
        max_step: The longest step. For a forced model, an eighth of its period by default.
        jumps: Times at which a forced model is discontinuous. They repeat in every period.
        precision: "double" or "single". Cells that single precision cannot decide are
            computed again in double.
        progress: Show a progress bar during long work.

    Returns:
        `regime` (a `Regime` code), `period`, `lyapunov`, `status` and `steps`; over the
        extra dimension `state`, `extinct`, `minimum`, `maximum` and `average`; and with
        `stability`, `equilibria`, `stable_equilibria`, `leading_eigenvalue` and
        `leading_frequency`. Undecided and failed cells are counted in a `ResultWarning`.

    >>> from jaxdvm.models import inducible_defence
    >>> scan(inducible_defence(), {"Ey": [1, 4]})["regime"].values.tolist()
    [1, 0]
    """
    sweep = Sweep(model, axes)
    grid, attributes = sweep.grid, variables_of(model, stability)
    check_labels(grid.axes, (*attributes, "state"))
    settings: dict[str, Any] = {
        "extinct_below": extinct_below,
        "rtol": rtol,
        "max_steps": max_steps,
        "t_max": t_max,
        "max_step": max_step,
        "jumps": jumps,
    }
    rules = {}
    for each in dict.fromkeys((precision, "double")):
        with computing_in(each):
            rules[each] = make_rules(model, **settings)
    stability = "equilibria" in attributes
    require_memory(
        grid.size * (48 + 25 * len(model.states)),
        f"A scan of {grid.size:,} cells",
        "Use fewer values on each axis, or scan the grid in parts.",
    )

    def work(cells: np.ndarray, report: Report) -> dict[str, np.ndarray]:
        y0, params = sweep.numbers(cells)
        found = _decide(rules, y0, params, report)
        if stability:
            with computing_in("double"):
                found |= take_census(rules["double"].system, y0, params, found["average"])._asdict()
        return found

    def compile_ahead() -> None:
        y0, params = sweep.numbers(np.arange(1))
        with computing_in(precision):
            warm_up(rules[precision], y0, params)
        if stability:
            with computing_in("double"):
                take_census(rules["double"].system, y0, params, y0 * np.nan)

    chunk = int(np.clip(_CHUNK_NUMBERS // len(model.states) ** 2, 64, _LARGEST_CHUNK))
    arrays = run_grid(work, grid, chunk=chunk, progress=progress, meanwhile=compile_ahead)
    labels.warn_of_failures(arrays["status"], "marked as failed")
    _warn_of_undecided(arrays, rules["double"])
    dimensions = list(grid.axes)
    variables = {
        name: (
            [*dimensions, "state"] if name in PER_STATE else dimensions,
            arrays[name].reshape(grid.shape + arrays[name].shape[1:]),
            about,
        )
        for name, about in attributes.items()
    }
    return xr.Dataset(
        variables,
        {**labels.axis_coordinates(sweep, dimensions), "state": list(model.states)},
        labels.provenance(
            "scan", sweep, rules["double"].system, {**settings, "precision": precision}
        ),
    )


def _decide(
    rules: Mapping[str, Rules], y0: np.ndarray, params: np.ndarray, report: Report
) -> dict[str, np.ndarray]:
    if "single" not in rules:
        with computing_in("double"):
            return vars(classify(rules["double"], y0, params, report))
    with computing_in("single"):
        found = vars(classify(rules["single"], y0, params, lambda _: report(0)))
    doubtful = found["regime"] >= Regime.UNDECIDED
    report(int(np.sum(~doubtful)))
    again = _decide({"double": rules["double"]}, y0[:, doubtful], params[:, doubtful], report)
    for name, values in again.items():
        found[name][..., doubtful] = values
    return found


def variables_of(model: Model, stability: bool) -> dict[str, dict[str, Any]]:
    """Every variable of the result, with what it means."""
    time = model.time_unit
    rate = {"": "", "1": "1"}.get(time, f"1/{time}")
    units = {model.quantities[name].unit for name in model.states}
    density = units.pop() if len(units) == 1 else ""
    uncounted = {"comment": f"{UNCOUNTED} where equilibria form a line or surface"}
    local = {
        "equilibria": labels.about("interior equilibria", "1") | uncounted,
        "stable_equilibria": labels.about("stable interior equilibria", "1") | uncounted,
        "leading_eigenvalue": labels.about("leading eigenvalue, real part", rate),
        "leading_frequency": labels.about("leading eigenvalue, imaginary part", rate),
    }
    return {
        "regime": labels.about_flags("long-run regime", Regime),
        "period": labels.about("period of the cycle", time),
        "extinct": labels.about("extinct"),
        "minimum": labels.about("minimum", density),
        "maximum": labels.about("maximum", density),
        "average": labels.about("average", density),
        "lyapunov": labels.about("leading Lyapunov exponent", rate),
        **(local if stability and model.period is None else {}),
        "status": labels.about_flags("why the cell failed", Status),
        "steps": labels.about("solver steps", "1"),
    }


def _warn_of_undecided(arrays: Mapping[str, np.ndarray], rules: Rules) -> None:
    undecided = arrays["regime"] == Regime.UNDECIDED
    out_of_time = arrays["elapsed"] >= rules.t_max * (1 - 1e-9)
    for which, limit, setting in (
        (undecided & out_of_time, f"by t = {rules.t_max:g}", "t_max"),
        (undecided & ~out_of_time, f"within {rules.max_steps:,} steps", "max_steps"),
    ):
        if count := int(which.sum()):
            are, them = ("is", "it") if count == 1 else ("are", "them")
            warnings.warn(
                f"{labels.count_of(count, which.size)} had not settled {limit} and {are} marked "
                f"undecided. Raise {setting} to decide {them}.",
                ResultWarning,
                stacklevel=3,
            )
