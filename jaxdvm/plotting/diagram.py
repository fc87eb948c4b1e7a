"""A scan over one axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdvm.codes import Regime
from jaxdvm.plotting import style
from jaxdvm.plotting.outcomes import Outcomes, outcomes_of

_MOST_STATES = 6


def draw_diagram(
    scan: xr.Dataset, axis: str, variable: str, states: list[str], ax: Axes | None
) -> Figure:
    """The extremes of each state, coloured by regime; or else one variable."""
    extremes = variable == "regime" and "minimum" in scan and "maximum" in scan
    shown: list[Any] = states if extremes or "state" in scan[variable].dims else [None]
    shown = shown[: _MOST_STATES if ax is None else 1]
    figure, axes = style.panels(len(shown), ax, (4.9, 2.5 if len(shown) == 1 else 1.5), sharex=True)
    x = scan[axis].values
    outcomes = outcomes_of(scan) if extremes else None
    for panel, state in zip(axes, shown, strict=True):
        if outcomes is not None:
            handles = _draw_extremes(panel, x, scan.sel(state=state), outcomes)
            panel.set_ylabel(
                style.label("", f"range of {state}", style.state_unit(scan, state), 24)
            )
        else:
            values = scan[variable] if state is None else scan[variable].sel(state=state)
            panel.plot(x, values, ".", color=style.BLUE, markersize=_dot(x))
            panel.set_ylabel(style.scan_label(scan, variable, state, 24))
            if "flag_meanings" in values.attrs:
                panel.set_yticks(values.attrs["flag_values"], values.attrs["flag_meanings"].split())
        if style.is_logarithmic(x):
            panel.set_xscale("log")
    axes[-1].set_xlabel(style.label_of(scan[axis]))
    figure.align_ylabels(axes)
    if outcomes is not None:
        style.add_legend(figure, ax, handles)
    return figure


def _draw_extremes(panel: Axes, x: np.ndarray, scan: xr.Dataset, outcomes: Outcomes) -> list[Any]:
    low, high, handles = scan["minimum"].values, scan["maximum"].values, []
    for index, (name, colour) in enumerate(zip(outcomes.names, outcomes.colours, strict=True)):
        here = outcomes.codes.values == index
        look: Any = {"color": colour, "label": style.literal(name), "linestyle": ""}
        if (scan["regime"].values[here] >= Regime.UNDECIDED).all():  # no extremes: mark the axis
            floor = panel.get_xaxis_transform()
            handles += panel.plot(x[here], 0 * x[here] + 0.04, marker="x", transform=floor, **look)
            continue
        if colour == style.YELLOW:  # too pale for a dot on white
            look |= {"markeredgecolor": style.BLACK, "markeredgewidth": 0.25}
        panel.fill_between(x, low, high, where=here, color=colour, alpha=0.25, linewidth=0)
        both = np.concatenate([low[here], high[here]])
        panel.plot(np.tile(x[here], 2), both, marker=".", markersize=_dot(x), **look)
        handles += panel.plot([], [], marker="o", **look)
    return handles


def _dot(x: np.ndarray) -> float:
    return float(np.clip(400 / len(x), 3, 7))
