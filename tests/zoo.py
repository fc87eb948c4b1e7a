"""Models with known answers, shared so that each is compiled once."""

import jax.numpy as jnp
import numpy as np

import jaxdvm as dvm


def _rosenzweig(t, y, p):
    prey, predator = y
    eaten = p["a"] * prey * predator / (1 + p["a"] * p["h"] * prey)
    return p["r"] * prey * (1 - prey / p["K"]) - eaten, p["e"] * eaten - p["m"] * predator


def _hastings_powell(t, state, p):
    x, y, z = state
    f, g = 5 * x / (1 + p["b"] * x), 0.1 * y / (1 + 2 * y)
    return x * (1 - x) - f * y, f * y - g * z - 0.4 * y, g * z - 0.01 * z


def _lorenz(t, state, p):
    x, y, z = state
    return 10 * (y - x), x * (p["rho"] - z) - y, x * y - 8 / 3 * z


def _closed_npz(t, state, p):
    nutrient, algae, grazers = state
    uptake, grazing = nutrient * algae / (0.5 + nutrient), algae * grazers / (1 + algae)
    return (
        -uptake + 0.5 * grazing + 0.2 * grazers + 0.05 * algae,
        uptake - grazing - 0.05 * algae,
        0.5 * grazing - 0.2 * grazers,
    )


def _troubled(t, y, p):
    """Stiff for large k, NaN for s < 0, and blows up for c < 0."""
    return p["k"] * (y[1] - y[0]), jnp.sqrt(p["s"]) * y[1] * (1 - p["c"] * y[1])


ROSENZWEIG = dvm.Model(
    _rosenzweig,
    {"prey": 1.0, "predator": 0.5},
    {"a": 1.0, "h": 1.0, "e": 1.0, "m": 0.5, "K": 2.0, "r": 1.0},
    name="rosenzweig",
)
HASTINGS_POWELL = dvm.Model(_hastings_powell, {"x": 0.8, "y": 0.2, "z": 8}, {"b": 3})
LORENZ = dvm.Model(_lorenz, {"x": 1, "y": 1, "z": 1}, {"rho": 28}, positive=False)
CLOSED_NPZ = dvm.Model(_closed_npz, {"N": 1, "P": 0.01, "Z": 0.01})
TROUBLED = dvm.Model(_troubled, {"x": 1, "y": 0.1}, {"k": 1, "s": 1, "c": 1})
LOGISTIC = dvm.Model(lambda t, y, p: p["r"] * y * (1 - y / p["K"]), {"n": 0.1}, {"r": 1, "K": 2})
LOTKA_VOLTERRA = dvm.Model(
    lambda t, y, p: (y[0] * (1 - y[1] - p["damping"] * y[0]), y[1] * (y[0] - 1)),
    {"x": 40, "y": 1},
    {"damping": 0},
)
VAN_DER_POL = dvm.Model(
    lambda t, y, p: (y[1], p["mu"] * (1 - y[0] ** 2) * y[1] - y[0]),
    {"x": 2, "v": 0},
    {"mu": 1000},
    positive=False,
)


def logistic(t, n=0.1, r=1.0, K=2.0):
    return K * n / (n + (K - n) * jnp.exp(-r * t))


def regimes(result):
    return [dvm.Regime(code).name.lower() for code in np.ravel(result["regime"])]


def scipy_rates(model):
    """The model's own function on NumPy numbers, with none of our rearranging."""

    def rates(t, y):
        values = np.array(model.function(t, y, model.params), float)
        return values * y if model.per_capita else values

    return rates
