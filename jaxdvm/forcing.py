"""Seasonal forcing of any parameter."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from jaxdvm.errors import InputError
from jaxdvm.model import (
    Model,
    Params,
    RateFunction,
    Rates,
    Scalar,
    State,
    check_model,
    check_name,
    positive_number,
)
from jaxdvm.quantity import Quantity


@dataclass(frozen=True)
class _Seasonal:
    """A class and not a closure, so that equal forcings compare equal and can be pickled."""

    function: RateFunction
    period: float
    names: tuple[str, ...]

    def __call__(self, t: Scalar, state: State, p: Params) -> Rates:
        angle = 2 * math.pi / self.period * t
        sine, cosine = jnp.sin(angle), jnp.cos(angle)
        forced = dict(p)
        for name in self.names:
            amplitude, phase = p[f"{name}_amplitude"], p[f"{name}_phase"]
            # The angle-sum identity lets all parameters share one sine and one cosine.
            wave = amplitude * jnp.cos(phase) * sine + amplitude * jnp.sin(phase) * cosine
            forced[name] = p[name] * (1 + wave)
        return self.function(t, state, forced)


def seasonal(model: Model, /, period: float = 365.0, **amplitudes: Any) -> Model:
    """Make parameters seasonal: r(t) = r·(1 + r_amplitude·sin(2πt/period + r_phase)).

    Each keyword names a parameter and gives its amplitude. The model gains the parameters
    `<name>_amplitude` and `<name>_phase` (in radians, 0 at first).

    >>> from jaxdvm.models import food_chain
    >>> seasonal(food_chain(), period=365, r=0.5).params["r_amplitude"]
    0.5
    """
    check_model(model)
    period = positive_number("period", period)
    if not amplitudes:
        raise InputError("seasonal needs a parameter and its amplitude, such as r=0.5.")
    quantities = model.quantities
    params = {name: quantities[name] for name in model.params}
    for name, amplitude in amplitudes.items():
        check_name(model, name)
        if name in model.states:
            raise InputError(f"{name} is a state, and only a parameter can be seasonal. Name one.")
        if {f"{name}_amplitude", f"{name}_phase"} & set(quantities):
            raise InputError(f"{name} is already seasonal. Use replace({name}_amplitude=...).")
        keeps_sign = params[name].above is not None or params[name].at_least is not None
        params[f"{name}_amplitude"] = Quantity(
            amplitude,
            f"seasonal amplitude of {name}",
            "1",
            at_least=-1 if keeps_sign else None,
            at_most=1 if keeps_sign else None,
            source=params[name].source and "ours",
        )
        params[f"{name}_phase"] = Quantity(
            0.0, f"seasonal phase of {name}", "rad", source=params[name].source and "ours"
        )
    return Model(
        _Seasonal(model.function, period, tuple(amplitudes)),
        {name: quantities[name] for name in model.states},
        params,
        positive=model.positive,
        per_capita=model.per_capita,
        period=_common_period(period, model.period or period),
        name=model.name if model.name.startswith("seasonal-") else f"seasonal-{model.name}",
        time_unit=model.time_unit,
    )


def _common_period(first: float, second: float) -> float:
    shorter, longer = sorted((first, second))
    if not math.isclose(longer / shorter, round(longer / shorter), rel_tol=1e-9):
        raise InputError(
            f"The model is already forced with period {second:g}, which does not fit "
            f"period {first:g}. Make one a whole multiple of the other."
        )
    return longer
