import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from zoo import scipy_rates

import jaxdvm as dvm
from jaxdvm.models._catalogue import BUILT_IN


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_quantity_is_described(name):
    for about in BUILT_IN[name]().quantities.values():
        assert about.meaning and about.unit and about.source


@pytest.mark.parametrize("name", BUILT_IN)
def test_agrees_with_scipy(name):
    model, ts = BUILT_IN[name](), np.linspace(0, 60, 7)
    run = dvm.simulate(model, ts, rtol=1e-11)
    with jax.enable_x64(True):
        start = list(model.states.values())
        peer = solve_ivp(scipy_rates(model), (0, 60), start, "DOP853", ts, rtol=1e-11, atol=1e-30)
    assert_allclose([run[state] for state in model.states], peer.y, rtol=1e-7)


def test_thermal_refuge_is_equation_13_as_printed():
    values = {"B": 7, "N": 1.3, "D": 0.6, "C": 1.2, "P": 0.9, "M": 1.7, "E": 0.8, "S": 1.1, "z": 5}
    B, N, D, C, P, M, E, S, z = values.values()
    u, v = 0.4, 1.1
    eaten = v * (B + v**z) / (E * (N + v) * (1 + v**z) + u * (B + v**z))
    printed = (
        C * u * (P * 2 ** (D * (M + v**z) / (1 + v**z)) * (1 - u) - eaten),
        v * (S - (N + v) * (1 + v**z) / (u * (B + v**z))),
    )
    assert_allclose(scipy_rates(dvm.models.thermal_refuge(**values))(0, np.array([u, v])), printed)


def test_inducible_defence_is_equation_11_as_printed():
    x, y, Ey, Fy, Mx, Fx = 0.7, 0.11, 2.0, 0.6, 1.5, 0.8
    D = y**10 / (y**10 + 0.1**10)
    eating = 1 / (1 / (2.71 * (1 + (Fy - 1) * D) * x) + 0.83 * (1 + (Ey - 1) * D))
    growth = 0.36 * (1 / (1 / (0.77 * (1 + (Fx - 1) * D) * 5) + 0.5) - 0.47 * (1 + (Mx - 1) * D))
    printed = x * growth - 0.1 * x**2 - y * eating, y * 0.5 * (eating - 0.25) - 0.1 * y**2
    model = dvm.models.inducible_defence(Ey=Ey, Fy=Fy, Mx=Mx, Fx=Fx)
    assert_allclose(scipy_rates(model)(0, np.array([x, y])), printed)


def test_attack_rates_may_be_zero():
    run = dvm.simulate(dvm.models.inducible_defence(Fy=0, Fx=0, y=50), np.linspace(0, 60, 7))
    assert run["status"] == 0 and (run["x"] > 0).all()


@pytest.mark.parametrize(
    "values", [{}, {"b": 0.2, "m": 3, "n": 1.5, "theta0": 23, "gamma2": 0.7, "delta3": 1.3}]
)
def test_both_forms_of_the_thermal_refuge_agree(values):
    field = dvm.models.thermal_refuge_dimensional(**values)
    scaling, ts = dvm.models.thermal_refuge_scaling(field), np.linspace(0, 20, 7)
    scaled = dvm.simulate(scaling.model, ts, rtol=1e-11)
    dimensional = dvm.simulate(field, ts * scaling.time, rtol=1e-11)
    assert_allclose(dimensional["x2"], scaled["u"] * scaling.zooplankton, rtol=1e-7)
    assert_allclose(dimensional["x3"], scaled["v"] * scaling.fish, rtol=1e-7)


def test_starving_zooplankton_cannot_be_scaled():
    with pytest.raises(dvm.InputError, match="starve"):
        dvm.models.thermal_refuge_scaling(dvm.models.thermal_refuge_dimensional(x1=0.1))


def test_the_seasonal_food_chain_has_its_periodic_solution():
    run = dvm.simulate(dvm.models.seasonal_food_chain(), 365.0 * np.arange(7), rtol=1e-10)
    final = [run[name][-1] for name in ("P", "Z1", "Z2", "F")]
    assert_allclose(final, [2.38473927, 0.73210052, 0.1646427, 0.41370556], rtol=1e-7)
