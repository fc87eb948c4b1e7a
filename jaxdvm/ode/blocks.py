"""State vectors in the layout that XLA turns into the fastest loops.

The solvers work on *lanes*: every number has shape () for one integration, or (L,) for L
integrations side by side. A small system keeps each state as an array of its own. A large one
would compile slowly that way, so it is one *wide* array of shape (states, *lanes).
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Blocks:
    """A vector of states. Arithmetic takes another `Blocks`, or one number per lane."""

    parts: tuple[Array, ...]
    wide: bool = field(metadata={"static": True})

    @classmethod
    def split(cls, array: Array, wide: bool) -> "Blocks":
        return cls((array,) if wide else tuple(array), wide)

    def join(self) -> Array:
        """The array of shape (states, *lanes)."""
        return self.parts[0] if self.wide else jnp.stack(self.parts)

    def __len__(self) -> int:
        return len(self.parts[0] if self.wide else self.parts)

    def map(self, function: Callable[..., Array], *others: Any) -> "Blocks":
        """Apply an elementwise function. A list among `others` holds one item per part."""
        columns = [self._spread(other) for other in others]
        return Blocks(tuple(map(function, self.parts, *columns)), self.wide)

    def where(self, condition: Any, otherwise: Any) -> "Blocks":
        return self.map(lambda a, keep, b: jnp.where(keep, a, b), condition, otherwise)

    def sum(self) -> Array:
        return self.parts[0].sum(0) if self.wide else reduce(operator.add, self.parts)

    def max(self) -> Array:
        return self.parts[0].max(0) if self.wide else reduce(jnp.maximum, self.parts)

    def any(self) -> Array:
        return self.parts[0].any(0) if self.wide else reduce(operator.or_, self.parts)

    def mean_square(self) -> Array:
        return (self * self).sum() * (1 / len(self))

    def __add__(self, other: Any) -> "Blocks":
        return self.map(operator.add, other)

    def __sub__(self, other: Any) -> "Blocks":
        return self.map(operator.sub, other)

    def __mul__(self, other: Any) -> "Blocks":
        return self.map(operator.mul, other)

    def __truediv__(self, other: Any) -> "Blocks":
        return self.map(operator.truediv, other)

    def __abs__(self) -> "Blocks":
        return self.map(jnp.abs)

    def _spread(self, other: Any) -> Any:
        if isinstance(other, Blocks):
            return other.parts
        if isinstance(other, list):
            return other
        return [other[None] if self.wide and jnp.ndim(other) else other] * len(self.parts)


def once(values: Any) -> Any:
    """Have XLA compute these once. Left alone, it repeats cheap arithmetic in every user."""
    return jax.tree.map(_once, values)


def _once(value: Array) -> Array:
    if jax.__version_info__ >= (0, 11):
        return lax.optimization_barrier(value)
    # Here XLA drops barriers before it decides what to repeat, but it never repeats a division.
    if jnp.issubdtype(value.dtype, jnp.floating):
        return value / lax.optimization_barrier(jnp.ones_like(value))
    return _once(value.astype(jnp.float32)) > 0 if value.dtype == bool else value


def combine(weights: Any, vectors: list[Blocks]) -> Blocks:
    """The weighted sum, with no work spent on weights of zero."""
    pairs = zip(weights, vectors, strict=False)
    return reduce(operator.add, (v if w == 1 else v * w for w, v in pairs if w))


def horner(coefficients: list[Any], x: Any) -> Any:
    """The polynomial with these coefficients, lowest power first."""
    return reduce(lambda total, coefficient: total * x + coefficient, reversed(coefficients))
