"""Rearrange a model's rates so that it can be solved in the logarithms of its states.

In log states a trough of 1e-20 is an ordinary number and exponential growth is a straight line.
That needs the per-capita rate y'/y, which `divided` finds by cancelling y from every term.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxdvm.ode.elementary import cos, exp, sin
from jaxdvm.ode.graph import Graph

LOG_OF_ZERO = -1e30  # finite, so that 0·log(0) is 0 in values and in derivatives

_QUICKER: dict[str, Any] = {"exp": exp, "sin": sin, "cos": cos}


def divided(graph: Graph, rate: int, state: int, dtype: Any) -> int | None:
    """The node of rate/state, or None unless the state is a factor of every term."""
    one = graph.constant(dtype.type(1))
    quotients = {state: one}

    def times(quotient: int, factor: int) -> int:
        return factor if quotient == one else graph.add("mul", lax.mul, quotient, factor)

    for index in graph.needed([rate]):
        node = graph[index]
        inputs = node.inputs
        has = [i in quotients for i in inputs]
        if node.name == "constant" and node.scalar and node.detail == 0:
            quotients[index] = index
        elif node.name in ("add", "sub", "neg", "abs", "min", "max") and all(has):
            quotients[index] = graph.add(node.name, node.apply, *(quotients[i] for i in inputs))
        elif node.name == "select_n" and all(has[1:]):
            cases = (quotients[i] for i in inputs[1:])
            quotients[index] = graph.add(node.name, node.apply, inputs[0], *cases)
        elif node.name == "mul" and any(has):
            multiple, factor = inputs if has[0] else reversed(inputs)
            quotients[index] = times(quotients[multiple], factor)
        elif node.name == "div" and has[0] and not has[1]:
            # Terms that two rates share then cost one division between them.
            inverse = graph.add("reciprocal", jnp.reciprocal, inputs[1])
            quotients[index] = times(quotients[inputs[0]], inverse)
        elif has and has[0] and (power := _fixed_exponent(graph, index)) >= 1:
            rest = graph.add("power", lambda x, k=power - 1: x**k, inputs[0])
            quotients[index] = times(quotients[inputs[0]], rest)
    return quotients.get(rate)


def without_cancellation(graph: Graph, outputs: list[int]) -> list[int]:
    """Replace 1 − exp(x), as in Ivlev's grazing, which is only rounding noise in a deep trough."""
    renamed: dict[int, int] = {}
    for index in graph.needed(outputs):
        node = graph[index]
        inputs = [renamed.get(i, i) for i in node.inputs]
        terms = {graph[i].name: graph[i] for i in inputs}
        if (
            node.name == "sub"
            and set(terms) == {"constant", "exp"}
            and terms["constant"].detail == 1
        ):
            gain = graph.add("expm1", lax.expm1, *terms["exp"].inputs)
            renamed[index] = (
                gain if graph[inputs[0]].name == "exp" else graph.add("neg", lax.neg, gain)
            )
        elif inputs != list(node.inputs):
            renamed[index] = graph.add(
                node.name, node.apply, *inputs, scalar=node.scalar, detail=node.detail
            )
    return [renamed.get(index, index) for index in outputs]


def without_powers(graph: Graph, outputs: list[int], logs: dict[int, int]) -> list[int]:
    """Replace powers and logarithms of states by expressions in their known `logs`.

    `pow` costs about ten times as much as `exp`. A state times or over a parameter also has
    a known logarithm, which covers a Hill function in its usual spellings.
    """
    known: dict[int, tuple[int, int | None]] = {state: (log, None) for state, log in logs.items()}
    renamed: dict[int, int] = {}
    for index in graph.needed(outputs):
        node = graph[index]
        inputs = [renamed.get(i, i) for i in node.inputs]
        if not node.varies or not inputs:
            continue
        if node.name in ("mul", "div"):
            base, factor = node.inputs
            if node.name == "mul" and factor in known:
                base, factor = factor, base
            if base in known and not graph[factor].varies:
                known[index] = _scaled(graph, node.name, *known[base], factor)
        if node.name in ("pow", "log", "sqrt") and node.inputs[0] in known:
            renamed[index] = _from_log(graph, node.name, *known[node.inputs[0]], *inputs[1:])
        elif node.name == "pow" and _is_fixed_base(graph, inputs[0]):
            log = graph.add("log", _safe_log, inputs[0])
            renamed[index] = _from_log(graph, "pow", log, None, inputs[1])
        else:
            apply = _QUICKER.get(node.name, node.apply)
            renamed[index] = graph.add(node.name, apply, *inputs, scalar=node.scalar)
    return [renamed.get(index, index) for index in outputs]


def _fixed_exponent(graph: Graph, index: int) -> float:
    """The exponent of a power that is written as a number, or else 0."""
    node = graph[index]
    if node.name == "pow" and graph[node.inputs[1]].name == "constant":
        exponent = float(graph[node.inputs[1]].detail)
        return int(exponent) if exponent.is_integer() else exponent
    return {"square": 2, "integer_pow": node.detail}.get(node.name, 0)


def _is_fixed_base(graph: Graph, index: int) -> bool:
    """As in Q10**temperature, but not as in (-1)**day."""
    node = graph[index]
    return not node.varies and not (node.name == "constant" and node.detail < 0)


def _safe_log(x: Array) -> Array:
    return jnp.where(x == 0, LOG_OF_ZERO, jnp.log(jnp.where(x == 0, 1, x)))


def _scaled(graph: Graph, name: str, log: int, sign: int | None, factor: int) -> tuple[int, int]:
    """The logarithm of the size, and the sign, after multiplying or dividing by `factor`."""
    size = graph.add("log", lambda x: _safe_log(jnp.abs(x)), factor)
    flip = graph.add("sign", lambda x: jnp.where(x < 0, -1, jnp.ones_like(x)), factor)
    return (
        graph.add("shift", lax.add if name == "mul" else lax.sub, log, size),
        flip if sign is None else graph.add("mul", lax.mul, sign, flip),
    )


def _from_log(graph: Graph, name: str, log: int, sign: int | None, *exponent: int) -> int:
    if name == "log":
        return (
            log if sign is None else graph.add("add", lax.add, log, graph.add("log", jnp.log, sign))
        )
    if name == "sqrt":
        size = graph.add("exp", lambda x: exp(x / 2), log)
    else:
        size = graph.add("exp", lambda x, k: exp(x * jnp.asarray(k, x.dtype)), log, *exponent)
    if sign is None:
        return size
    signed = graph.add(name, jnp.sqrt if name == "sqrt" else lax.pow, sign, *exponent)
    return graph.add("mul", lax.mul, size, signed)
