"""A rectangular grid of named values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdvm.errors import InputError

_TILE_ROWS = 8


class Grid:
    """Cells are numbered in C order. Their values are worked out on demand, never all held."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        if not isinstance(axes, Mapping):
            raise InputError(
                "The axes must map names to values, such as {'K': numpy.linspace(1, 4, 100)}."
            )
        self.axes = {name: _checked_axis(name, values) for name, values in axes.items()}
        self.shape = tuple(len(values) for values in self.axes.values())
        self.size = math.prod(self.shape)

    def chunk(self, first: int, length: int) -> np.ndarray:
        """Consecutive cells, reordered into small tiles: neighbours cost about the same."""
        cells = np.arange(first, min(first + length, self.size))
        row, column = np.divmod(cells, self.shape[-1] if self.shape else 1)
        return cells[np.lexsort((column, row // _TILE_ROWS))]

    def values(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each axis in each of these cells."""
        if not self.axes:
            return {}
        indices = np.unravel_index(cells, self.shape)
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), indices, strict=True)}


def _checked_axis(name: str, values: Any) -> np.ndarray:
    example = "Give a list of numbers, such as numpy.linspace(1, 4, 100)."
    try:
        axis = np.asarray(values)
        if axis.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"The axis {name} does not hold real numbers. {example}") from None
    if axis.ndim != 1:
        came = f"has shape {axis.shape}" if axis.ndim else "is a single number"
        raise InputError(f"The axis {name} {came}. {example}")
    if not axis.size:
        raise InputError(f"The axis {name} is empty. {example}")
    return axis.astype(np.float64)
