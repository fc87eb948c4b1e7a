"""Fast, differentiable models of diel vertical migration in zooplankton."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxdvm.version import __version__

if TYPE_CHECKING:
    from jaxdvm import models
    from jaxdvm.analysis.scan import scan
    from jaxdvm.analysis.simulate import simulate
    from jaxdvm.codes import Regime, Status
    from jaxdvm.errors import InputError, ResultWarning
    from jaxdvm.forcing import seasonal
    from jaxdvm.model import Model
    from jaxdvm.ode.solve import Solution, solve
    from jaxdvm.plotting import plot
    from jaxdvm.quantity import Quantity
    from jaxdvm.stability.equilibria import Equilibria, equilibria

# Names load on first use, so that `jaxdvm --help` does not wait for JAX.
_HOMES = {
    "Equilibria": "stability.equilibria",
    "InputError": "errors",
    "Model": "model",
    "Quantity": "quantity",
    "Regime": "codes",
    "ResultWarning": "errors",
    "Solution": "ode.solve",
    "Status": "codes",
    "equilibria": "stability.equilibria",
    "plot": "plotting",
    "scan": "analysis.scan",
    "seasonal": "forcing",
    "simulate": "analysis.simulate",
    "solve": "ode.solve",
}

__all__ = [
    "Equilibria",
    "InputError",
    "Model",
    "Quantity",
    "Regime",
    "ResultWarning",
    "Solution",
    "Status",
    "__version__",
    "equilibria",
    "models",
    "plot",
    "scan",
    "seasonal",
    "simulate",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module("jaxdvm.models")
    if name in _HOMES:
        return getattr(import_module(f"jaxdvm.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxdvm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
