"""The benchmark's work, written as well as we can for diffrax, numba and SciPy.

All three solve the per-capita rates in log states, with the Hill function as a sigmoid.
Each returns the final log states, of shape (cells, 2).
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import diffrax
import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.integrate import solve_ivp

from jaxdvm.ode.methods import METHODS

END = 1000.0
START = (0.0, math.log(0.1))

_LOG_U = math.log(0.1)
_GRAZING = 0.77 * 5 / (1 + 0.77 * 5 * 0.5)
_TSIT5 = METHODS["tsit5"]
_A = np.array([row + [0.0] * (6 - len(row)) for row in _TSIT5.a])
_E = np.array(_TSIT5.errors[0])


def _rates_with(exp):
    """With every constant folded in, which our own solver is not allowed."""

    def rates(log_x, log_y, ey, mx):
        x, y = exp(log_x), exp(log_y)
        defence = 1 / (1 + exp(10 * (_LOG_U - log_y)))
        clearance = 2.71 / (1 + 2.71 * 0.83 * (1 + (ey - 1) * defence) * x)
        return (
            0.36 * (_GRAZING - 0.47 * (1 + (mx - 1) * defence)) - 0.1 * x - clearance * y,
            0.5 * (clearance * x - 0.25) - 0.1 * y,
        )

    return rates


def diffrax_solver(as_tuple):
    """One `vmap` over the cells given. The state is a tuple or an array: either can be faster."""
    rates, pack = _rates_with(jnp.exp), tuple if as_tuple else jnp.array

    def one(ey, mx, tolerance):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, z, args: pack(rates(z[0], z[1], *args))),
            diffrax.Tsit5(),
            0.0,
            END,
            None,
            pack([jnp.array(value) for value in START]),
            args=(ey, mx),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
            adjoint=diffrax.ForwardMode(),  # a plain while loop, with no checkpoints
            max_steps=20_000,
            throw=False,
        )
        return jnp.concatenate(solution.ys) if as_tuple else solution.ys[0]

    batched = jax.jit(jax.vmap(one, in_axes=(0, 0, None)))

    def solve(ey, mx, tolerance):
        with jax.enable_x64(True):
            return np.asarray(batched(ey, mx, tolerance))

    return solve


def in_chunks(solve, chunk, threads):
    def chunked(ey, mx, tolerance):
        def part(first):
            return solve(ey[first : first + chunk], mx[first : first + chunk], tolerance)

        with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
            return np.concatenate(list(pool.map(part, range(0, len(ey), chunk))))

    return chunked


_FAST = {"contract", "reassoc", "arcp", "afn", "nsz"}  # all of fastmath but "there is no NaN"
_numba_rates = numba.njit(fastmath=_FAST, error_model="numpy", inline="always")(
    _rates_with(math.exp)
)


@numba.njit(fastmath=_FAST, error_model="numpy")
def _numba_cell(ey, mx, tolerance):
    k = np.empty((7, 2))
    t, h, (x, y) = 0.0, 0.1, START
    k[0, 0], k[0, 1] = _numba_rates(x, y, ey, mx)
    while t < END:
        h = min(h, END - t)
        new_x = new_y = error_x = error_y = 0.0
        for i in range(6):
            new_x, new_y = x, y
            for j in range(i + 1):
                new_x += h * _A[i, j] * k[j, 0]
                new_y += h * _A[i, j] * k[j, 1]
            k[i + 1, 0], k[i + 1, 1] = _numba_rates(new_x, new_y, ey, mx)
        for j in range(7):
            error_x += h * _E[j] * k[j, 0]
            error_y += h * _E[j] * k[j, 1]
        error = ((error_x / (1 + abs(x))) ** 2 + (error_y / (1 + abs(y))) ** 2) / (2 * tolerance**2)
        if error <= 1:
            t, x, y = t + h, new_x, new_y
            k[0, 0], k[0, 1] = k[6, 0], k[6, 1]
        h *= min(max(0.9 * (error + 1e-30) ** -0.1, 0.2), 10.0) if error < 1e30 else 0.2
    return x, y


@numba.njit(parallel=True)
def numba_loop(ey, mx, tolerance):
    final = np.empty((len(ey), 2))
    width = 128
    for task in numba.prange(len(ey)):
        cell = task % width * (len(ey) // width) + task // width  # so that threads get like work
        final[cell, 0], final[cell, 1] = _numba_cell(ey[cell], mx[cell], tolerance)
    return final


def scipy_loop(ey, mx, tolerance):
    rates = _rates_with(lambda x: math.exp(min(x, 700)))

    def one(*args):
        run = solve_ivp(
            lambda t, z: rates(*z, *args), (0, END), START, rtol=tolerance, atol=tolerance
        )
        return run.y[:, -1]

    with np.errstate(all="ignore"):
        return np.array([one(*cell) for cell in zip(ey.tolist(), mx.tolist(), strict=True)])
