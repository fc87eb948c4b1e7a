"""A model is a function and its numbers."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxdvm.errors import InputError, suggest
from jaxdvm.quantity import Quantity, check_range

Scalar: TypeAlias = jax.Array
State: TypeAlias = jax.Array
Params: TypeAlias = Mapping[str, jax.Array]
Rates: TypeAlias = Sequence[jax.Array] | jax.Array
RateFunction: TypeAlias = Callable[[Scalar, State, Params], Rates]

# Published defaults often sit on a bound, and a finite difference must be able to straddle it.
# The labelled layer checks again without slack.
_SLACK = 0.01


@dataclass(frozen=True)
class _Structure:
    """The part of a model that JAX treats as static."""

    function: RateFunction
    state_count: int
    quantities: tuple[tuple[str, Quantity], ...]
    positive: bool
    per_capita: bool
    period: float | None
    name: str
    time_unit: str


@jax.tree_util.register_pytree_with_keys_class
class Model:
    """A system of ordinary differential equations, y' = function(t, y, p).

    Args:
        function: Takes the time, the states as an array and the parameters as a mapping.
            Returns one rate per state, as a tuple, a list or an array. Written with
            `jax.numpy`.
        states: Each state's name and initial value, a number or a `Quantity`.
        params: Each parameter's name and value, a number or a `Quantity`.
        positive: A promise that no state goes below zero, which lets the solvers resolve
            deep troughs.
        per_capita: The function returns y'/y instead of y'.
        period: The period of the forcing, if the function is periodic in t.
        name: Used in messages, figures and files. The function's name by default.
        time_unit: Used in figures and files.

    A model is an immutable pytree whose leaves are its initial values and parameters.

    >>> logistic = Model(lambda t, y, p: y * (1 - y / p["K"]), {"n": 0.1}, {"K": 2.0})
    >>> logistic.replace(K=4.0).params["K"]
    4.0
    """

    __slots__ = ("_structure", "_values")
    _structure: _Structure
    _values: tuple[Any, ...]

    def __init__(
        self,
        function: RateFunction,
        states: Mapping[str, Any],
        params: Mapping[str, Any] | None = None,
        *,
        positive: bool = True,
        per_capita: bool = False,
        period: float | None = None,
        name: str | None = None,
        time_unit: str = "",
    ) -> None:
        params = {} if params is None else params
        _check_layout(function, states, params)
        if per_capita and not positive:
            raise InputError("per_capita=True needs a positive model. Leave out positive=False.")
        quantities, values = [], []
        for key, entry in {**states, **params}.items():
            described = isinstance(entry, Quantity)
            quantity = dataclasses.replace(entry, value=0.0) if described else Quantity(0.0)
            quantities.append((key, quantity))
            values.append(entry.value if described else entry)
        self._structure = _Structure(
            function=function,
            state_count=len(states),
            quantities=tuple(quantities),
            positive=bool(positive),
            per_capita=bool(per_capita),
            period=None if period is None else positive_number("period", period),
            name=name or getattr(function, "__name__", "model").replace("<lambda>", "model"),
            time_unit=time_unit,
        )
        self._values = tuple(map(self._checked, self._names, values))

    @property
    def states(self) -> Mapping[str, Any]:
        """The initial value of each state, in the order given."""
        return self._mapping(slice(self._structure.state_count))

    @property
    def params(self) -> Mapping[str, Any]:
        """The value of each parameter, in the order given."""
        return self._mapping(slice(self._structure.state_count, None))

    @property
    def quantities(self) -> Mapping[str, Quantity]:
        """Every state and parameter with its value, meaning, unit, range and source."""
        pairs = zip(self._structure.quantities, self._values, strict=True)
        return {name: dataclasses.replace(about, value=value) for (name, about), value in pairs}

    @property
    def function(self) -> RateFunction:
        return self._structure.function

    @property
    def positive(self) -> bool:
        return self._structure.positive

    @property
    def per_capita(self) -> bool:
        return self._structure.per_capita

    @property
    def period(self) -> float | None:
        return self._structure.period

    @property
    def name(self) -> str:
        return self._structure.name

    @property
    def time_unit(self) -> str:
        return self._structure.time_unit

    def replace(self, /, **values: Any) -> "Model":
        """A copy with other parameters or initial values."""
        merged = dict(zip(self._names, self._values, strict=True))
        for name, value in values.items():
            check_name(self, name)
            merged[name] = self._checked(name, value)
        return Model.tree_unflatten(self._structure, merged.values())

    def __repr__(self) -> str:
        return f"Model({self.name!r}, states={dict(self.states)}, params={dict(self.params)})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], _Structure]:
        keys = map(jax.tree_util.DictKey, self._names)
        return list(zip(keys, self._values, strict=True)), self._structure

    @classmethod
    def tree_unflatten(cls, structure: _Structure, values: Iterable[Any]) -> "Model":
        model = object.__new__(cls)
        model._structure, model._values = structure, tuple(values)
        return model

    @property
    def _names(self) -> list[str]:
        return [name for name, _ in self._structure.quantities]

    def _mapping(self, part: slice) -> Mapping[str, Any]:
        return MappingProxyType(dict(zip(self._names[part], self._values[part], strict=True)))

    def _checked(self, name: str, value: Any) -> Any:
        traced = is_traced(value)
        try:
            single = np.ndim(value) == 0 and not isinstance(value, str | bytes)
            number = value if traced or not single else float(value)
        except (TypeError, ValueError):
            single = False
        if not single:
            shape = getattr(value, "shape", ())
            came = f"an array of shape {shape}" if shape else repr(value)[:40]
            raise InputError(
                f"{name} must be one number, not {came}. To try many values, "
                "use scan, simulate's vary or jax.vmap."
            )
        if not traced:
            check_values(self, name, number, _SLACK)
        return number


def check_name(model: Model, name: object) -> None:
    """Refuse a name that is neither a parameter nor a state."""
    if name not in model._names:
        raise InputError(f"{model.name} has no parameter {name!r}. {suggest(name, model._names)}")


def check_values(model: Model, name: str, values: Any, slack: float = 0.0) -> None:
    """Refuse values that the parameter or initial value `name` cannot take."""
    check_range(name, dict(model._structure.quantities)[name], values, slack)
    is_state = model._names.index(name) < model._structure.state_count
    if model.positive and is_state and np.min(values) < 0:
        raise InputError(
            f"{name} starts at {np.min(values):g}, but {model.name} is a positive model. "
            "Start at zero or above, or pass positive=False to Model."
        )


def check_model(model: object) -> None:
    """Refuse anything but a `Model`."""
    if not isinstance(model, Model):
        raise InputError(
            f"Expected a Model, not a {type(model).__name__}. Call a built-in, as in "
            "dvm.models.food_chain(), or wrap your function in dvm.Model."
        )


def is_traced(value: Any) -> bool:
    """Whether it is a placeholder under jit, vmap or grad, whose number cannot be read."""
    return isinstance(value, jax.core.Tracer)


def positive_number(name: str, value: Any) -> float:
    """`value` as a float, if it is a finite number above zero."""
    try:
        if not isinstance(value, str) and 0 < float(value) < np.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {repr(value)[:40]}. Give a finite number above zero.")


def _check_layout(function: object, states: object, params: object) -> None:
    if not callable(function):
        raise InputError("Model's first argument must be a function of (t, y, p).")
    if not isinstance(states, Mapping) or not states:
        raise InputError("states must map names to initial values, such as {'prey': 1.0}.")
    if not isinstance(params, Mapping):
        raise InputError("params must map names to values, such as {'K': 2.0}.")
    for name in (*states, *params):
        if not isinstance(name, str) or not name:
            raise InputError(f"{name!r} cannot name a state or parameter. Use text, such as 'K'.")
        if name in states and name in params:
            raise InputError(f"{name!r} names both a state and a parameter. Rename one of them.")
