"""Migration to a cold refuge, switched on by fish.

Ramos-Jiliberto and González-Olivares (2000), Ecological Modelling 127, 221–233.
Equation numbers are the paper's.
"""

from functools import partial
from typing import Any, NamedTuple

from jaxdvm.errors import InputError
from jaxdvm.model import Model, Params, Rates, Scalar, State, check_model, is_traced
from jaxdvm.quantity import Quantity

_ours = partial(Quantity, source="ours")
_published = partial(Quantity, source="Figs. 4 and 5")

_STATES = {
    "u": _ours(0.5, "scaled zooplankton", "1", at_least=0),
    "v": _ours(0.5, "scaled fish", "1", at_least=0),
}
_PARAMS = {
    "B": _ours(20.0, "extent of migration", "1", at_least=1),
    "N": _published(2.0, "readiness to migrate", "1", at_least=0),
    "D": _published(1.0, "thermal stratification", "1", at_least=0),
    "C": _published(1.0, "pace of zooplankton relative to fish", "1", above=0),
    "P": _published(1.0, "productivity of zooplankton", "1", at_least=0),
    "M": _published(1.0, "relative warmth without migration", "1", at_least=0),
    "E": _published(1.0, "interference among fish", "1", at_least=0),
    "S": _published(1.0, "maximum growth of fish", "1", at_least=0),
    "Q10": _published(2.0, "rise of metabolism over 10 °C", "1", above=0),
    "z": _published(30.0, "abruptness of the response", "1", above=0),
}


def _scaled_rates(t: Scalar, state: State, p: Params) -> Rates:
    """Eq. 13, per capita."""
    u, v = state
    off = 1 / (1 + v ** p["z"])
    on = 1 - off
    exposed = p["B"] * off + on
    warmth = p["Q10"] ** (p["D"] * (p["M"] * off + on))
    eaten = v * exposed / (p["E"] * (p["N"] + v) + u * exposed)
    return p["C"] * (p["P"] * warmth * (1 - u) - eaten), p["S"] - (p["N"] + v) / (u * exposed)


_BIOMASS = "g/m³"
_FIELD_STATES = {
    "x2": _ours(1.0, "zooplankton", _BIOMASS, at_least=0),
    "x3": _ours(0.05, "fish", _BIOMASS, at_least=0),
}
_FIELD_PARAMS = {
    "x1": _ours(1.0, "food of zooplankton", _BIOMASS, above=0),
    "rho2": _ours(0.1, "maximum production of zooplankton in the cold", "1/d", above=0),
    "kappa2": _ours(0.25, "maintenance ration of zooplankton in the cold", "1/d", above=0),
    "delta2": _ours(1.0, "maximum ration of zooplankton in the cold", "1/d", above=0),
    "beta2": _ours(1.0, "half-saturation of zooplankton", _BIOMASS, at_least=0),
    "gamma2": _ours(1.0, "interference among zooplankton", "1", above=0),
    "rho3": _ours(0.1, "maximum production of fish", "1/d", above=0),
    "kappa3": _ours(0.5, "maintenance ration of fish", "1/d", above=0),
    "delta3": _ours(1.0, "maximum ration of fish", "1/d", above=0),
    "beta3": _ours(0.1, "half-saturation of fish", _BIOMASS, at_least=0),
    "gamma3": _ours(0.5, "interference among fish", "1", above=0),
    "x_c": _ours(0.1, "fish density that induces migration", _BIOMASS, above=0),
    "z": _published(30.0, "abruptness of the response", "1", above=0),
    "a_min": _ours(0.05, "share that never leaves the surface", "1", above=0, at_most=1),
    "b": _ours(0.0, "share that never leaves the refuge", "1", at_least=0, at_most=1),
    "n": _ours(2.0, "inverse of the share of the day with predation", "1", at_least=1),
    "m": _ours(2.0, "inverse of the migrants' share of the day on top", "1", at_least=1),
    "theta0": _ours(20.0, "temperature at the surface", "°C"),
    "theta1": _ours(10.0, "temperature in the refuge", "°C"),
    "Q10": _published(2.0, "rise of metabolism over 10 °C", "1", above=0),
}


def _field_rates(t: Scalar, state: State, p: Params) -> Rates:
    """Eqs. 1–11, per capita."""
    zooplankton, fish = state
    a = (1 - p["b"] - p["a_min"]) / (1 + (fish / p["x_c"]) ** p["z"]) + p["a_min"]  # eq. 4
    migrants = (p["theta0"] + p["theta1"] * (p["m"] - 1)) / p["m"]
    theta = a * p["theta0"] + p["b"] * p["theta1"] + (1 - p["b"] - a) * migrants  # eq. 5
    warmth = p["Q10"] ** ((theta - p["theta1"]) / 10)  # eqs. 7–9; it cancels in kappa2 / grazing
    grazing = p["delta2"] * p["x1"] / (p["beta2"] + p["gamma2"] * zooplankton + p["x1"])  # eq. 3
    saturation = p["n"] * (p["beta3"] + p["gamma3"] * fish) + a * zooplankton
    clearance = p["delta3"] * a / saturation  # eq. 11
    return (  # eqs. 1 and 2
        p["rho2"] * warmth * (1 - p["kappa2"] / grazing) - clearance * fish,
        p["rho3"] * (1 - p["kappa3"] / (clearance * zooplankton)),
    )


_SCALED = Model(
    _scaled_rates, _STATES, _PARAMS, per_capita=True, name="thermal-refuge", time_unit="1"
)
_DIMENSIONAL = Model(
    _field_rates,
    _FIELD_STATES,
    _FIELD_PARAMS,
    per_capita=True,
    name="thermal-refuge-dimensional",
    time_unit="d",
)


def thermal_refuge(**values: Any) -> Model:
    """Zooplankton that hide from fish in the cold (Ramos-Jiliberto and González-Olivares 2000).

    >>> thermal_refuge(B=50).params["B"]
    50.0
    """
    return _SCALED.replace(**values)


def thermal_refuge_dimensional(**values: Any) -> Model:
    """The thermal refuge in field units (Ramos-Jiliberto and González-Olivares 2000)."""
    return _DIMENSIONAL.replace(**values)


class Scaling(NamedTuple):
    """A scaled model and its units: x2 = zooplankton·u, x3 = fish·v and t = time·τ."""

    model: Model
    zooplankton: Any
    fish: Any
    time: Any


def thermal_refuge_scaling(dimensional: Model) -> Scaling:
    """Map `thermal_refuge_dimensional` to the ten parameters of `thermal_refuge`.

    >>> scaling = thermal_refuge_scaling(thermal_refuge_dimensional())
    >>> scaling.model.params["B"], scaling.time
    (20.0, 20.0)
    """
    check_model(dimensional)
    if dimensional.function is not _field_rates:
        raise InputError(
            f"Only thermal_refuge_dimensional() can be scaled, not {dimensional.name}."
        )
    p = dimensional.params
    surplus = p["x1"] * p["delta2"] - p["kappa2"] * (p["beta2"] + p["x1"])
    if not is_traced(surplus) and surplus <= 0:
        raise InputError(
            "The zooplankton starve even when rare, so there is no carrying capacity to scale "
            "by. Raise x1 or delta2, or lower kappa2."
        )
    capacity = surplus / (p["kappa2"] * p["gamma2"])  # eq. 19
    extent = (1 - p["b"]) / p["a_min"]  # eq. 16
    interference = p["n"] * p["gamma3"] * p["x_c"] / (p["a_min"] * capacity)  # eq. 21
    time = p["delta3"] / (p["rho3"] * p["kappa3"] * interference)  # 1/T of the appendix
    predation = p["x_c"] * p["delta3"] / capacity
    model = thermal_refuge(
        u=dimensional.states["x2"] / capacity,  # eq. 14, which the paper prints inverted
        v=dimensional.states["x3"] / p["x_c"],  # eq. 15
        B=extent,
        M=p["m"] * extent / (extent + p["m"] - 1),  # eq. 17
        D=(p["theta0"] - p["theta1"]) / (10 * p["m"]) * p["a_min"] * (extent + p["m"] - 1),  # 18
        P=p["rho2"] * surplus / (p["x1"] * p["delta2"] * predation),  # eq. 20
        E=interference,
        N=p["beta3"] / (p["gamma3"] * p["x_c"]),  # eq. 22
        S=(p["delta3"] - p["kappa3"]) / (p["kappa3"] * interference),  # eq. 23
        C=predation * time,  # eq. 24
        Q10=p["Q10"],
        z=p["z"],
    )
    return Scaling(model, capacity, p["x_c"], time)
