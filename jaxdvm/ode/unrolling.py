"""Turn a jaxpr into a `Graph`, one node per element of each small array.

A value is either an integer array of node numbers, or `Whole`: one node that holds a real array.
Any operation that is not listed here stays whole, so every JAX function can be read.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from jaxdvm.ode.graph import Graph
from jaxdvm.ode.tracing import inner_jaxprs

_MOST_ELEMENTS = 150

ELEMENTWISE = frozenset(
    """abs add and atan ceil clamp convert_element_type cos div eq exp expm1 floor ge gt
    integer_pow is_finite le log log1p logistic lt max min mul ne neg not or pow rem select_n
    sign sin sqrt square sub tanh""".split()  # noqa: SIM905
)


def _slice(x: np.ndarray, **p: Any) -> np.ndarray:
    strides = p["strides"] or [1] * x.ndim
    return x[tuple(map(slice, p["start_indices"], p["limit_indices"], strides))]


def _broadcast(x: np.ndarray, **p: Any) -> np.ndarray:
    new_axes = [axis for axis in range(len(p["shape"])) if axis not in p["broadcast_dimensions"]]
    return np.broadcast_to(np.expand_dims(x, new_axes), p["shape"])


_MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, **p: np.concatenate(xs, p["dimension"]),
    "copy": lambda x, **p: x,
    "reshape": lambda x, **p: x.transpose(p["dimensions"] or range(x.ndim)).reshape(p["new_sizes"]),
    "rev": lambda x, **p: np.flip(x, p["dimensions"]),
    "slice": _slice,
    "split": lambda x, **p: np.split(x, np.cumsum(p["sizes"])[:-1], p["axis"]),
    "squeeze": lambda x, **p: x.squeeze(tuple(p["dimensions"])),
    "stack": lambda *xs, **p: np.stack(xs, p["axis"]),
    "transpose": lambda x, **p: x.transpose(p["permutation"]),
    "unstack": lambda x, **p: list(np.moveaxis(x, p["axis"], 0)),
}


class Whole(NamedTuple):
    node: int
    shape: tuple[int, ...]


def unroll(graph: Graph, jaxpr: Any, constants: list[Any], arguments: list[Any]) -> list[Any]:
    """Add the jaxpr's operations to the graph, and return the values of its outputs."""
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(atom: Any) -> Any:
        if isinstance(atom, core.Literal):
            return constant(graph, np.asarray(atom.val, cast(Any, atom.aval).dtype))
        return values[atom]

    for equation in jaxpr.eqns:
        results = _unroll_equation(graph, equation, [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def constant(graph: Graph, value: Any) -> Any:
    value = np.asarray(value)
    if not 0 < value.size <= _MOST_ELEMENTS:
        return Whole(graph.constant(value), value.shape)
    return np.array([graph.constant(element) for element in value.flat]).reshape(value.shape)


def elements(graph: Graph, value: Any) -> np.ndarray:
    """The value as one node per element."""
    if not isinstance(value, Whole):
        return np.asarray(value)
    nodes = [
        graph.add("element" if index else "scalar", partial(_item, index), value.node)
        for index in np.ndindex(value.shape)
    ]
    return np.array(nodes).reshape(value.shape)


def whole(graph: Graph, value: Any) -> int:
    """The value as one node."""
    if isinstance(value, Whole):
        return value.node
    if not value.shape:
        return int(value)
    return graph.add(
        "array", lambda *xs: jnp.stack(xs).reshape(value.shape), *map(int, value.flat), scalar=False
    )


def _item(index: Any, container: Any) -> Any:
    return container if index == () else container[index]


def _unroll_equation(graph: Graph, equation: Any, inputs: list[Any]) -> list[Any]:
    name, params = equation.primitive.name, equation.params
    if name == "jit":
        closed = params["jaxpr"]
        return unroll(graph, closed.jaxpr, [constant(graph, c) for c in closed.consts], inputs)
    avals = [atom.aval for atom in (*equation.invars, *equation.outvars)]
    if name == "convert_element_type" and avals[0].dtype == avals[1].dtype:
        return inputs
    small = all(0 < getattr(aval, "size", 0) <= _MOST_ELEMENTS for aval in avals)
    # Arrays that are already whole are taken apart only to pick from them.
    apart = not any(isinstance(value, Whole) and value.shape for value in inputs)
    if small and name in _MOVES and (apart or name in ("slice", "squeeze", "unstack")):
        moved = _MOVES[name](*(elements(graph, value) for value in inputs), **params)
        return [np.asarray(part) for part in (moved if isinstance(moved, list) else [moved])]
    if small and apart:
        arrays = [elements(graph, value) for value in inputs]
        if name in ELEMENTWISE:
            add = partial(graph.add, name, _binder(equation), detail=params.get("y"))
            return [_each(add, *arrays)]
        floats = all(aval.dtype == avals[0].dtype and aval.dtype.kind == "f" for aval in avals)
        if floats and name == "reduce_sum":
            return [_sum(graph, arrays[0], params["axes"])]
        if floats and name == "dot_general" and _is_plain_product(params, *arrays):
            terms = _each(partial(graph.add, "mul", lax.mul), *arrays)
            return [_sum(graph, terms, (terms.ndim - 1,))]
    return _keep_whole(graph, equation, inputs)


def _keep_whole(graph: Graph, equation: Any, inputs: list[Any]) -> list[Any]:
    nodes = [whole(graph, value) for value in inputs]
    name = "simple" if _is_simple(equation) else "opaque"
    call = graph.add(name, _binder(equation), *nodes, scalar=False)
    results = []
    for position, variable in enumerate(equation.outvars):
        node = call
        if equation.primitive.multiple_results:
            node = graph.add("result", partial(_item, position), call, scalar=False)
        results.append(Whole(node, getattr(variable.aval, "shape", ())))
    return results


def _is_simple(equation: Any) -> bool:
    """Whether it is made of plain arithmetic, as `jax.nn.softplus` is."""
    name = equation.primitive.name
    if name in ("jit", "custom_jvp_call"):
        return all(_is_simple(inner) for jaxpr in inner_jaxprs(equation) for inner in jaxpr.eqns)
    return name in ELEMENTWISE


def _binder(equation: Any) -> Callable[..., Any]:
    primitive = equation.primitive
    return lambda *xs: primitive.bind(*xs, **primitive.get_bind_params(equation.params))


def _each(add: Callable[..., int], *arrays: np.ndarray) -> np.ndarray:
    return np.vectorize(lambda *nodes: add(*map(int, nodes)), otypes=[int])(*arrays)


def _sum(graph: Graph, terms: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    rows = np.moveaxis(terms, axes, range(len(axes)))
    rows = rows.reshape(-1, *rows.shape[len(axes) :])
    return np.asarray(reduce(partial(_each, partial(graph.add, "add", lax.add)), rows))


def _is_plain_product(params: Any, left: np.ndarray, right: np.ndarray) -> bool:
    """A matrix or vector times a vector."""
    (left_axes, right_axes), (batch, _) = params["dimension_numbers"]
    contracted = (tuple(left_axes), tuple(right_axes))
    return right.ndim == 1 and not batch and contracted == ((left.ndim - 1,), (0,))
