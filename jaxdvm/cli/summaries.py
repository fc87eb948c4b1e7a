"""What the command line prints."""

import inspect
from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxdvm.codes import Status
from jaxdvm.model import Model
from jaxdvm.models._catalogue import BUILT_IN
from jaxdvm.plotting.outcomes import outcomes_of
from jaxdvm.quantity import valid_range


def catalogue() -> str:
    return _table(
        [(name, (inspect.getdoc(build) or "").split("\n")[0]) for name, build in BUILT_IN.items()]
    )


def quantity_rows(model: Model) -> list[tuple[str, ...]]:
    """The model's table, which the manual shows too."""
    return [
        ("name", "value", "unit", "valid", "source", "meaning"),
        *(
            (
                name,
                f"{about.value:g}",
                about.unit,
                valid_range(about),
                about.source,
                f"initial {about.meaning or 'value'}" if name in model.states else about.meaning,
            )
            for name, about in model.quantities.items()
        ),
    ]


def description(model: Model) -> str:
    facts = [model.name, f"states: {', '.join(model.states)}"]
    facts += [f"unit of time: {model.time_unit}"] if model.time_unit else []
    facts += [f"forced with period {model.period:g}"] if model.period else []
    return "; ".join(facts) + "\n\n" + _table(quantity_rows(model))


def of_simulation(run: xr.Dataset, states: Sequence[str]) -> str:
    status = run["status"].values
    heading = f"{run.attrs['model']}, t = {run['time'].values[0]:g} to {run['time'].values[-1]:g}"
    if status.size > 1:
        heading += f", {np.sum(status == Status.SUCCESS):,} of {status.size:,} runs finished"
    rows: list[Sequence[str]] = [
        ("state", "minimum", "maximum", "final" if status.size == 1 else "median final")
    ]
    for name in states:
        final = run[name].values[..., -1][status == Status.SUCCESS]
        numbers = (
            run[name].min(),
            run[name].max(),
            np.median(final) if final.size else np.nan,
        )
        rows.append((name, *(f"{float(number):.6g}" for number in numbers)))
    return f"{heading}\n{_table(rows)}"


def of_scan(scan: xr.Dataset) -> str:
    outcomes = outcomes_of(scan)
    index, periods = outcomes.codes.values, scan["period"].values
    rows = [("outcome", "cells", "share", "period")]
    for code, name in enumerate(outcomes.names):
        here = index == code
        known = periods[here & np.isfinite(periods)]
        ends = dict.fromkeys(
            f"{end:.5g}" for end in ((known.min(), known.max()) if known.size else ())
        )
        rows.append((name, f"{here.sum():,}", f"{here.mean():.1%}", " to ".join(ends)))
    return f"{scan.attrs['model']}, {index.size:,} cell{'s' * (index.size != 1)}\n{_table(rows)}"


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
