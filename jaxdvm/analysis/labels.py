"""What a result says about itself: units, the model, its numbers, the settings, the version."""

import hashlib
import json
import warnings
from collections import OrderedDict
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from jaxdvm.analysis.sweep import Sweep
from jaxdvm.codes import Status
from jaxdvm.errors import InputError, ResultWarning
from jaxdvm.io.results import FORMAT
from jaxdvm.model import Model
from jaxdvm.models._catalogue import BUILT_IN, is_built_in
from jaxdvm.ode.system import System
from jaxdvm.version import __version__

# So that a phase plane can draw the nullclines of a user's model that ran in this process.
_RECENT_MODELS: OrderedDict[str, Model] = OrderedDict()
_MOST_REMEMBERED = 64


def about(long_name: str, units: str = "") -> dict[str, Any]:
    """CF attributes. What is not known is left out."""
    return {key: text for key, text in (("long_name", long_name), ("units", units)) if text}


def about_flags(long_name: str, codes: type[IntEnum]) -> dict[str, Any]:
    return {
        "long_name": long_name,
        "flag_values": np.array(list(codes), np.int8),
        "flag_meanings": " ".join(code.name.lower() for code in codes),
    }


def axis_coordinates(sweep: Sweep, dimensions: list[str]) -> dict[str, Any]:
    coordinates, quantities = {}, sweep.model.quantities
    for dimension, (name, values) in zip(dimensions, sweep.grid.axes.items(), strict=True):
        meaning = quantities[name].meaning
        if name in sweep.model.states:
            meaning = f"initial {meaning or 'value'}"
        coordinates[dimension] = (dimension, values, about(meaning, quantities[name].unit))
    return coordinates


def provenance(
    kind: str, sweep: Sweep, system: System, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The Dataset's attributes. NetCDF has no mappings, so those are JSON."""
    model = sweep.model

    def fixed(values: Mapping[str, Any]) -> str:
        return _json({name: None if name in sweep.grid.axes else x for name, x in values.items()})

    equations = hashlib.sha256(
        f"{system.fingerprint}{list(model.quantities)}".encode()
    ).hexdigest()[:16]
    _RECENT_MODELS[equations] = model
    _RECENT_MODELS.move_to_end(equations)
    if len(_RECENT_MODELS) > _MOST_REMEMBERED:
        _RECENT_MODELS.popitem(last=False)
    attributes = {
        "result": kind,
        "model": model.name,
        "equations": equations,
        "built_in": int(is_built_in(model)),
        "initial_state": fixed(model.states),
        "parameters": fixed(model.params),
        "units": _json({name: quantity.unit for name, quantity in model.quantities.items()}),
        "settings": _json(settings),
        "jaxdvm_version": __version__,
        "jaxdvm_format": FORMAT,
    }
    if model.period is not None:
        attributes["forcing_period"] = model.period
    return attributes


def model_of(result: xr.Dataset, model: Model | None = None) -> Model | None:
    """The model with the result's numbers. A built-in is found by name; no code is loaded."""
    model = model or _RECENT_MODELS.get(result.attrs.get("equations", ""))
    if model is None:
        if not result.attrs.get("built_in") or result.attrs["model"] not in BUILT_IN:
            return None
        model = BUILT_IN[result.attrs["model"]]()
    values = json.loads(result.attrs["initial_state"]) | json.loads(result.attrs["parameters"])
    selected = {
        n: float(result[n]) for n in model.params if n in result.coords and not result[n].ndim
    }
    if set(values) != set(model.quantities):
        raise InputError(f"This result is not from {model.name}. Give the model that made it.")
    return model.replace(**{n: x for n, x in (values | selected).items() if x is not None})


def warn_of_failures(status: np.ndarray, consequence: str) -> None:
    for code in np.unique(status[status != Status.SUCCESS]):
        which = count_of(int(np.sum(status == code)), status.size)
        subject = f"{which} failed" if status.size > 1 else "The run failed"
        warnings.warn(f"{subject}; {consequence}. {Status(code).message}", ResultWarning, 3)


def count_of(some: int, total: int) -> str:
    return f"{some:,} of {total:,} cell{'s' * (total != 1)}"


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda array: np.asarray(array).tolist(), ensure_ascii=False)
