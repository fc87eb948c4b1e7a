import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from zoo import LOGISTIC, TROUBLED, logistic

import jaxdvm as dvm

DEFENCE = dvm.models.inducible_defence()


@pytest.mark.parametrize(("precision", "rtol"), [("double", 1e-8), ("single", 1e-4)])
def test_a_grid_has_one_dimension_per_name(precision, rtol):
    ts, K, n = np.linspace(0, 5, 300), np.linspace(1, 4, 37), np.array([0, 0.1, 3])
    run = dvm.simulate(LOGISTIC, ts, vary={"K": K, "n": n}, rtol=1e-10, precision=precision)
    assert run["n"].dims == ("K", "initial_n", "time") and run["status"].dims == ("K", "initial_n")
    assert not jax.config.jax_enable_x64
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        assert_allclose(run["n"], logistic(ts, n[:, None], K=K[:, None, None]), rtol=rtol)


def test_carries_its_labels_through_netcdf(tmp_path):
    run = dvm.simulate(DEFENCE.replace(Mx=2), [0, 1000], vary={"R": [4, 5]})
    run.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), run)
    assert (run["x"].units, run["R"].units, run["time"].units) == ("mg C/L", "mg C/L", "d")
    assert json.loads(run.parameters)["Mx"] == 2 and json.loads(run.settings)["rtol"] == 1e-6
    assert (run.model, run.jaxdvm_version) == ("inducible-defence", dvm.__version__)


def test_every_cell_of_the_benchmark_finishes_and_nothing_recompiles(compilations):
    dvm.simulate(DEFENCE, [0, 1], vary={"R": [4, 5]})
    compilations.clear()
    axes = {"Ey": np.linspace(1, 4, 128), "Mx": np.linspace(1, 3, 128)}
    run = dvm.simulate(DEFENCE, [0, 1000], vary=axes, rtol=1e-5, atol=1e-5)
    assert not run["status"].any() and (run["x"] > 0).all() and not compilations


def test_a_bad_cell_spoils_no_other():
    ts = [0, 1, 50]
    with pytest.warns(dvm.ResultWarning) as caught:
        run = dvm.simulate(TROUBLED, ts, vary={"k": [1, 1e7], "s": [1, -1], "c": [1, -1]})
    assert sorted(str(w.message)[:19] for w in caught) == [
        "2 of 8 cells failed",
        "4 of 8 cells failed",
    ]
    assert run["status"].values.ravel().tolist() == [0, 2, 3, 3] * 2
    assert_allclose(run["x"][1, 0, 0, 1:], logistic(np.array(ts[1:]), K=1.0), rtol=1e-5)
    assert_array_equal(run["x"][0, 0, 0], dvm.simulate(TROUBLED, ts, vary={"k": [1, 2]})["x"][0])


def test_zero_stays_zero_unless_something_flows_in():
    ts = np.linspace(0, 60, 7)
    run = dvm.simulate(dvm.models.food_chain(Z2=0), ts)
    assert run["Z2"][0] == 0 and (run["Z2"][1:] > 0).all()
    run = dvm.simulate(dvm.models.food_chain(Z2=0, F=0), ts)
    assert not run["Z2"].any() and not run["F"].any() and (run["Z1"] > 0).all()
    assert not dvm.simulate(dvm.models.thermal_refuge(u=0), ts)["v"][1:].any()


def test_jumps_in_a_grid():
    model = dvm.Model(
        lambda t, y, p: jnp.where((t > 50) & (t <= 50.01), p["k"], 0), {"y": 0}, {"k": 1}
    )
    run = dvm.simulate(model, [0, 50.005, 100], vary={"k": [100, 200]}, jumps=[50, 50.01])
    assert_allclose(run["y"], [[0, 0.5, 1], [0, 1, 2]], rtol=1e-9)


@pytest.mark.parametrize("first", [0, -7, 1e6])
def test_the_jumps_of_a_forced_model_repeat(first):
    model = dvm.Model(
        lambda t, y, p: jnp.where((t % 1 >= 0.3) & (t % 1 < 0.31), 100, 0), {"y": 0}, period=1
    )
    run = dvm.simulate(model, first + np.array([0, 1, 300]), jumps=[0.3, 5.31])
    assert_allclose(run["y"], [0, 1, 300], rtol=1e-7)


def test_a_large_stiff_system():
    """Diffusion through 40 layers, from the top one."""
    mixing = np.eye(40, k=1) + np.eye(40, k=-1)
    mixing -= np.diag(mixing.sum(0))
    layers = {f"layer{i}": float(i == 0) for i in range(40)}
    model = dvm.Model(lambda t, y, p: p["k"] * (mixing @ y), layers, {"k": 1})
    run = dvm.simulate(model, [0, 100], vary={"k": [1, 1e5]})
    assert_allclose(run["layer39"][:, -1], [expm(100 * mixing)[39, 0], 1 / 40], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"ey": [1]}}, "Did you mean 'Ey'"),
        ({"vary": {"Ey": []}}, "empty"),
        ({"vary": {"Ey": 2}}, "single number"),
        ({"vary": {"Ey": [[1, 2]]}}, "shape"),
        ({"vary": {"Ey": ["a"]}}, "real numbers"),
        ({"vary": {"Ey": [1, np.nan]}}, "Ey is nan"),
        ({"vary": {"Fy": [0.5, 1.001]}}, "out of range"),
        ({"vary": ["Ey"]}, "map names to values"),
        ({"vary": dict.fromkeys(["Ey", "Mx", "R"], np.arange(1, 10**5))}, "would take .* GB"),
        ({"precision": "half"}, "'double' or 'single'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(dvm.InputError, match=message):
        dvm.simulate(DEFENCE, [0, 1], **options)
