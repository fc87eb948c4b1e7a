"""Reading a user's function: its mistakes are explained, and rearranging it changes nothing."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdvm as dvm
from jaxdvm.ode.field import begin
from jaxdvm.ode.system import Kind, compile_model

MATRIX = np.array([[1.0, 0.5], [0.2, 1.0]])
TABLE = np.linspace(0, 5, 500)


def pair(function, **options):
    return dvm.Model(function, {"a": 1.0, "b": 0.5}, {"k": 2.0}, **options)


def filled(t, y, p):
    rates = np.zeros(2)
    rates[0] = y[0]
    return rates


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, y, p: (np.exp(y[0]), 0), r"test_system.py, line \d+\) uses NumPy.*jnp.exp"),
        (lambda t, y, p: np.array([y[0], y[1]]), "NumPy"),
        (filled, "NumPy.*tuple"),
        (lambda t, y, p: (math.exp(y[0]), 0), "math.*jnp.exp"),
        (lambda t, y, p: (1 if y[0] > 1 else 0, 0), "Python if.*jnp.where"),
        (lambda t, y, p: (max(y[0], 0), 0), "jnp.maximum"),
        (lambda t, y, p: (y[0],), "returns 1 rate for 2 states.*a, b"),
        (lambda t, y, p: None, "returns nothing"),
        (lambda t, y, p: {"a": 1, "b": 2}, "returns a dict"),
        (lambda t, y, p: y * p["K"], "'K'.*Did you mean 'k'"),
        (lambda t, y, p: (y[0], y[2]), "y has only 2"),
        (lambda y, t, p: (y[0], y[1]), r"f\(t, y, p\)"),
        (lambda t, y, p: y * p.k, r"Write p\['k'\]"),
        (lambda t, y, p: (y["a"], y["b"]), "a, b = y"),
        (lambda t, y: y, "three arguments"),
        (lambda t, y, p: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_mistakes_get_one_line_with_the_fix(function, message):
    with pytest.raises(dvm.InputError, match=message) as caught:
        dvm.simulate(pair(function), [0, 1])
    assert "\n" not in str(caught.value)


CASES = {
    "vector": (lambda t, y, p: y * (p["k"] - MATRIX @ y), "log log"),
    "sum": (lambda t, y, p: y * (1 - y.sum()) - y[::-1] * y**2, "log log"),
    "inflow": (lambda t, y, p: (p["k"] - y[0] * y[1], y[0] * y[1] - y[1] ** 2.5), "relative log"),
    "hill": (lambda t, y, p: [y[0] * (y[1] / p["k"]) ** 3.0, -y[1] * y[0] ** p["k"]], "log log"),
    "gompertz": (lambda t, y, p: -y * jnp.log(y / p["k"] ** 2) * jnp.sqrt(y), "log log"),
    "switch": (lambda t, y, p: jnp.where(y > 1, -y, jnp.minimum(y, y * y[0])), "log log"),
    "root": (lambda t, y, p: (-jnp.sqrt(y[0]), y[1] * 2.0 ** (y[0] + t)), "relative log"),
    "ratio": (lambda t, y, p: (y[0] / y[0], y[1] / (1 + y[1])), "relative log"),
    "ivlev": (
        lambda t, y, p: (y[1] * (1 - jnp.exp(-p["k"] - 9 - y[0])), jnp.exp(y[0] + 1) - 1),
        "relative relative",
    ),
    "table": (lambda t, y, p: y * jnp.interp(y[0], TABLE, TABLE**2), "log log"),
    "custom": (lambda t, y, p: (y[0] * jax.nn.softplus(y[1]), jnp.cumsum(y)[1]), "log relative"),
}
MODELS = {name: pair(function) for name, (function, _) in CASES.items()}


@pytest.mark.parametrize("name", CASES)
@given(st.floats(1e-9, 4), st.floats(1e-9, 4), st.floats(0.1, 3) | st.floats(-3, -0.1))
def test_rearranged_rates_are_the_rates(name, a, b, k):
    with jax.enable_x64(True):
        model = MODELS[name].replace(a=a, b=b, k=k)
        system, y, params = compile_model(model)
        field, z = begin(system, params, y)
        rates = field(jnp.asarray(0.3), z).join() * np.where(system.is_kind(Kind.LOG), y, 1)
        expected = jnp.asarray(model.function(0.3, jnp.asarray(y), model.params))
    assert " ".join(kind.value for kind in system.kinds) == CASES[name][1]
    assert_allclose(rates, expected, rtol=1e-9, atol=1e-14 * max(a, b))


def test_ivlevs_response_holds_in_a_deep_trough():
    """y' = −(1 − e^(−y)) keeps (e^y − 1)·e^t constant."""
    run = dvm.simulate(dvm.Model(lambda t, y, p: -(1 - jnp.exp(-y)), {"y": 1}), [0, 60], rtol=1e-8)
    assert_allclose(run["y"][-1], np.expm1(1) * np.exp(-60), rtol=1e-5)


def test_every_fusable_operation_compiles_in_a_batch():
    def rates(t, y, p):
        a, b = y
        smooth = [jnp.sin, jnp.cos, jnp.tanh, jnp.arctan, jnp.expm1, jnp.log1p, jnp.square, jnp.abs]
        steps = [jnp.floor, jnp.ceil, jnp.sign, jax.nn.sigmoid, jax.nn.softplus, jax.nn.relu]
        flag = ((a > 0) & (b != 7) | ~jnp.isfinite(a)).astype(float)
        total = sum(f(p["k"] / 8 + t * 1e-3) for f in smooth + steps) + flag + t % 5
        return total + jnp.clip(t, 0.0, 9.0) ** p["k"] + 0 * a, jnp.zeros_like(b)

    model, ts = pair(rates), np.linspace(0, 2, 2001)
    run = dvm.simulate(model, ts[[0, -1]], vary={"k": [2.0, 3.0]}, rtol=1e-10, progress=False)
    with jax.enable_x64(True):
        assert compile_model(model)[0].fusable
        slopes = jax.vmap(lambda t: rates(t, jnp.ones(2), {"k": jnp.asarray(2.0)})[0])(ts)
    assert_allclose(run["a"][0, -1], 1 + np.trapezoid(np.asarray(slopes), ts), rtol=1e-6)
