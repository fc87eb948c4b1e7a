"""Count the interior equilibria of many cells, and the stable ones among them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdvm.lanes import default_layout, run_lanes
from jaxdvm.ode.linear import can_fuse_elimination
from jaxdvm.ode.system import System
from jaxdvm.stability import roots
from jaxdvm.stability.spectrum import ROUNDING, eigenvalues, linearise

UNCOUNTED = -1

_SLOTS = 7
_QUICK_STARTS = 8


class Census(NamedTuple):
    equilibria: np.ndarray
    stable_equilibria: np.ndarray
    leading_eigenvalue: np.ndarray  # the real part, at the most stable equilibrium
    leading_frequency: np.ndarray  # its imaginary part


def take_census(system: System, y0: np.ndarray, params: np.ndarray, hint: np.ndarray) -> Census:
    """`hint` is a second point to search around, such as the attractor's average, or NaN."""
    # A population that died out says nothing of its scale, and nor may a tiny start. Try 1.
    usable = np.isfinite(hint) & ((hint > 0) | (not system.positive))
    cells = (y0, np.where(usable, hint, 1 if system.positive else y0), params)

    def search(which: Any, starts: int) -> tuple[np.ndarray, np.ndarray]:
        chosen = tuple(array[:, which] for array in cells)
        plan = roots.plan_starts(system.size, 2, starts)
        return run_lanes(
            _search,
            system,
            chosen,
            plan,
            fuse=can_fuse_elimination(system),
            layout=default_layout(system.wide),
        )

    points, continuum = search(slice(None), _QUICK_STARTS)
    # A quick search rarely misses a pair entirely, but often finds only two of three.
    count = np.isfinite(points[:, 0]).sum(0)
    doubtful = np.flatnonzero(((count > 1) | ((count == 0) & usable.all(0))) & ~continuum)
    if doubtful.size:
        points[..., doubtful], continuum[doubtful] = search(doubtful, roots.ALL_STARTS)

    slot, cell = np.nonzero(np.isfinite(points[:, 0]) & ~continuum)
    leading = np.full((_SLOTS, len(count)), np.inf + 0j)
    stable = np.zeros(leading.shape, bool)
    if cell.size:
        with np.errstate(all="ignore"):
            values = eigenvalues(linearise(system, points[slot, :, cell].T, params[:, cell])[1])
        first = np.take_along_axis(values, values.real.argmax(0)[None], 0)[0]
        leading[slot, cell] = np.where(np.isnan(first), np.inf, first)
        margin = ROUNDING * np.finfo(system.dtype).eps * np.abs(values).max(0)
        stable[slot, cell] = first.real < -margin
    best = np.take_along_axis(leading, leading.real.argmin(0)[None], 0)[0]
    best = np.where(np.isfinite(best), best, complex(np.nan, np.nan))
    counts = np.bincount(cell, minlength=len(count)), stable.sum(0)
    equilibria, stable_equilibria = (
        np.where(continuum, UNCOUNTED, n).astype(np.int8) for n in counts
    )
    return Census(equilibria, stable_equilibria, best.real, np.abs(best.imag))


def _search(system: System, cells: tuple[Array, ...], starts: roots.Starts) -> tuple[Array, Array]:
    y0, hint, params = cells
    size = roots.typical_size(jnp.maximum(jnp.abs(y0), jnp.abs(hint)))
    centres = jnp.stack([roots.to_coordinates(system, y, size) for y in (hint, y0)])
    present = jnp.ones(y0.shape, bool)
    found = roots.search(system, params, present, centres, size, starts, _SLOTS)
    states = jnp.stack([roots.to_states(system, z, present, size) for z in found.points])
    return states, found.continuum
