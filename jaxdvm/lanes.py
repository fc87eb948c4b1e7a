"""Run a function of lanes over any number of cells, from and to NumPy arrays.

Cells lie along the last axis of every array. They are cut into *packs* of a few lanes, so that a
pack's numbers stay in the processor's first cache and a slow cell holds up few others. The
compiled code takes a fixed number of packs, so the size of a grid never causes a compilation.
"""

import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# On a CPU, XLA launches each operation of a loop by itself, which takes as long as the arithmetic.
# It can instead fuse a whole loop into one native function. From JAX 0.12 it does so for loops
# like ours unasked; before that we set its mark ourselves.
_MARKS_LOOPS = jax.__version_info__ < (0, 12)


class Layout(NamedTuple):
    lanes: int
    packs: int


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def default_layout(wide: bool = False) -> Layout:
    """A `wide` cell fills the processor's vectors by itself."""
    if not on_cpu():
        return Layout(lanes=8192, packs=1)
    return Layout(lanes=4, packs=16) if wide else Layout(lanes=64, packs=16)


def run_lanes(
    function: Callable[..., Any],
    static: Hashable,
    cells: Any,
    shared: Any = None,
    *,
    fuse: bool,
    layout: Layout | None = None,
) -> Any:
    """`function(static, cells, shared)` for a pytree of `cells`, of which there is at least one.

    `fuse` is only for plain arithmetic: no scatter, sort or library call.
    """
    lanes, packs = layout = layout or default_layout()
    dtype = np.dtype(jnp.result_type(float))
    shared = jax.tree.map(lambda leaf: np.asarray(leaf)[..., None], shared)
    fuse = fuse and _MARKS_LOOPS and on_cpu()
    job = _Job(function, static, _Table.of(cells), _Table.of(shared), layout, fuse, on_cpu(), dtype)
    with _lock_for(job):  # or each thread would compile its own copy
        kernel, outputs = _compile(job)

    table, common = job.cells.pack(cells, np, dtype), job.shared.pack(shared, np, dtype).ravel()
    count, capacity = table.shape[1], lanes * packs
    results = np.empty((sum(outputs.rows), count), dtype)
    for first in range(0, count, capacity):
        filled = min(capacity, count - first)
        used = -(-filled // lanes)
        padded = np.empty((len(table), capacity), dtype)
        padded[:, :filled] = table[:, first : first + filled]
        padded[:, filled : used * lanes] = padded[:, filled - 1, None]
        result = np.asarray(kernel(padded, common, np.int32(used)))
        results[:, first : first + filled] = result[:, :filled]
    return outputs.unpack(results)


class _Table(NamedTuple):
    """How a pytree lies in one table of floats, which is much cheaper to pass to XLA."""

    tree: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype | None], ...]  # None for any float

    @classmethod
    def of(cls, tree: Any) -> "_Table":
        leaves, structure = jax.tree.flatten(tree)
        kinds = ((x.shape[:-1], None if x.dtype.kind == "f" else x.dtype) for x in leaves)
        return cls(structure, tuple(kinds))

    @property
    def rows(self) -> list[int]:
        return [math.prod(shape) for shape, _ in self.leaves]

    def pack(self, tree: Any, xp: Any, dtype: np.dtype) -> Any:
        pairs = zip(jax.tree.leaves(tree), self.rows, strict=True)
        blocks = [xp.asarray(leaf, dtype).reshape(rows, leaf.shape[-1]) for leaf, rows in pairs]
        return xp.concatenate(blocks) if blocks else np.empty((0, 1), dtype)

    def unpack(self, table: Any) -> Any:
        leaves, first = [], 0
        for (shape, dtype), rows in zip(self.leaves, self.rows, strict=True):
            leaf = table[first : first + rows].reshape(*shape, table.shape[1])
            leaves.append(leaf if dtype is None else leaf.astype(dtype))
            first += rows
        return jax.tree.unflatten(self.tree, leaves)


@dataclass(frozen=True)
class _Job:
    function: Callable[..., Any]
    static: Hashable
    cells: _Table
    shared: _Table
    layout: Layout
    fuse: bool
    tuned: bool
    dtype: np.dtype


_locks: list[Any] = [threading.Lock() for _ in range(61)]


def _lock_for(job: _Job) -> Any:
    return _locks[hash(job) % len(_locks)]


@lru_cache(maxsize=128)
def _compile(job: _Job) -> tuple[Any, _Table]:
    lanes, packs = job.layout
    rows, outputs = sum(job.cells.rows), []

    @jax.jit
    def one_pack(numbers: Array) -> Array:
        # One argument only: XLA aborts on a fused function that leaves an argument unused.
        cells = job.cells.unpack(numbers[: rows * lanes].reshape(rows, lanes))
        shared = job.shared.unpack(numbers[rows * lanes :, None])
        result = job.function(job.static, cells, jax.tree.map(lambda x: x[..., 0], shared))
        outputs.append(_Table.of(result))
        return outputs[0].pack(result, jnp, job.dtype)

    def all_packs(table: Array, common: Array, used: Array) -> Array:
        def numbers(index: Any) -> Array:
            pack = lax.dynamic_slice_in_dim(table, index * lanes, lanes, axis=1)
            return jnp.concatenate([pack.ravel(), common])

        def step(index: Array, results: Array) -> Array:
            result = one_pack(numbers(index))
            result = _mark_as_fused(result) if job.fuse else result
            return lax.dynamic_update_slice_in_dim(results, result, index * lanes, axis=1)

        height = one_pack.eval_shape(numbers(0)).shape[0]
        return lax.fori_loop(
            jnp.int32(0), used, step, jnp.zeros((height, lanes * packs), job.dtype)
        )

    lowered = jax.jit(all_packs).lower(
        jax.ShapeDtypeStruct((rows, lanes * packs), job.dtype),
        jax.ShapeDtypeStruct((sum(job.shared.rows),), job.dtype),
        np.int32(0),
    )
    try:
        return lowered.compile(_options(job.fuse) if job.tuned else None), outputs[0]
    except jax.errors.JaxRuntimeError:
        if not job.tuned:
            raise
        # Options come and go between releases, and fusing has its limits.
        return _compile(replace(job, fuse=False, tuned=False))


def _options(fuse: bool) -> dict[str, Any]:
    # Level 3 compiles half as long again, and runs no faster.
    options: dict[str, Any] = {
        "xla_cpu_prefer_vector_width": 512,
        "xla_backend_optimization_level": 2,
    }
    if fuse:  # XLA must neither fuse nor share out parts of a marked function
        passes = ["small-while-loop-hoisting", "cpu-parallel-task-assigner"]
        # Once wrapped, an update to one row of a buffer copies all of it (JAX issue 40101).
        options["xla_disable_hlo_passes"] = ",".join([*passes, "fusion-wrapper"])
    return options


def _mark_as_fused(result: Array) -> Array:
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
