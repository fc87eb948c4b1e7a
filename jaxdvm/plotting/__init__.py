"""`plot`: the natural figure for a result."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdvm.analysis.scan import PER_STATE
from jaxdvm.errors import InputError, suggest
from jaxdvm.model import Model
from jaxdvm.ode.solve import Solution
from jaxdvm.plotting import style
from jaxdvm.plotting.diagram import draw_diagram
from jaxdvm.plotting.maps import draw_maps
from jaxdvm.plotting.phase import draw_phase_plane
from jaxdvm.plotting.series import draw_series

_KINDS = ("series", "phase")


def plot(
    result: xr.Dataset | xr.DataArray | Solution | Model,
    variable: str | None = None,
    *,
    kind: str | None = None,
    state: str | Sequence[str] | None = None,
    model: Model | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a result of `simulate`, `solve` or `scan`, or the phase plane of a model.

    A simulation gives time series. A scan gives a diagram of extremes over one axis, a regime
    map over two, and panels of maps over more.

    Args:
        result: What to draw. It may first be cut down with `sel` or `isel`.
        variable: A scan's variable to draw in place of the regime, such as "period".
        kind: For a simulation, "series" or "phase".
        state: The state or states to show. A phase plane takes two, the first two by default.
        model: Your own model, for the phase plane of a simulation that was read from a file.
        ax: Axes to draw in, where one is enough.

    Returns:
        The matplotlib Figure, whose `savefig` writes PNG, PDF or SVG.
    """
    with rc_context(style.SETTINGS):
        if isinstance(result, Model):
            return draw_phase_plane(None, result, pick_states(list(result.states), state), ax)
        if isinstance(result, Solution) and result.ys.ndim == 2:
            columns = {f"y[{i}]": ("time", np.asarray(y)) for i, y in enumerate(result.ys.T)}
            result = xr.Dataset(columns, {"time": np.asarray(result.ts)})
        if isinstance(result, xr.DataArray) and result.name is not None:
            variable = None if "time" in result.dims else str(result.name)
            result = result.to_dataset()
        if not isinstance(result, xr.Dataset):
            raise InputError(
                f"Cannot plot a {type(result).__name__}. Give a result of simulate or scan."
            )
        if "time" in result.coords:
            return _plot_simulation(result, variable, kind, state, model, ax)
        if kind is not None:
            raise InputError("kind is for a simulation. For a scan, name a variable instead.")
        return _plot_scan(result, variable or "regime", state, ax)


def pick_states(known: list[str], wanted: str | Sequence[str] | None) -> list[str]:
    names = [wanted] if isinstance(wanted, str) else list(wanted or known)
    for name in names:
        if name not in known:
            raise InputError(f"There is no state {name!r}. {suggest(name, known)}")
    return names


def _plot_simulation(
    run: xr.Dataset,
    variable: str | None,
    kind: str | None,
    state: str | Sequence[str] | None,
    model: Model | None,
    ax: Axes | None,
) -> Figure:
    if kind not in (None, *_KINDS):
        raise InputError(f"There is no kind of plot {kind!r}. {suggest(kind, _KINDS)}")
    known = [str(name) for name, values in run.data_vars.items() if "time" in values.dims]
    if not known:
        raise InputError("There is only one time, so nothing to draw. Keep the time dimension.")
    states = pick_states(known, state or variable)
    if kind == "phase":
        return draw_phase_plane(run, model, states, ax)
    return draw_series(run, states, ax)


def _plot_scan(
    scan: xr.Dataset, variable: str, state: str | Sequence[str] | None, ax: Axes | None
) -> Figure:
    if variable not in scan.data_vars:
        hint = suggest(variable, map(str, scan.data_vars))
        raise InputError(f"The result has no variable {variable!r}. {hint}")
    if "state" in scan.coords and "state" not in scan.dims:
        per_state = scan[[name for name in PER_STATE if name in scan]].expand_dims("state")
        scan = scan.drop_vars("state").assign(per_state.data_vars)
    known = [str(name) for name in scan["state"].values] if "state" in scan.dims else []
    states = pick_states(known, state)
    axes = [str(name) for name in scan[variable].dims if name != "state"]
    if not axes:
        raise InputError("A single cell makes no figure. Vary a parameter, or print the result.")
    scan = scan.drop_duplicates(axes).sortby(axes)
    varied = [name for name in axes if scan.sizes[name] > 1] or axes[:1]
    scan = scan.squeeze([name for name in axes if name not in varied])
    if len(varied) == 1:
        return draw_diagram(scan, varied[0], variable, states, ax)
    return draw_maps(scan, varied, variable, states, ax)
