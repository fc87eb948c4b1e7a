"""Find the zeros of a vector field in every lane, by Newton's method from many starts.

A positive model is searched in the logarithms of its states, for zeros of the per-capita rates,
so no start slides to the boundary. Boundary equilibria are found by declaring states absent.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdvm.ode.algebra import LOG_OF_ZERO
from jaxdvm.ode.blocks import Blocks, once
from jaxdvm.ode.field import jacobian
from jaxdvm.ode.linear import factorise, identity
from jaxdvm.ode.system import Kind, System

ALL_STARTS = 128
SAME_ROOT = 20  # roots closer than this many tolerances are one

_MOST_ITERATIONS = 36
_LONGEST_STEP = 4.0


class Starts(NamedTuple):
    """Each start is an offset from a base, which is a blend of the centres and the roots so far."""

    offsets: np.ndarray  # (starts, states)
    centres: np.ndarray  # (starts,): which of the lane's centres
    pairs: np.ndarray  # (starts, 2): which roots to start between, counted round and round; or −1
    used: np.ndarray  # how many of the starts to try


class Roots(NamedTuple):
    points: Array  # (slots, states, *lanes) in search coordinates; NaN in unused slots
    continuum: Array  # some zeros were not isolated, and are left out


def plan_starts(size: int, centres: int, used: int = ALL_STARTS) -> Starts:
    """The centres, then starts around them, then starts beside and between the roots found.

    Equilibria are born in pairs, and a saddle lies between two nodes.
    """
    around = [1, 1, 2, 2, 4, 4, 3, 3, 0.5, 0.5, 8, 8] * 6
    beside = [0, 0, 1, 1, 0.3, 0.3, 2, 2, 0.1, 0.1] * 6
    distances = np.array([*[0] * centres, *around, *beside])[:ALL_STARTS]
    directions = np.random.default_rng(0).normal(size=(ALL_STARTS, size))
    directions /= np.abs(directions).max(1, keepdims=True)
    opposite = np.arange(centres + 1, ALL_STARTS, 2)
    directions[opposite] = -directions[opposite - 1]
    turn = np.arange(ALL_STARTS, dtype=np.int32)
    pairs = np.stack([turn // 2, turn // 2 + (distances == 0)], axis=1)
    pairs[: centres + len(around)] = -1
    bases = np.where(turn < centres, turn, turn // 2 % centres)
    return Starts(directions * distances[:, None], bases, pairs, np.asarray(used, np.int32))


def to_coordinates(system: System, y: Array, size: Array) -> Array:
    """The inverse of `to_states`. An absent state is put at its `size`."""
    return jnp.log(jnp.where(y > 0, y, size)) if system.positive else jnp.arcsinh(y / size)


def typical_size(y: Array) -> Array:
    """|y|, or the largest state where y is zero, or 1."""
    largest = abs(Blocks(tuple(y), wide=False)).max()[None]
    return jnp.where(y != 0, jnp.abs(y), jnp.where(largest > 0, largest, 1))


def tolerance(dtype: Any) -> float:
    """A Newton step this small ends the iteration."""
    return float(np.finfo(dtype).eps) ** (1 / 3)


def to_states(system: System, z: Array, present: Array, size: Array) -> Array:
    """Search coordinates are log y for a positive model, and asinh(y/size) for any other."""
    if system.positive:
        return jnp.where(present, jnp.exp(z), 0)
    grown = jnp.expm1(jnp.abs(z))
    return size * jnp.where(z == 0, z, jnp.sign(z) * (grown + grown / (1 + grown)) / 2)


def residual(
    system: System, prepared: list[Array], present: Blocks, size: Blocks, z: Blocks
) -> Blocks:
    y = z.map(lambda *numbers: to_states(system, *numbers), present, size)
    rates = system.growth(jnp.zeros_like(z.sum()), y, z.where(present, LOG_OF_ZERO), prepared)
    rates = rates.map(lambda r, y, kind: r / y if kind is Kind.RELATIVE else r, y, system.kinds)
    return rates.where(present, z * -1.0)


def search(
    system: System,
    params: Array,
    present: Array,
    centres: Array,
    size: Array,
    starts: Starts,
    slots: int,
) -> Roots:
    """`centres` has shape (centres, states, *lanes); `present` and `size` have (states, *lanes)."""
    mask = system.split(present)
    function = partial(residual, system, system.prepare(params), mask, system.split(size))
    same = SAME_ROOT * tolerance(system.dtype)
    offsets = jnp.asarray(starts.offsets, system.dtype)

    def from_start(i: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        found, count, continuum = carry
        ends = []
        for which in jnp.asarray(starts.pairs)[i]:
            end = system.split(centres[jnp.asarray(starts.centres)[i]])
            chosen = lax.rem(which + 0 * count, jnp.maximum(count, 1))
            for slot, root in enumerate(found):
                end = root.where((which >= 0) & (count > 0) & (chosen == slot), end)
            ends.append(end)
        offset = system.split(offsets[i].reshape(-1, *[1] * (present.ndim - 1)))
        z = ((ends[0] + ends[1]) * 0.5 + offset).where(mask, 0)
        z, converged = _newton(function, z)
        singular = _is_singular(function, z)
        new = converged & ~singular
        for root in found:
            new &= ~(abs(z - root).sum() < same)
        found = [z.where(new & (count == slot), root) for slot, root in enumerate(found)]
        count = jnp.minimum(jnp.where(new, count + 1, count), slots)
        return found, count, continuum | (converged & singular)

    empty = system.split(jnp.full(present.shape, jnp.nan, system.dtype))
    count = jnp.zeros(present.shape[1:], jnp.int32)
    found, _, continuum = lax.fori_loop(
        jnp.int32(0), starts.used, from_start, ([empty] * slots, count, count > 0)
    )
    return Roots(jnp.stack([root.join() for root in found]), continuum)


def newton_step(function: Callable[[Blocks], Blocks], z: Blocks) -> Blocks:
    value, matrix = _equilibrated(function, z)
    return factorise(_shifted(matrix, 1)).solve(value)


def _is_singular(function: Callable[[Blocks], Blocks], z: Blocks) -> Array:
    """Whether the shift, and not the Jacobian, sets the determinant."""
    _, matrix = _equilibrated(function, z)
    first, second = (factorise(_shifted(matrix, times)).pivots for times in (1, 10))
    return ~(jnp.abs(jnp.abs(reduce(jnp.multiply, second / first)) - 1) < 0.5)


def _equilibrated(function: Callable[[Blocks], Blocks], z: Blocks) -> tuple[Blocks, Array]:
    """The value and the Jacobian, with each row scaled to size 1."""
    value, matrix = jacobian(function, z)
    sizes = abs(value)
    for column in jnp.moveaxis(matrix, 1, 0):
        sizes += abs(Blocks.split(column, z.wide))
    rows = sizes.map(lambda size: 1 / jnp.where(size == 0, 1, size))
    return value * rows, matrix * rows.join()[:, None]


def _shifted(matrix: Array, times: int) -> Array:
    """The shift keeps a step finite where zeros form a line."""
    return times * tolerance(matrix.dtype) ** 2 * identity(matrix) - matrix


def _newton(function: Callable[[Blocks], Blocks], z: Blocks) -> tuple[Blocks, Array]:
    """The last point, and whether it is a zero."""
    small = tolerance(z.parts[0].dtype)

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        iterations, length, z, previous, radius = carry
        step = once(newton_step(function, z))
        new_length, old_length = abs(step).sum(), abs(previous).sum()
        # A step that turns back has jumped over a zero, as on a steep sigmoid: close in on it.
        radius = jnp.where(
            (step * previous).sum() < 0,
            jnp.minimum(radius, old_length) / 2,
            jnp.minimum(1.5 * radius, _LONGEST_STEP),
        )
        step = step * once(jnp.minimum(1, jnp.maximum(radius, small) / new_length))
        moving = length > small
        # Two small steps in a row leave only rounding error.
        last_two = jnp.maximum(new_length, jnp.where(iterations > 0, old_length, 1))
        length = jnp.where(moving, last_two, length)
        return iterations + 1, length, (z + step).where(moving, z), step, radius

    ones = jnp.ones_like(z.sum())
    _, length, z, _, _ = lax.while_loop(
        lambda carry: (carry[0] < _MOST_ITERATIONS) & jnp.any(carry[1] > small),
        iterate,
        (0, ones, z, z * 0.0, ones),
    )
    return z, length <= small
