"""Jacobians and their eigenvalues for many cells, in NumPy. Cells lie along the last axis."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdvm.lanes import run_lanes
from jaxdvm.ode.field import jacobian
from jaxdvm.ode.system import System

ROUNDING = 8  # a real part within this many epsilons of the largest eigenvalue is not negative


def linearised(system: System, cells: tuple[Array, Array], _: Any = None) -> tuple[Array, Array]:
    """y' and its Jacobian at (y, parameters), in each lane."""
    y, params = cells
    t = jnp.zeros(y.shape[1:], y.dtype)
    rate, matrix = jacobian(lambda y: system.derivative(t, y, params), system.split(y))
    return rate.join(), matrix


def linearise(system: System, y: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rate, matrix = run_lanes(linearised, system, (y, params), fuse=system.fusable)
    return rate.astype(float), matrix.astype(float)


def rates_at(system: System, times: np.ndarray, y: np.ndarray, params: np.ndarray) -> np.ndarray:
    """y' in each cell at each time, of shape (times, states, cells)."""
    cells = [(np.full(y.shape[1], t), y, params) for t in times]
    return np.stack([run_lanes(_rates, system, each, fuse=system.fusable) for each in cells])


def _rates(system: System, cells: tuple[Array, Array, Array], _: None) -> Array:
    t, y, params = cells
    return system.derivative(t, system.split(y), params).join()


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Of an array of shape (n, n, cells). NaN where a matrix is not finite."""
    if len(matrices) == 2:  # LAPACK takes twenty times as long
        (a, b), (c, d) = matrices
        half_trace = (a + d) / 2
        root = np.sqrt(((a - d) ** 2 / 4 + b * c).astype(complex))
        larger = half_trace + np.where(half_trace < 0, -root, root)
        # The product of the roots gives the smaller one without cancellation.
        smaller = np.where(root.imag == 0, (a * d - b * c) / larger, larger.conj())
        return np.stack([larger, np.where(larger == 0, 0, smaller)])
    finite = np.isfinite(matrices).all((0, 1))
    values = np.full(matrices.shape[1:], np.nan, complex)
    values[:, finite] = np.linalg.eigvals(np.moveaxis(matrices[..., finite], -1, 0)).T
    return values


def solve_each(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution in each cell, or NaN where there is none."""
    stack = np.moveaxis(matrices, -1, 0)
    determinant = np.linalg.slogdet(stack)
    solvable = (determinant.sign != 0) & np.isfinite(determinant.logabsdet)
    solution = np.full(right.shape, np.nan)
    solution[:, solvable] = np.linalg.solve(stack[solvable], right.T[solvable, :, None])[..., 0].T
    return solution
