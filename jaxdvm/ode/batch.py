"""Integrate many cells, from and to NumPy arrays."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdvm.lanes import Layout, default_layout, on_cpu, run_lanes
from jaxdvm.ode.methods import IMPLICIT
from jaxdvm.ode.system import System
from jaxdvm.ode.trajectory import STIFF, Plan, Schedule, Trajectory, integrate

_MOST_SAVED_AT_ONCE = 2**22  # numbers in the output of one call


def batch_layout(system: System, cells: int, saved_per_cell: int) -> Layout:
    """The usual layout, narrowed for a single run or a long output."""
    lanes, packs = default_layout(system.wide)
    room = max(_MOST_SAVED_AT_ONCE // saved_per_cell, 1)
    if cells == 1 or room < 8:
        return Layout(1, 1)
    lanes = min(lanes, 2 ** int(np.log2(room)))
    return Layout(lanes, min(max(room // (16 * lanes), 1), packs))


def integrate_cells(
    plan: Plan, y0: np.ndarray, params: np.ndarray, schedule: Schedule, layout: Layout
) -> Trajectory:
    """Stiff cells start again among themselves, so they hold up no others."""
    fused = plan.method.can_fuse(plan.system) and on_cpu()
    cells = (y0, params)
    run = run_lanes(_pack, plan._replace(fused=fused), cells, schedule, fuse=fused, layout=layout)
    stiff = np.flatnonzero(run.status == STIFF)
    if stiff.size:
        implicit = plan._replace(method=IMPLICIT, hands_back_stiff=False)
        again = integrate_cells(implicit, y0[:, stiff], params[:, stiff], schedule, layout)
        for whole, part in zip(run, again, strict=True):
            whole[..., stiff] = part
    return run


def _pack(plan: Plan, cells: tuple[Array, Array], schedule: Schedule) -> Trajectory:
    y0, params = cells
    return integrate(plan, y0, params, jnp.ones(y0.shape[1:], bool), schedule)
