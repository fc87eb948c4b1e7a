"""A model's equations, compiled for lanes, without its numbers."""

from collections.abc import Callable
from enum import Enum
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdvm.model import Model, is_traced
from jaxdvm.ode import algebra, tracing
from jaxdvm.ode.blocks import Blocks
from jaxdvm.ode.graph import Graph
from jaxdvm.ode.unrolling import Whole, constant, elements, unroll, whole

_MOST_UNROLLED_STATES = 12


class Kind(Enum):
    """The coordinate in which a state is solved."""

    LOG = "log"  # positive, with nothing flowing in
    RELATIVE = "relative"  # positive, with an inflow: the state itself, at a relative tolerance
    SIGNED = "signed"


class System:
    """Equal equations give the same `System` object, so it is the key to compiled code."""

    def __init__(self, closed: Any, fingerprint: str, positive: bool, per_capita: bool) -> None:
        self.fingerprint = f"{fingerprint} {positive} {per_capita}"
        jaxpr = closed.jaxpr
        self.size: int = jaxpr.invars[1].aval.shape[0]
        self.dtype = np.dtype(jaxpr.invars[0].aval.dtype)
        self.positive = positive
        self.wide = self.size > _MOST_UNROLLED_STATES
        self._graph = graph = Graph()
        self._time = graph.source(varies=True)
        parts = range(1 if self.wide else self.size)
        self._states = [graph.source(varies=True, scalar=not self.wide) for _ in parts]
        self._logs = [graph.source(varies=True, scalar=not self.wide) for _ in parts]
        self._params = [graph.source(varies=False) for _ in jaxpr.invars[2:]]

        rates = algebra.without_cancellation(graph, self._read(closed))
        growth: list[Any] = rates if per_capita else [None] * len(rates)
        if positive and not per_capita and not self.wide:
            pairs = zip(rates, self._states, strict=True)
            growth = [algebra.divided(graph, rate, state, self.dtype) for rate, state in pairs]
        other = Kind.RELATIVE if positive else Kind.SIGNED
        self.kinds = [other if node is None else Kind.LOG for node in growth]
        self._plain = [r if g is None else g for r, g in zip(rates, growth, strict=True)]
        pairs_with_kind = zip(self._states, self._logs, self.kinds, strict=True)
        logs = {state: log for state, log, kind in pairs_with_kind if kind is Kind.LOG}
        self._fast = algebra.without_powers(graph, self._plain, logs)
        self._invariants = graph.invariants(self._fast)

        used = graph.needed(self._fast)
        self.uses_time = self._time in used
        self.fusable = not self.wide and all(graph[index].name != "opaque" for index in used)
        # Under jit a function is traced once, however many stages call it.
        self.prepare = jax.jit(self._prepare)
        self.growth = jax.jit(self._growth)
        self.derivative = jax.jit(self._derivative)

    def is_kind(self, kind: Kind) -> np.ndarray:
        """One flag per state."""
        return np.broadcast_to([each is kind for each in self.kinds], self.size)

    def split(self, array: Array) -> Blocks:
        return Blocks.split(array, self.wide)

    def _prepare(self, params: Array) -> list[Array]:
        """What `growth` needs of the parameters, whose shape is (parameters, *lanes)."""

        def one(values: Array) -> list[Array]:
            known = dict(zip(self._params, values, strict=True))
            return self._graph.evaluate(self._invariants, known)

        return _over_lanes(one, params.ndim - 1)(params)

    def _growth(self, t: Array, y: Blocks, logs: Blocks, prepared: list[Array]) -> Blocks:
        """y'/y for log states, and y' for the others."""
        sources = [self._time, *self._states, *self._logs, *self._invariants]
        return self._evaluate(self._fast, sources, [t, *y.parts, *logs.parts, *prepared])

    def _derivative(self, t: Array, y: Blocks, params: Array) -> Blocks:
        """y' with no logarithms taken, so that it can be differentiated where a state is zero."""
        sources = [self._time, *self._states, *self._params]
        rates = self._evaluate(self._plain, sources, [t, *y.parts, *params])
        return rates.map(lambda r, y, kind: r * y if kind is Kind.LOG else r, y, self.kinds)

    def _evaluate(self, outputs: list[int], sources: list[int], values: list[Array]) -> Blocks:
        def one(*values: Array) -> list[Array]:
            results = self._graph.evaluate(outputs, dict(zip(sources, values, strict=True)))
            return [jnp.asarray(result, self.dtype) for result in results]

        return Blocks(tuple(_over_lanes(one, values[0].ndim)(*values)), self.wide)

    def _read(self, closed: Any) -> list[int]:
        graph = self._graph
        y = Whole(self._states[0], (self.size,)) if self.wide else np.array(self._states)
        arguments = [np.array(self._time), y, *map(np.array, self._params)]
        constants = [
            self._as_parameters(value) if is_traced(value) else constant(graph, value)
            for value in closed.consts
        ]
        (rates,) = unroll(graph, closed.jaxpr, constants, arguments)
        return [whole(graph, rates)] if self.wide else elements(graph, rates).tolist()

    def _as_parameters(self, value: Array) -> np.ndarray:
        """A traced value that the function closes over travels with the parameters."""
        dtype = value.dtype
        sources = [self._graph.source(varies=False) for _ in range(value.size)]
        self._params += sources
        nodes = [self._graph.add("cast", lambda x: x.astype(dtype), index) for index in sources]
        return np.array(nodes).reshape(value.shape)


def compile_model(model: Model) -> tuple[System, Array, Array]:
    """The model's system, initial state and parameter vector, in JAX's present precision.

    The function is traced at every call, so a global variable that it reads is never stale.
    """
    closed = tracing.trace(model)
    key = (tracing.fingerprint(closed), model.positive, model.per_capita)
    slot = _slot(*key)
    if not slot:
        slot.append(System(closed, *key))
    system = slot[0]
    captured = [x for value in closed.consts if is_traced(value) for x in value.ravel()]
    return (
        system,
        _vector(list(model.states.values()), system.dtype),
        _vector([*model.params.values(), *captured], system.dtype),
    )


@lru_cache(maxsize=64)
def _slot(fingerprint: str, positive: bool, per_capita: bool) -> list[System]:
    return []


def _vector(values: list[Any], dtype: np.dtype) -> Any:
    if any(map(is_traced, values)):
        return jnp.stack([jnp.asarray(value, dtype) for value in values])
    return np.array(values, dtype)


def _over_lanes(function: Callable[..., Any], lane_axes: int) -> Callable[..., Any]:
    return jax.vmap(function, in_axes=-1, out_axes=-1) if lane_axes else function
