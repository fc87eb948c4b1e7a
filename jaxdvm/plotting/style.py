"""What all figures share: sizes, colours, labels and panels."""

import json
import math
import textwrap
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdvm.errors import InputError
from jaxdvm.io.atomic import replacing

SUFFIXES = (".png", ".pdf", ".svg")
MOST_PANELS = 12
SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, YELLOW, BLACK, GREY = "#56B4E9", "#CC79A7", "#F0E442", "#222222", "#D0D0D0"
LINE_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, BLACK, SKY, VERMILION)
DASHES = ("-", "--", ":", "-.")


class _PaperFigure(Figure):
    """Saves at print resolution and with embedded fonts, whatever the global settings are."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with plt.rc_context(SETTINGS):
            super().savefig(*arguments, **options)


def line_style(index: int) -> dict[str, Any]:
    lap, colour = divmod(index, len(LINE_COLOURS))
    return {"color": LINE_COLOURS[colour], "linestyle": DASHES[lap % len(DASHES)]}


def literal(text: object) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def label(name: object, meaning: str = "", unit: str = "", width: int = 60) -> str:
    """Such as "Carrying capacity, K (mg C/L)"."""
    text = str(name or "")
    if meaning and meaning != name:
        text = meaning[0].upper() + meaning[1:] + (f", {name}" if name else "")
    if unit not in ("", "1"):
        text += " (" + unit.replace(" ", "\N{NO-BREAK SPACE}") + ")"
    return literal(textwrap.fill(text, width, break_long_words=False))


def label_of(array: xr.DataArray, width: int = 60) -> str:
    name = "" if array.name == "time" else str(array.name).removeprefix("initial_")
    meaning = array.attrs.get("long_name", "" if name else "time")
    return label(name, meaning, array.attrs.get("units", ""), width)


def scan_label(scan: xr.Dataset, variable: str, state: str | None, width: int = 45) -> str:
    """The label of a scan's variable, for one state if it has that dimension."""
    meaning, unit = (scan[variable].attrs.get(key, "") for key in ("long_name", "units"))
    if state is None:
        return label("", meaning or variable, unit, width)
    if variable != "extinct":
        unit = state_unit(scan, state) or unit
    return label("", f"{meaning or variable} {state}", unit, width)


def state_unit(result: xr.Dataset, state: str) -> str:
    return json.loads(result.attrs.get("units", "{}")).get(state, "")


def setting(result: xr.Dataset, names: list[str]) -> str:
    """Such as "K = 3, m1 = 0.5"."""
    starts = json.loads(result.attrs.get("initial_state", "{}"))
    shown = [
        f"initial {name}" if name in starts else name.replace("initial_", "initial ")
        for name in names
    ]
    values = [float(result[name]) for name in names]
    return literal(
        ", ".join(f"{name} = {value:.4g}" for name, value in zip(shown, values, strict=True))
    )


def is_logarithmic(values: np.ndarray) -> bool:
    """Whether sorted values are spaced more evenly in their logarithms."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 2 * values[0]:
        return False
    linear, logs = (np.std(gaps) / np.mean(gaps) for gaps in map(np.diff, (values, np.log(values))))
    return bool(logs < linear / 2)


def evenly(count: int, most: int) -> list[int]:
    """At most `most` positions out of `count`, including both ends."""
    return sorted({round(x) for x in np.linspace(0, count - 1, min(count, most))})


def panels(
    count: int, ax: Axes | None, size: tuple[float, float], columns: int = 1, **options: Any
) -> tuple[Figure, list[Axes]]:
    """`count` axes of about `size` inches each, or the user's one."""
    if ax is not None:
        if count > 1:
            raise InputError(
                f"This figure has {count} panels, and ax holds one. Choose one with state=, "
                "or with the result's sel method."
            )
        figure = ax.get_figure(root=True)
        assert figure is not None
        return figure, [ax]
    if count > MOST_PANELS:
        raise InputError(f"{count} panels are too many to read. Choose some states with state=.")
    rows = math.ceil(count / columns)
    figure = plt.figure(
        figsize=(size[0] * columns + 0.8, size[1] * rows + 0.9),
        layout="constrained",
        FigureClass=_PaperFigure,
    )
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for position in range(count, len(axes)):
        axes[position].remove()
        axes[position - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def add_legend(
    figure: Figure, ax: Axes | None, handles: list[Any], title: str | None = None
) -> None:
    """Above the panels, or above the user's axes, so that it hides no data."""
    labels = [handle.get_label() for handle in handles]
    inches = figure.get_figwidth() * (1 if ax is None else ax.get_position().width)
    columns = max(1, min(len(labels), int(inches / (0.55 + 0.06 * max(map(len, labels))))))
    if ax is None:
        figure.legend(handles, labels, loc="outside upper center", ncols=columns, title=title)
        figure.set_figheight(figure.get_figheight() + 0.19 * math.ceil(len(labels) / columns))
    else:
        place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
        ax.legend(handles, labels, ncols=columns, title=title, **place)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft)
