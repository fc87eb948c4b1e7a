"""A food chain whose zooplankton migrate between two layers.

Samanta, Alquran and Chattopadhyay (2015), Applied Mathematical Modelling,
doi:10.1016/j.apm.2014.12.044, eq. 2.1. All values and units are ours.
"""

from functools import partial
from typing import Any

from jaxdvm.forcing import seasonal
from jaxdvm.model import Model, Params, Rates, Scalar, State
from jaxdvm.quantity import Quantity

_ours = partial(Quantity, source="ours")
_DENSITY, _PER_DENSITY = "mg C/L", "L/(mg C·d)"

_STATES = {
    "P": _ours(1.0, "phytoplankton", _DENSITY, at_least=0),
    "Z1": _ours(0.5, "zooplankton in the upper layer", _DENSITY, at_least=0),
    "Z2": _ours(0.1, "zooplankton in the lower layer", _DENSITY, at_least=0),
    "F": _ours(0.1, "fish", _DENSITY, at_least=0),
}
_PARAMS = {
    "r": _ours(0.5, "growth rate of phytoplankton", "1/d", at_least=0),
    "K": _ours(3.0, "carrying capacity of phytoplankton", _DENSITY, above=0),
    "a1": _ours(0.4, "maximum grazing rate", "1/d", at_least=0),
    "b1": _ours(0.6, "half-saturation of grazing", _DENSITY, above=0),
    "c1": _ours(0.6, "conversion efficiency of zooplankton", "1", at_least=0, at_most=1),
    "a2": _ours(0.5, "maximum predation rate", "1/d", at_least=0),
    "b2": _ours(1.0, "half-saturation of predation", _DENSITY, above=0),
    "c2": _ours(0.3, "conversion efficiency of fish", "1", at_least=0, at_most=1),
    "m1": _ours(0.3, "downward migration per unit of fish", _PER_DENSITY, at_least=0),
    "m2": _ours(0.2, "upward migration per unit of food", _PER_DENSITY, at_least=0),
    "mu": _ours(0.08, "mortality of zooplankton", "1/d", at_least=0),
    "phi": _ours(0.05, "mortality of fish", "1/d", at_least=0),
}


def _rates(t: Scalar, state: State, p: Params) -> Rates:
    algae, upper, lower, fish = state
    grazing = p["a1"] * algae * upper / (p["b1"] + algae)
    predation = p["a2"] * upper**2 * fish / (p["b2"] ** 2 + upper**2)
    descent = p["m1"] * upper * fish - p["m2"] * algae * lower
    return (
        p["r"] * algae * (1 - algae / p["K"]) - grazing,
        p["c1"] * grazing - predation - descent - p["mu"] * upper,
        descent - p["mu"] * lower,
        p["c2"] * predation - p["phi"] * fish,
    )


_CONSTANT = Model(_rates, _STATES, _PARAMS, name="food-chain", time_unit="d")
_SEASONAL = seasonal(_CONSTANT, 365.0, **{**dict.fromkeys(_PARAMS, 0.0), "r": 0.5})


def food_chain(**values: Any) -> Model:
    """Phytoplankton, zooplankton in two layers, and fish (Samanta and others 2015).

    >>> list(food_chain().states)
    ['P', 'Z1', 'Z2', 'F']
    """
    return _CONSTANT.replace(**values)


def seasonal_food_chain(**values: Any) -> Model:
    """The food chain with seasons; by default only r varies (Samanta and others 2015).

    >>> seasonal_food_chain(mu_amplitude=0.2).period
    365.0
    """
    return _SEASONAL.replace(**values)
