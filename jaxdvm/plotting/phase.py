"""Phase planes, with nullclines and equilibria."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxdvm.analysis.labels import model_of
from jaxdvm.analysis.sweep import computing_in
from jaxdvm.errors import InputError
from jaxdvm.model import Model, check_model
from jaxdvm.ode.system import compile_model
from jaxdvm.plotting import style
from jaxdvm.plotting.series import chosen_runs
from jaxdvm.stability.equilibria import equilibria
from jaxdvm.stability.spectrum import rates_at

_MESH = 400
_MARGIN = 0.08


def draw_phase_plane(
    run: xr.Dataset | None, model: Model | None, states: list[str], ax: Axes | None
) -> Figure:
    """Of more than two states, a projection, in which there are no nullclines."""
    if len(states) < 2:
        raise InputError("A phase plane needs two states. Name two, or draw the time series.")
    if model is not None:
        check_model(model)
    if run is not None and (model := model_of(run, model)) is None:
        raise InputError(
            f"The file does not hold the equations of {run.attrs.get('model', 'its model')}. "
            "Give them with model=, or --model file.py:name."
        )
    assert model is not None
    pair = states[:2]
    runs, title = ([], None) if run is None else chosen_runs(run)
    with computing_in("double"):
        system, y0, params = compile_model(model)
        # Runs with different parameters share neither nullclines nor equilibria.
        one_field = not system.uses_time and (run is None or not set(run.dims) & set(model.params))
        found = equilibria(model) if one_field else None
    if run is None and found is None:
        raise InputError(f"{model.name} depends on time. Simulate it, and plot that result.")

    figure, (panel,) = style.panels(1, ax, (4.4, 3.4))
    rows = [list(model.states).index(name) for name in pair]
    points = np.empty((0, 2)) if found is None else np.asarray(found.states)[:, rows]
    paths = [np.column_stack([one[name] for name in pair]) for one, _ in runs]
    box = _frame(
        np.vstack([points, *paths, np.asarray(y0)[rows]]), model.positive, 1 if paths else 4
    )
    handles = []
    for path, (_, look) in zip(paths, runs, strict=True):
        look = look if len(runs) > 1 else {"color": style.BLACK, "label": "trajectory"}
        handles += panel.plot(*path.T, linewidth=0.9, zorder=3, **look)
        panel.plot(*path[0], marker="s", markersize=3.5, color=look["color"], zorder=3)
    if paths:
        handles.append(
            Line2D([], [], marker="s", markersize=3.5, ls="", c=style.BLACK, label="start")
        )
    if found is not None:
        if system.size == 2:
            mesh = np.stack(np.meshgrid(*(np.linspace(a, b, _MESH) for a, b in box.T)))
            y = mesh[np.argsort(rows)].reshape(2, -1)
            if model.positive:  # on the axes, a rate of zero would hide the nullcline's sign
                y = np.maximum(y, 1e-9 * y.max(1, keepdims=True))
            with computing_in("double"):
                rates = rates_at(system, np.zeros(1), y, np.repeat(params[:, None], y.shape[1], 1))
            handles += _draw_flow(panel, mesh, rates[0, rows].reshape(mesh.shape), pair)
        handles += _draw_equilibria(panel, points, np.asarray(found.stable))
    about = model.quantities
    labels = [style.label(name, about[name].meaning, about[name].unit, 50) for name in pair]
    panel.set(xlim=box[:, 0], ylim=box[:, 1], xlabel=labels[0], ylabel=labels[1])
    if handles:
        style.add_legend(figure, ax, handles, title)
    return figure


def _frame(points: np.ndarray, positive: bool, margins: int) -> np.ndarray:
    """The lower and upper corners of the view."""
    points = points[np.isfinite(points).all(1)]
    low, high = np.zeros(2) if positive else points.min(0), points.max(0)
    span = np.where(high > low, high - low, np.maximum(np.abs(high), 1))
    pad = margins * _MARGIN * span
    return np.stack([low if positive else low - pad, high + pad])


def _draw_flow(panel: Axes, mesh: np.ndarray, rates: np.ndarray, names: list[str]) -> list[Any]:
    masked = np.ma.masked_invalid(rates)
    (x, y), (u, v) = mesh, masked
    panel.streamplot(x, y, u, v, color=style.GREY, linewidth=0.5, density=0.9, arrowsize=0.7)
    handles = []
    for rate, name, colour, dash in zip(
        masked, names, (style.BLUE, style.ORANGE), ("--", "-."), strict=True
    ):
        if rate.count() and rate.min() < 0 < rate.max():
            panel.contour(*mesh, rate, [0], colors=colour, linestyles=dash, zorder=2.5)
            name = style.literal(f"{name} nullcline")
            handles.append(Line2D([], [], color=colour, ls=dash, label=name))
    return handles


def _draw_equilibria(panel: Axes, points: np.ndarray, stable: np.ndarray) -> list[Any]:
    handles = []
    for which, face, name in ((~stable, "white", "unstable"), (stable, style.VERMILION, "stable")):
        if which.any():
            handles += panel.plot(
                *points[which].T,
                "o",
                markerfacecolor=face,
                markeredgecolor=style.VERMILION,
                label=f"{name} equilibrium",
                clip_on=False,
                zorder=4,
            )
    return handles
