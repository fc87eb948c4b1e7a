"""Time series."""

import math
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdvm.plotting import style

_MOST_RUNS = 8
_COMPARABLE = 30  # states whose peaks differ by more than this get panels of their own


def chosen_runs(run: xr.Dataset) -> tuple[list[tuple[xr.Dataset, dict[str, Any]]], str | None]:
    """An even sample of a grid's runs with their line styles, and a title that owns up to it."""
    axes = [str(name) for name in run.dims if name != "time"]
    shape = [run.sizes[name] for name in axes]
    positions = style.evenly(math.prod(shape), _MOST_RUNS)

    def styled() -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
        for order, position in enumerate(positions):
            one = run.isel(dict(zip(axes, np.unravel_index(position, shape), strict=True)))
            colour = plt.get_cmap("viridis")(0.88 * order / max(len(positions) - 1, 1))
            yield one, {"color": colour, "label": style.setting(one, axes)}

    partial = len(positions) < math.prod(shape)
    return list(styled()), f"{len(positions)} of {math.prod(shape):,} runs" if partial else None


def draw_series(run: xr.Dataset, states: list[str], ax: Axes | None) -> Figure:
    runs, title = chosen_runs(run)
    if len(runs) == 1 and (ax is not None or _fit_together(run, states)):
        return _draw_together(runs[0][0], states, ax)
    figure, axes = style.panels(
        len(states), ax, (5.4, 2.6 if len(states) == 1 else 1.5), sharex=True
    )
    for panel, state in zip(axes, states, strict=True):
        for one, look in runs:
            panel.plot(
                one["time"], one[state], **(look if len(runs) > 1 else {"color": style.BLUE})
            )
        panel.set_ylabel(style.label_of(run[state], 24))
        panel.margins(x=0)
    axes[-1].set_xlabel(style.label_of(run["time"]))
    figure.align_ylabels(axes)
    if len(runs) > 1:
        style.add_legend(figure, ax, list(axes[0].lines[-len(runs) :]), title)
    return figure


def _fit_together(run: xr.Dataset, states: list[str]) -> bool:
    peaks = [peak for state in states if (peak := float(abs(run[state]).fillna(0).max())) > 0]
    alike = max(peaks, default=0) <= _COMPARABLE * min(peaks, default=0)
    same_unit = len({run[state].attrs.get("units") for state in states}) == 1
    return (alike and same_unit) or len(states) > style.MOST_PANELS


def _draw_together(run: xr.Dataset, states: list[str], ax: Axes | None) -> Figure:
    figure, (panel,) = style.panels(1, ax, (5.4, 2.4))
    units = {run[state].attrs.get("units", "") for state in states}
    lines = []
    for index, state in enumerate(states):
        about = run[state].attrs
        name = style.label(
            state, about.get("long_name", ""), about.get("units", "") * (len(units) > 1)
        )
        lines += panel.plot(run["time"], run[state], label=name, **style.line_style(index))
    panel.set_xlabel(style.label_of(run["time"]))
    panel.margins(x=0)
    if len(states) == 1:
        panel.set_ylabel(style.label_of(run[states[0]], 40))
    else:
        panel.set_ylabel(style.label("", "state", units.pop() if len(units) == 1 else ""))
        style.add_legend(figure, ax, lines)
    return figure
