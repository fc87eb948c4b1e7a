import warnings

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from zoo import (
    CLOSED_NPZ,
    HASTINGS_POWELL,
    LOGISTIC,
    LORENZ,
    LOTKA_VOLTERRA,
    ROSENZWEIG,
    TROUBLED,
    VAN_DER_POL,
    regimes,
    scipy_rates,
)

import jaxdvm as dvm


def scan(model, stability=False, **axes):
    return dvm.scan(model, axes, stability=stability, progress=False)


@pytest.mark.parametrize(("density", "time"), [(1, 1), (1e-9, 1), (1e7, 1), (1, 1e3), (1, 1e-6)])
def test_enrichment_in_any_units(density, time):
    model = ROSENZWEIG.replace(
        prey=density, predator=density / 2, a=1 / (density * time), h=time, m=0.5 / time, r=1 / time
    )
    result = scan(model, True, K=density * np.array([0.5, 0.99, 1.01, 2.99, 3.001, 4]))
    assert regimes(result) == ["equilibrium"] * 4 + ["cycle"] * 2
    assert result["extinct"].values.tolist() == [[False, True]] * 2 + [[False, False]] * 4
    assert_allclose(result["period"][4] / time, 15.3906, rtol=3e-4)
    assert_allclose(
        result["average"][[0, 3]] / density, [[0.5, 0], [1, 2 * (1 - 1 / 2.99)]], rtol=1e-8
    )
    assert result["equilibria"].values.tolist() == [0, 0, 1, 1, 1, 1]
    assert result["stable_equilibria"].values.tolist() == [0, 0, 1, 1, 0, 0]
    assert_allclose(result["leading_eigenvalue"][5] * time, (1 - 3 / 4) / 4, rtol=1e-6)
    assert_allclose(result["lyapunov"][3] * time, (1 - 3 / 2.99) / 4, rtol=1e-6)


@pytest.mark.parametrize("start", [(1, 0.5), (1.0001, 4 / 3), (1, 1e-12)])
def test_beside_a_bifurcation_it_is_right_or_undecided(start):
    offsets = np.array([-1e-3, -1e-5, -1e-7, 1e-7, 1e-5, 1e-3])
    K = np.concatenate([1 + offsets, 3 + offsets])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dvm.ResultWarning)
        result = scan(ROSENZWEIG.replace(prey=start[0], predator=start[1]), K=K)
    decided = (result["regime"] != dvm.Regime.UNDECIDED).values
    assert decided[[0, 5, 6, 11]].all()
    assert (result["regime"].values == (K > 3))[decided].all()
    assert (result["extinct"].values[:, 1] == (K < 1))[decided].all()


def test_a_cycles_measures_agree_with_scipy():
    model = ROSENZWEIG.replace(K=6)
    cell = dvm.scan(model, {}, stability=False)
    ts = 500 + np.linspace(0, float(cell["period"]), 20001)
    y = solve_ivp(scipy_rates(model), (0, ts[-1]), [1, 0.5], "DOP853", ts, rtol=1e-11, atol=1e-30).y
    assert_allclose(y[:, -1], y[:, 0], rtol=1e-3)
    for name, expected in (
        ("minimum", y.min(1)),
        ("maximum", y.max(1)),
        ("average", y[:, 1:].mean(1)),
    ):
        assert_allclose(cell[name], expected, rtol=1e-4)


def test_the_route_to_chaos():
    """The Hopf point is at b = 2.1138, and the doublings at 2.29088 and 2.37800."""
    result = scan(HASTINGS_POWELL, b=[2, 2.2, 2.288, 2.294, 2.33, 2.376, 2.38, 3])
    assert regimes(result) == ["equilibrium", *["cycle"] * 6, "irregular"]
    assert (result["period"][1:7] / 64).round().values.tolist() == [1, 1, 2, 2, 2, 4]
    assert result["lyapunov"][-1] > 0 and not result["extinct"].any()


def test_lorenz():
    result = scan(LORENZ, rho=[0.5, 10, 28, 160])
    assert regimes(result) == ["equilibrium", "equilibrium", "irregular", "cycle"]
    assert_allclose(result["lyapunov"][2], 0.906, rtol=0.03)
    assert regimes(scan(LORENZ.replace(x=0, y=0), z=[0, 1])) == ["equilibrium"] * 2


def test_a_torus_is_irregular_unless_its_frequencies_lock():
    def rates(t, y, p):
        first, second = 1 - y[0] ** 2 - y[1] ** 2, p["p"] - y[2] ** 2 - y[3] ** 2
        turn = p["w"]
        return (
            first * y[0] - y[1],
            first * y[1] + y[0],
            second * y[2] - turn * y[3],
            second * y[3] + turn * y[2],
        )

    model = dvm.Model(rates, {"a": 0.5, "b": 0, "c": 0.1, "d": 0}, {"p": 0, "w": 0}, positive=False)
    result = scan(model, p=[-0.01, 0.5], w=[2**0.5, 1.5])
    assert regimes(result) == ["cycle", "cycle", "irregular", "cycle"]
    assert_allclose(result["period"] / (2 * np.pi), [[1, 1], [np.nan, 2]], rtol=1e-5)
    assert abs(result["lyapunov"][1, 0]) < 1e-3


def test_neutral_cycles_count_but_a_slow_spiral_does_not():
    with pytest.warns(dvm.ResultWarning, match="1 of 2 cells had not settled.*Raise max_steps"):
        result = dvm.scan(LOTKA_VOLTERRA, {"damping": [0, 1e-7]}, stability=False, max_steps=20_000)
    assert regimes(result) == ["cycle", "undecided"]
    assert_allclose(result["minimum"][:, 0], [1.70e-16, np.nan], rtol=2e-3)
    assert_allclose(result["average"][0], [1, 1], rtol=1e-6)


def test_a_conserved_total():
    result = scan(CLOSED_NPZ, True, N=[0, 0.3, 1, 6])
    assert regimes(result) == ["equilibrium"] * 3 + ["cycle"]
    assert result["extinct"].sum("state").values.tolist() == [2, 1, 0, 0]
    assert_allclose(result["average"].sum("state"), result["N"] + 0.02, rtol=1e-4)
    assert (result["equilibria"] == -1).all()


def test_stiff_relaxation_cycles():
    result = scan(VAN_DER_POL, mu=[1, 1000])
    assert_allclose(result["period"], [6.6632868593, 1614.40113], rtol=2e-5)


def test_bad_cells_spoil_no_others():
    with pytest.warns(dvm.ResultWarning, match="of 8 cells failed"):
        result = scan(TROUBLED, True, k=[1, 1e7], s=[1, -1], c=[1, -1])
    assert regimes(result) == ["equilibrium", "failed", "failed", "failed"] * 2
    assert result["status"].values.ravel().tolist() == [0, 2, 3, 3] * 2
    assert_allclose(result["average"][:, 0, 0], 1)
    assert result["average"][:, 1].isnull().all() and not result["extinct"].any()


def test_forced_cycles_are_multiples_of_the_forcing():
    """Duffing's oscillator at the forcings of Jordan and Smith's example."""

    def rates(t, y, p):
        return y[1], -0.3 * y[1] + y[0] - y[0] ** 3 + p["g"] * jnp.cos(1.2 * t)

    model = dvm.Model(rates, {"x": 1, "v": 0}, {"g": 0}, positive=False, period=2 * np.pi / 1.2)
    result = scan(model, g=[0, 0.2, 0.28, 0.29, 0.37, 0.5])
    assert regimes(result) == ["equilibrium", *["cycle"] * 4, "irregular"]
    assert_allclose(result["period"][1:5] / model.period, [1, 2, 4, 5], rtol=1e-12)


def test_without_forcing_a_cycle_has_its_own_period():
    result = scan(dvm.seasonal(ROSENZWEIG.replace(K=4), period=17, r=0.5), r_amplitude=[0, 0.5])
    assert_allclose(result["period"][0], scan(ROSENZWEIG, K=[4])["period"], rtol=1e-4)
    assert result["period"][1] % 17 == 0


def test_the_seasonal_food_chain():
    cell = dvm.scan(dvm.models.seasonal_food_chain(), {})
    assert cell["period"] == 365 and "equilibria" not in cell
    assert_allclose(np.exp(365 * cell["lyapunov"]), 1.6666e-5, rtol=0.02)


def test_a_daily_pulse_with_jumps():
    """An inflow of 1 a day against a loss of y a day averages 1, however short the pulse."""
    model = dvm.Model(
        lambda t, y, p: jnp.where((t % 1 > 0.3) & (t % 1 < 0.301), 1e3, 0) - y, {"y": 0}, period=1
    )
    cell = dvm.scan(model, {}, jumps=[0.3, 0.301])
    assert cell["period"] == 1 and not cell["extinct"].any()
    assert_allclose(cell["average"], 1, rtol=1e-4)


def test_a_resupplied_nutrient_survives_a_dry_season():
    def rates(t, y, p):
        return jnp.maximum(0, jnp.sin(2 * np.pi * t / 365)) - y

    cell = dvm.scan(dvm.Model(rates, {"nutrient": 1}, period=365), {})
    assert cell["period"] == 365 and cell["minimum"] < 1e-70 and not cell["extinct"]
    assert_allclose(cell["average"], 1 / np.pi, rtol=1e-4)


def test_coexisting_attractors_show_in_a_scan_of_starts():
    model = dvm.models.inducible_defence(Ey=2, Mx=2)
    inner = solve_ivp(scipy_rates(model), (0, 20), [0.18, 0.105], rtol=1e-8).y[:, -1]
    result = scan(model.replace(y=inner[1]), True, x=[inner[0], 1])
    assert regimes(result) == ["equilibrium", "cycle"]
    assert (result["stable_equilibria"] == 1).all()


def test_stability_changes_at_the_hopf_points_and_folds():
    """AUTO: folds at R = 1.5913116 and 2.1999109; Hopf points at 1.414448 and 1.9652547."""
    R = [1.414, 1.415, 1.591, 1.592, 1.965, 1.966, 2.199, 2.201]
    result = dvm.scan(dvm.models.inducible_defence(Ey=6), {"R": R})
    assert result["equilibria"].values.tolist() == [1, 1, 1, 3, 3, 3, 3, 1]
    assert result["stable_equilibria"].values.tolist() == [1, 0, 0, 1, 1, 2, 2, 1]


def test_extinction():
    result = scan(dvm.models.thermal_refuge(), u=[0, 0.5], v=[0, 0.5])
    assert regimes(result) == ["equilibrium"] * 3 + ["cycle"]
    assert result["extinct"].sum("state").values.tolist() == [[2, 2], [1, 0]]
    result = scan(dvm.models.food_chain(Z2=0), F=[0, 0.1])
    assert result["extinct"].sel(state="Z2").values.tolist() == [True, False]
    rare = scan(ROSENZWEIG.replace(predator=1e-40), K=[0.5, 2])
    assert rare["extinct"].sel(state="predator").values.tolist() == [True, False]


def test_the_threshold_is_met_between_steps():
    """From (40, 1), both Lotka–Volterra populations bottom out at 1.6993e-16."""
    cells = [
        dvm.scan(LOTKA_VOLTERRA, {}, extinct_below=x, stability=False) for x in (1.69e-16, 1.71e-16)
    ]
    assert [int(cell["extinct"].sum()) for cell in cells] == [0, 2]


def test_t_max():
    with pytest.warns(dvm.ResultWarning, match="by t = 5 .* Raise t_max"):
        result = dvm.scan(ROSENZWEIG, {"K": [2, 4]}, t_max=5, stability=False)
    assert regimes(result) == ["undecided"] * 2 and (result["steps"] < 50).all()


def test_a_cell_does_not_depend_on_its_neighbours(compilations, tmp_path):
    axes = {"K": np.linspace(0.55, 8, 21), "m": [0.3, 0.45, 0.6], "prey": [0.1, 1]}
    whole = scan(ROSENZWEIG, True, **axes)
    compilations.clear()
    part = scan(ROSENZWEIG, True, **{name: values[::-2] for name, values in axes.items()})
    assert not compilations
    xr.testing.assert_allclose(part, whole.sel({name: part[name] for name in axes}), rtol=1e-9)
    whole.to_netcdf(tmp_path / "scan.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "scan.nc"), whole)
    assert whole["regime"].flag_meanings == "equilibrium cycle irregular undecided failed"


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (dvm.Model(lambda t, y, p: jnp.sin(t) * y, {"n": 1}), {}, "declares no period"),
        (dvm.Model(lambda t, y, p: jnp.sin(t) * y, {"n": 1}, period=6), {}, "do not repeat"),
        (LOGISTIC, {"jumps": [1]}, "only for a forced model"),
        (LOGISTIC, {"extinct_below": -1}, "extinct_below"),
        (LOGISTIC, {"rtol": 0.01}, "too loose"),
        (LOGISTIC, {"axes": dict.fromkeys("nrK", np.arange(1, 10**5))}, "would take .* GB"),
        (
            dvm.Model(lambda t, y, p: y, {"n": 1}, {"period": 1}),
            {"axes": {"period": [1]}},
            "Rename",
        ),
        (dvm.models.food_chain, {}, "Call a built-in"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(dvm.InputError, match=message):
        dvm.scan(model, **{"axes": {}, **options})
