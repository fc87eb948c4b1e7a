import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from zoo import LOGISTIC, LOTKA_VOLTERRA, ROSENZWEIG, TROUBLED, VAN_DER_POL, logistic, scipy_rates

import jaxdvm as dvm

pytestmark = pytest.mark.usefixtures("double")
TIGHT = {"rtol": 1e-12, "atol": 1e-12}


def single(function, start=1.0, positive=True, **params):
    return dvm.Model(
        lambda t, y, p: function(t, y[0], **p), {"y": start}, params, positive=positive
    )


@pytest.mark.parametrize("solver", ["auto", "tsit5", "dopri5", "dop853", "rodas4", "rk4"])
def test_every_solver_follows_the_logistic_curve(solver):
    ts = np.linspace(0, 10, 57)
    solution = dvm.solve(
        LOGISTIC, ts, solver=solver, rtol=1e-9, max_step=0.02 if solver == "rk4" else None
    )
    assert solution.ok and solution.ys.shape == (57, 1) and solution.ys[0, 0] == 0.1
    assert_allclose(solution.ys[:, 0], logistic(ts), rtol=1e-7)


@given(st.floats(-12, 9), st.floats(-9, 9), st.floats(-6, 1))
def test_units_do_not_matter(log_density, log_time, log_start):
    K, r, n = 10**log_density, 10**log_time, 10 ** (log_density + log_start)
    ts = np.linspace(0, 20 / r, 57)
    ys = dvm.solve(LOGISTIC.replace(K=K, r=r, n=n), ts).ys[:, 0]
    assert_allclose(ys, logistic(ts, n, r, K), rtol=1e-4)


def test_the_arenstorf_orbit_closes():
    def rates(t, state, p):
        x, y, u, v = state
        moon = 0.012277471
        a = (1 - moon) / ((x + moon) ** 2 + y**2) ** 1.5
        b = moon / ((x - 1 + moon) ** 2 + y**2) ** 1.5
        return u, v, x + 2 * v - a * (x + moon) - b * (x - 1 + moon), y - 2 * u - (a + b) * y

    start = {"x": 0.994, "y": 0, "u": 0, "v": -2.00158510637908252}
    model = dvm.Model(rates, start, positive=False)
    ys = dvm.solve(model, [0, 17.06521656015796], solver="dop853", **TIGHT).ys
    assert_allclose(ys[-1], ys[0], atol=1e-7)


def test_robertson():
    def rates(t, y, p):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -slow, slow - fast, fast

    solution = dvm.solve(dvm.Model(rates, {"a": 1, "b": 0, "c": 0}), [0, 1e11])
    expected = [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050]
    assert_allclose(solution.ys[-1], expected, rtol=1e-6)
    assert solution.stats["stiff"] and solution.stats["steps"] < 2000


def test_van_der_pol():
    ys = dvm.solve(VAN_DER_POL, [0, 2000], rtol=1e-8).ys
    assert_allclose(ys[-1], [1.706167732170469, -8.928097010248125e-4], rtol=1e-6)


def test_a_stiff_solution_is_right_between_its_steps():
    model = single(lambda t, y: -1e6 * (y - jnp.cos(t)) - jnp.sin(t), positive=False)
    ts = np.linspace(0, 10, 501)
    assert_allclose(dvm.solve(model, ts).ys[:, 0], np.cos(ts), atol=3e-6)


def test_a_deep_trough():
    x = dvm.solve(LOTKA_VOLTERRA, np.linspace(0, 10, 20001), solver="tsit5").ys[:, 0]
    assert float(x.min()) == pytest.approx(1.70e-16, rel=2e-3, abs=0)


@pytest.mark.parametrize("start", [0, 1e-200, 1])
@pytest.mark.parametrize("help", [{"jumps": [50.01, 50]}, {"max_step": 0.005}])
def test_a_short_pulse(start, help):
    model = single(lambda t, y: jnp.where((t >= 50) & (t < 50.01), 100.0, 0.0), start)
    gain = dvm.solve(model, [0, 100], solver="tsit5", **help).ys[-1, 0] - start
    assert_allclose(gain, 1, rtol=1e-10 if "jumps" in help else 3e-4)


@pytest.mark.parametrize("precise", [True, False])
@pytest.mark.parametrize(("start", "tau"), [(0, 1e-11), (1.7e9, 10)])
def test_extreme_times(start, tau, precise):
    model = single(lambda t, y, tau: -y / tau, positive=False, tau=tau)
    with jax.enable_x64(precise):
        ys = dvm.solve(model, [start, start + tau], solver="tsit5").ys
    assert ys.dtype == (np.float64 if precise else np.float32)
    assert_allclose(ys[-1, 0], np.exp(-1), rtol=1e-5)


def test_a_state_can_run_out_and_rest_at_zero():
    ys = dvm.solve(single(lambda t, y: -jnp.sqrt(y)), [0, 1.9, 3], solver="tsit5").ys[:, 0]
    assert_allclose(ys, [1, 0.0025, 0], rtol=1e-4, atol=1e-20)


@pytest.mark.parametrize("positive", [True, False])
def test_a_blow_up_fails_soon_with_a_remedy(positive):
    solution = dvm.solve(single(lambda t, y: y**2, positive=positive), [0, 0.5, 1.001, 2])
    assert solution.status == dvm.Status.BLOW_UP and solution.stats["steps"] < 1000
    assert "Check the equations" in solution.message
    assert_allclose(solution.ys[:, 0], [1, 2, np.nan, np.nan], rtol=1e-5)


def test_a_broken_promise_is_reported():
    solution = dvm.solve(single(lambda t, y: -1.0), [0, 0.5, 2], solver="tsit5")
    assert solution.status == dvm.Status.NEGATIVE and "positive=False" in solution.message
    assert_allclose(solution.ys[:, 0], [1, 0.5, np.nan])


def test_each_lane_has_its_own_status():
    def run(k, s, c, ts, max_steps):
        return dvm.solve(TROUBLED.replace(k=k, s=s, c=c), ts, max_steps=max_steps)

    lanes = np.array([[1, 1e7, 1, 1, 1, 1], [1, 1, -1, 1, 1, 1], [1, 1, 1, -1, 1, 1]], float)
    ts = np.array([[0, 50.0]] * 5 + [[50, 0]])
    solution = jax.jit(jax.vmap(run))(*lanes, ts, np.array([1000] * 4 + [3, 1000]))
    assert solution.status.tolist() == [0, 0, 3, 2, 1, 5]
    assert solution.stats["stiff"].tolist() == [False, True, False, False, False, False]
    assert_allclose(solution.ys[:, -1, 0], [1, 1] + [np.nan] * 4, rtol=1e-5)


def test_new_numbers_need_no_compilation(compilations):
    dvm.solve(ROSENZWEIG, np.linspace(0, 1, 7), solver="tsit5")
    assert compilations
    compilations.clear()
    changed = ROSENZWEIG.replace(K=3, prey=0)
    dvm.solve(changed, np.arange(7), solver="tsit5", rtol=1e-9, max_steps=99, max_step=1)
    assert not compilations


def test_a_changed_global_variable_is_never_stale():
    rates = np.array([1.0])
    model = dvm.Model(lambda t, y, p: -y * rates.copy(), {"y": 1})
    for rates[0] in (1.0, 2.0):
        assert_allclose(dvm.solve(model, [0, 1], solver="tsit5").ys[-1], np.exp(-rates), rtol=1e-6)


def test_agrees_with_scipy_and_diffrax():
    model, ts = ROSENZWEIG.replace(K=5), np.linspace(0, 100, 7)
    ours = dvm.solve(model, ts, solver="tsit5", **TIGHT).ys
    scipy = solve_ivp(scipy_rates(model), (0, 100), [1, 0.5], "DOP853", ts, rtol=1e-12, atol=1e-15)
    assert_allclose(ours, scipy.y.T, rtol=1e-8)
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        peer = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: jnp.stack(model.function(t, y, model.params))),
            diffrax.Tsit5(),
            0,
            100,
            None,
            jnp.array([1, 0.5]),
            saveat=diffrax.SaveAt(ts=ts),
            stepsize_controller=diffrax.PIDController(rtol=1e-12, atol=1e-15),
            max_steps=50_000,
        )
    assert_allclose(ours, peer.ys, rtol=1e-8)


@pytest.mark.parametrize(
    ("ts", "options", "message"),
    [
        ([0, 2, 1], {}, "1 follows 2. Sort"),
        ([0, np.nan], {}, "finite"),
        ([], {}, "must list the times"),
        (10, {}, "must list the times"),
        (["a", "b"], {}, "plain numbers"),
        ([0, 1], {"solver": "Tsit"}, "Did you mean 'tsit5'"),
        ([0, 1], {"solver": "rk4"}, "max_step"),
        ([0, 1], {"rtol": 0}, "rtol"),
        ([0, 1], {"atol": -1}, "atol"),
        ([0, 1], {"max_step": np.nan}, "max_step"),
    ],
)
def test_bad_settings(ts, options, message):
    with pytest.raises(dvm.InputError, match=message):
        dvm.solve(LOGISTIC, ts, **options)
