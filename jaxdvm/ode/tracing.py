"""Run a model's function once, to record what it computes and to explain its mistakes."""

import hashlib
import inspect
import os
import traceback
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, errors
from jax.extend import core

from jaxdvm.errors import InputError, first_line, suggest
from jaxdvm.model import Model, is_traced

_NUMPY = (
    "uses NumPy on a state, a parameter or t",
    ("Write jnp.exp for np.exp, and so on, after 'import jax.numpy as jnp'."),
)
_BRANCH = (
    "uses a Python if, and, or, min or max on a state, a parameter or t",
    ("Write jnp.where(condition, a, b), jnp.minimum or jnp.maximum instead."),
)
_NUMBER = (
    "turns a state, a parameter or t into a plain number, as math, float() or NumPy do",
    ("Write jnp.exp for math.exp, and so on, and return the rates as a tuple."),
)
_MISTAKES = (
    (errors.TracerArrayConversionError, _NUMPY),
    (errors.TracerBoolConversionError, _BRANCH),
    ((errors.ConcretizationTypeError, errors.TracerIntegerConversionError), _NUMBER),
)


def trace(model: Model) -> Any:
    """The closed jaxpr of (t, y, *parameters) -> rates, in JAX's present precision."""
    dtype = jnp.result_type(float)

    def rates(t: Array, y: Array, *values: Array) -> Array:
        returned = model.function(t, y, dict(zip(model.params, values, strict=True)))
        return _as_vector(returned, model, dtype)

    scalar = jax.ShapeDtypeStruct((), dtype)
    vector = jax.ShapeDtypeStruct((len(model.states),), dtype)
    try:
        closed = jax.make_jaxpr(rates)(scalar, vector, *[scalar] * len(model.params))
    except InputError:
        raise
    except Exception as error:
        raise InputError(_explain(error, model)) from error
    _check_indices(closed.jaxpr, model)
    return closed


def fingerprint(closed: Any) -> str:
    """A digest that is the same for two functions only if they compute the same."""
    digest = hashlib.sha256(str(closed.jaxpr).encode())
    for constant in _constants(closed):
        if not is_traced(constant):
            digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


def inner_jaxprs(equation: Any) -> Iterator[Any]:
    """The jaxprs, open or closed, that an equation calls."""
    for value in equation.params.values():
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, core.Jaxpr | core.ClosedJaxpr):
                yield item


def _constants(jaxpr: Any) -> Iterator[Any]:
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, core.Literal))
        for inner in inner_jaxprs(equation):
            yield from _constants(inner)


def _as_vector(returned: Any, model: Model, dtype: Any) -> Array:
    count, names = len(model.states), ", ".join(model.states)
    expected = f"Return one rate for each state, in this order: {names}."
    if returned is None or isinstance(returned, Mapping | str):
        came = "nothing" if returned is None else f"a {type(returned).__name__}"
        raise InputError(f"The function of {model.name} returns {came}. {expected}")
    entries = returned if isinstance(returned, tuple | list) else [returned]
    rates = [jnp.asarray(entry) for entry in entries]
    if any(jnp.iscomplexobj(rate) for rate in rates):
        raise InputError(
            f"The function of {model.name} returns complex rates. "
            "Make the real and imaginary parts two states."
        )
    if (size := sum(rate.size for rate in rates)) != count:
        raise InputError(
            f"The function of {model.name} returns {size} rate{'s' * (size != 1)} "
            f"for {count} state{'s' * (count != 1)}. {expected}"
        )
    return jnp.concatenate([rate.astype(dtype).ravel() for rate in rates])


def _check_indices(jaxpr: Any, model: Model) -> None:
    """JAX would quietly read the last state for an index past the end."""
    count, indices = len(model.states), {}
    for equation in jaxpr.eqns:
        name, inputs = equation.primitive.name, equation.invars
        if name == "select_n" and isinstance(inputs[1], core.Literal):
            indices[id(equation.outvars[0])] = inputs[1].val
        elif name == "dynamic_slice" and inputs[0] is jaxpr.invars[1]:
            index = int(getattr(inputs[1], "val", indices.get(id(inputs[1]), 0)))
            if not -count <= index < count:
                raise InputError(
                    f"The function of {model.name} reads y[{index}], but y has only {count} "
                    f"states. They are counted from y[0]: {', '.join(model.states)}."
                )


def _explain(error: Exception, model: Model) -> str:
    subject = f"The function of {model.name}{_place(error)}"
    for kinds, (cause, fix) in _MISTAKES:
        # NumPy wraps JAX's complaint when a rate is written into one of its arrays.
        if isinstance(error, kinds) or isinstance(error.__cause__, kinds):
            return f"{subject} {cause}. {fix}"
    if isinstance(error, KeyError) and error.args:
        name = error.args[0]
        if name in model.states:
            return f"{subject} looks for the state {name!r} in p. Take it from y instead."
        hint = suggest(name, model.params)
        return f"{subject} reads {name!r}, which is not in params. {hint}"
    if isinstance(error, ValueError) and "values to unpack" in str(error):
        names = ", ".join(model.states)
        return f"{subject} unpacks the wrong number of values. The states are {names}."
    if isinstance(error, TypeError) and "immutable" in str(error):
        return f"{subject} assigns to an element of a JAX array. Return the rates as a tuple."
    if isinstance(error, AttributeError) and "'dict' object" in str(error):
        return f"{subject} reads a parameter as p.{error.name}. Write p[{error.name!r}]."
    if "0-dimensional" in str(error) or "0-d array" in str(error):
        return f"{subject} takes apart a single number. The order of arguments is f(t, y, p)."
    if isinstance(error, TypeError) and "string ind" in str(error):
        return f"{subject} indexes y by name. Unpack it: {', '.join(model.states)} = y."
    if not _takes_three_arguments(model.function):
        return f"{subject} must take three arguments. Define it as f(t, y, p)."
    return f"{subject} raised {first_line(error)}. Mend that line."


def _place(error: Exception) -> str:
    """The innermost line of the user's own code."""
    packages = tuple(os.path.dirname(path) + os.sep for path in (jax.__file__, np.__file__))
    ours = os.path.dirname(os.path.dirname(__file__)) + os.sep
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not frame.filename.startswith((*packages, ours)):
            return f" ({os.path.basename(frame.filename)}, line {frame.lineno})"
    return ""


def _takes_three_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind(0, 0, 0)
    except TypeError:
        return False
    except ValueError:  # no signature to inspect
        pass
    return True
