"""A model over a grid of its parameters and initial values."""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from typing import Any

import jax
import numpy as np

from jaxdvm.errors import InputError
from jaxdvm.grid.axes import Grid
from jaxdvm.model import Model, check_model, check_name, check_values, is_traced


def computing_in(precision: str) -> AbstractContextManager[Any]:
    """Set JAX's precision for this thread and this block alone."""
    if precision not in ("double", "single"):
        raise InputError(f"precision is {precision!r}. Give 'double' or 'single'.")
    return jax.enable_x64(precision == "double")


class Sweep:
    """Checks everything at once, so that no mistake waits for the work to start."""

    def __init__(self, model: Model, axes: Mapping[str, Any]) -> None:
        check_model(model)
        if any(is_traced(leaf) for leaf in jax.tree.leaves(model)):
            raise InputError("simulate and scan cannot run under jit, vmap or grad. Use solve.")
        self.model, self.grid = model, Grid(axes)
        for name in self.grid.axes:
            check_name(model, name)
        for name, values in {**model.states, **model.params, **self.grid.axes}.items():
            check_values(model, name, values)

    def numbers(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The initial states and the parameters, with one column per cell."""
        varied = self.grid.values(cells)

        def table(fixed: Mapping[str, Any]) -> np.ndarray:
            rows = np.empty((len(fixed), len(cells)))
            for row, (name, value) in zip(rows, fixed.items(), strict=True):
                row[:] = varied.get(name, value)
            return rows

        return table(self.model.states), table(self.model.params)


def check_labels(names: Collection[str], reserved: Collection[str]) -> None:
    """Refuse names that cannot label a result."""
    for name in names:
        if name in reserved:
            raise InputError(f"The result uses the name {name!r} itself. Rename it in the model.")
        if "/" in name:
            raise InputError(f"NetCDF forbids '/' in the name {name!r}. Rename it in the model.")
