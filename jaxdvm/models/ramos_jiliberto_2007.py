"""Inducible defences and their costs.

Ramos-Jiliberto, Frodden and Aránguiz-Acuña (2007), Ecological Modelling,
doi:10.1016/j.ecolmodel.2006.07.023. Equation numbers are the paper's.
"""

from functools import partial
from typing import Any

from jaxdvm.model import Model, Params, Rates, Scalar, State
from jaxdvm.quantity import Quantity

_ours = partial(Quantity, source="ours")
_published = partial(Quantity, source="Table 1")
_DENSITY, _CLEARANCE = "mg C/L", "L/(mg C·d)"

_STATES = {
    "x": _ours(1.0, "prey", _DENSITY, at_least=0),
    "y": _ours(0.1, "predators", _DENSITY, at_least=0),
}
_PARAMS = {
    "Ey": _published(1.0, "relative handling time on defended prey", "1", at_least=1),
    "Fy": _published(1.0, "relative attack rate on defended prey", "1", at_least=0, at_most=1),
    "Mx": _published(1.0, "relative maintenance of defended prey", "1", at_least=1),
    "Fx": _published(1.0, "relative feeding of defended prey", "1", at_least=0, at_most=1),
    "R": _published(5.0, "resource of the prey", _DENSITY, at_least=0),
    "u": _published(0.1, "predator density at half defence", _DENSITY, above=0),
    "v": _published(10.0, "abruptness of the defence", "1", above=0),
    "eps_x": _published(0.36, "conversion efficiency of prey", "1", at_least=0, at_most=1),
    "eps_y": _published(0.5, "conversion efficiency of predators", "1", at_least=0, at_most=1),
    "a_x": _published(0.77, "basal attack rate of prey", _CLEARANCE, at_least=0),
    "a_y": _published(2.71, "basal attack rate of predators", _CLEARANCE, at_least=0),
    "lambda_x": _published(0.1, "self-limitation of prey", _CLEARANCE, at_least=0),
    "lambda_y": _published(0.1, "self-limitation of predators", _CLEARANCE, at_least=0),
    "f_x": _published(0.47, "basal maintenance of prey", "1/d", at_least=0),
    "f_y": _published(0.25, "maintenance of predators", "1/d", at_least=0),
    "h_x": _published(0.5, "handling time of prey", "d", at_least=0),
    "h_y": _published(0.83, "basal handling time of predators", "d", at_least=0),
}


def _per_capita_rates(t: Scalar, state: State, p: Params) -> Rates:
    prey, predator = state
    defence = 1 - 1 / (1 + (predator / p["u"]) ** p["v"])  # eq. 12

    def induced(basal: str, factor: str) -> Scalar:
        return p[basal] + p[basal] * (p[factor] - 1) * defence

    attack = induced("a_y", "Fy")  # eq. 5
    handling = induced("h_y", "Ey")  # eq. 6
    maintenance = induced("f_x", "Mx")  # eq. 8
    encounters = induced("a_x", "Fx") * p["R"]  # eq. 9
    # The disk equations (7 and 10), multiplied out so that an attack rate may be zero.
    clearance = attack / (1 + attack * handling * prey)
    grazing = encounters / (1 + encounters * p["h_x"])
    return (  # eq. 11
        p["eps_x"] * (grazing - maintenance) - p["lambda_x"] * prey - clearance * predator,
        p["eps_y"] * (clearance * prey - p["f_y"]) - p["lambda_y"] * predator,
    )


_MODEL = Model(
    _per_capita_rates, _STATES, _PARAMS, per_capita=True, name="inducible-defence", time_unit="d"
)


def inducible_defence(**values: Any) -> Model:
    """Prey that defend themselves at a cost (Ramos-Jiliberto and others 2007).

    >>> inducible_defence(Ey=2).params["Ey"]
    2.0
    """
    return _MODEL.replace(**values)
