"""Solve a small linear system in every lane."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve

from jaxdvm.ode.blocks import Blocks, once
from jaxdvm.ode.system import System

_MOST_UNROLLED = 5  # beyond this, a call to LAPACK per lane compiles and runs sooner


class Factors(NamedTuple):
    solve: Callable[[Blocks], Blocks]
    pivots: Array  # (n, *lanes); their product is the determinant, but for its sign


def can_fuse_elimination(system: System) -> bool:
    return system.fusable and system.size <= _MOST_UNROLLED


def factorise(matrix: Array) -> Factors:
    """Gaussian elimination with row exchanges, on an array of shape (n, n, *lanes)."""
    size = len(matrix)
    if size > _MOST_UNROLLED:
        return _factorise_with_lapack(matrix)
    rows = [[matrix[i, j] for j in range(size)] for i in range(size)]
    exchanges, multiples = {}, {}
    for k in range(size):
        for i in range(k + 1, size):
            swap = exchanges[i, k] = jnp.abs(rows[i][k]) > jnp.abs(rows[k][k])
            for j in range(k, size):
                rows[k][j], rows[i][j] = _exchanged(swap, rows[k][j], rows[i][j])
        for i in range(k + 1, size):
            multiples[i, k] = rows[i][k] / rows[k][k]
            for j in range(k + 1, size):
                rows[i][j] = once(rows[i][j] - multiples[i, k] * rows[k][j])

    def solve(right: Blocks) -> Blocks:
        x = list(right.parts)
        for k in range(size):
            for i in range(k + 1, size):
                x[k], x[i] = _exchanged(exchanges[i, k], x[k], x[i])
            for i in range(k + 1, size):
                x[i] = once(x[i] - multiples[i, k] * x[k])
        for k in reversed(range(size)):
            for j in range(k + 1, size):
                x[k] -= rows[k][j] * x[j]
            x[k] /= rows[k][k]
        return Blocks(tuple(x), wide=False)

    return Factors(solve, jnp.stack([rows[k][k] for k in range(size)]))


def identity(matrix: Array) -> Array:
    """The unit matrix, shaped to combine with `matrix`."""
    return jnp.eye(len(matrix), dtype=matrix.dtype).reshape(
        *matrix.shape[:2], *[1] * (matrix.ndim - 2)
    )


def _exchanged(swap: Array, a: Array, b: Array) -> tuple[Array, Array]:
    return jnp.where(swap, b, a), jnp.where(swap, a, b)


def _factorise_with_lapack(matrix: Array) -> Factors:
    factors = lu_factor(jnp.moveaxis(matrix, (0, 1), (-2, -1)))

    def solve(right: Blocks) -> Blocks:
        x = lu_solve(factors, jnp.moveaxis(right.join(), 0, -1)[..., None])
        return Blocks.split(jnp.moveaxis(x[..., 0], -1, 0), right.wide)

    return Factors(solve, jnp.moveaxis(jnp.diagonal(factors[0], axis1=-2, axis2=-1), -1, 0))
