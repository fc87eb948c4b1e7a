"""A scan over two axes, with a panel for each slice of any others."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxdvm.plotting import style
from jaxdvm.plotting.outcomes import Outcomes, outcomes_of

_MOST_SLICES = 9
_SIGNED = ("leading_eigenvalue", "lyapunov")  # zero is where the behaviour changes


def draw_maps(
    scan: xr.Dataset, varied: list[str], variable: str, states: list[str], ax: Axes | None
) -> Figure:
    """The two longest axes span the map."""
    longest = sorted(varied, key=lambda name: -scan.sizes[name])[:2]
    across, up = (name for name in varied if name in longest)
    others = [name for name in varied if name not in longest]
    shown: list[Any] = states if "state" in scan[variable].dims else [None]
    shown = shown[: style.MOST_PANELS if ax is None else 1]
    shape = [scan.sizes[name] for name in others]
    most = min(_MOST_SLICES, style.MOST_PANELS // len(shown))
    slices = [
        dict(zip(others, np.unravel_index(position, shape), strict=True))
        for position in style.evenly(math.prod(shape), most)
    ]
    count = len(shown) * len(slices)
    columns = len(slices) if len(shown) > 1 < len(slices) else 2 if count == 4 else min(count, 3)
    categories = _categories(scan, variable)
    size = (4.4, 3.4) if count == 1 else (2.6 if categories or others else 3.4, 2.3)
    figure, axes = style.panels(count, ax, size, columns, sharex=True, sharey=True)

    width, undefined = 60 if count == 1 else 32, False
    for row, state in enumerate(shown):
        values = categories.codes if categories else scan[variable]
        values = values if state is None else values.sel(state=state)
        colouring = _by_category(categories) if categories else _by_value(values.values, variable)
        undefined |= bool(values.isnull().any())
        group = axes[row * len(slices) : (row + 1) * len(slices)]
        for panel, place in zip(group, slices, strict=True):
            mesh = _draw_cells(panel, values.isel(place).transpose(up, across), colouring)
            title = [style.literal(state)] if state is not None and categories else []
            title += [style.setting(scan.isel(place), others)] if others else []
            if title:
                panel.set_title(", ".join(title))
        if not categories:
            figure.colorbar(mesh, ax=group, label=style.scan_label(scan, variable, state, width))
    for position, panel in enumerate(axes):
        if position + columns >= count:
            panel.set_xlabel(style.label_of(scan[across], width))
        if position % columns == 0:
            panel.set_ylabel(style.label_of(scan[up], min(width, 52)))
    if categories or undefined:
        key = zip(*categories[1:], strict=True) if categories else [("no value", style.GREY)]
        handles = [Patch(fc=c, ec=style.BLACK, lw=0.4, label=style.literal(n)) for n, c in key]
        style.add_legend(figure, ax, handles)
    return figure


def _categories(scan: xr.Dataset, variable: str) -> Outcomes | None:
    """None for a variable that is a measure and not a class."""
    values = scan[variable]
    if variable == "regime":
        return outcomes_of(scan)
    if values.dtype.itemsize > 1:
        return None
    codes, index = np.unique(values.values, return_inverse=True)
    if values.dtype == bool:
        names = [variable if code else f"not {variable}" for code in codes]
    elif "flag_meanings" in values.attrs:
        names = [values.attrs["flag_meanings"].split()[code].replace("_", " ") for code in codes]
    else:
        meaning = values.attrs.get("long_name", variable)
        names = [f"{meaning}: {code if code >= 0 else 'not isolated'}" for code in codes]
    colours = [style.line_style(int(code))["color"] if code >= 0 else style.GREY for code in codes]
    return Outcomes(values.copy(data=index.reshape(values.shape)), names, colours)


def _by_category(categories: Outcomes) -> dict[str, Any]:
    norm = colors.Normalize(-0.5, len(categories.colours) - 0.5)
    return {"cmap": colors.ListedColormap(categories.colours), "norm": norm}


def _by_value(values: np.ndarray, variable: str) -> dict[str, Any]:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    name, norm = "viridis", colors.Normalize(low, high)
    if variable in _SIGNED and low < 0 < high:
        name, norm = "RdBu_r", colors.TwoSlopeNorm(0, low, high)
    elif low > 0 and high > 1e3 * low:
        norm = colors.LogNorm(low, high)
    return {"cmap": plt.get_cmap(name).with_extremes(bad=style.GREY), "norm": norm}


def _draw_cells(panel: Axes, values: xr.DataArray, colouring: dict[str, Any]) -> Any:
    edges = []
    for name, set_scale in zip(
        values.dims[::-1], (panel.set_xscale, panel.set_yscale), strict=True
    ):
        centres = values[name].values
        if logarithmic := style.is_logarithmic(centres):
            set_scale("log")
            centres = np.log(centres)
        # The outer cells end on the axis's own ends, so the map claims nothing beyond them.
        between = np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])
        edges.append(np.exp(between) if logarithmic else between)
    return panel.pcolormesh(*edges, values.values, rasterized=True, **colouring)
