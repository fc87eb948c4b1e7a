import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from zoo import LOGISTIC, logistic

import jaxdvm as dvm

pytestmark = pytest.mark.usefixtures("double")
TS = np.linspace(0, 3, 4)


def curve(n, r, K, solver="tsit5", ts=TS):
    return dvm.solve(LOGISTIC.replace(n=n, r=r, K=K), ts, solver=solver, rtol=1e-8).ys[:, 0]


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_both_modes_are_exact_even_at_rest_and_at_zero(mode):
    def jacobian(function):
        return jax.jit(jax.vmap(mode(function, argnums=(0, 1, 2)), (0, None, None)))

    starts = np.array([0.1, 2.0, 0.0])
    exact = jacobian(lambda *numbers: logistic(TS, *numbers))(starts, 1.0, 2.0)
    assert_allclose(jacobian(curve)(starts, 1.0, 2.0), exact, rtol=1e-6, atol=1e-8)


def test_a_model_is_its_own_gradient():
    gradient = jax.grad(lambda model: dvm.solve(model, TS, solver="dopri5").ys[-1, 0])(LOGISTIC)
    assert_allclose(gradient.params["K"], jax.grad(logistic, 3)(3.0, 0.1, 1.0, 2.0), rtol=1e-4)


def test_second_derivatives():
    ours = jax.grad(jax.grad(lambda r: curve(0.1, r, 2.0)[-1]))(1.0)
    assert_allclose(ours, jax.hessian(logistic, 2)(3.0, 0.1, 1.0, 2.0), rtol=1e-5)


def test_rejected_steps_leave_no_nan():
    model = dvm.Model(lambda t, y, p: -p["k"] * jnp.sqrt(y), {"y": 1}, {"k": 1}, positive=False)

    def final(k, rtol):
        solution = dvm.solve(model.replace(k=k), [0, 1.9], rtol=rtol)
        return solution.ys[-1, 0], solution.stats["rejected"]

    for rtol, accuracy in ((1e-6, 1e-4), (1e-3, 0.05)):
        (value, rejected), slope = jax.value_and_grad(final, has_aux=True)(1.0, rtol)
        assert_allclose([value, slope], [0.0025, -0.095], rtol=accuracy)
    assert rejected > 0  # the loose run overshoots to the root of a negative number


def test_through_the_stiff_method():
    model = dvm.Model(
        lambda t, y, p: -1e6 * (y - jnp.cos(p["w"] * t)), {"y": 1}, {"w": 1}, positive=False
    )
    slope = jax.grad(lambda w: dvm.solve(model.replace(w=w), [0, 10]).ys[-1, 0])(1.0)
    assert_allclose(slope, -10 * np.sin(10), rtol=1e-4)


def test_times_jumps_and_closed_over_arrays():
    """y decays at rate k[0] until a switch and at k[1] after it."""

    def final(first, switch, last, k):
        model = dvm.Model(lambda t, y, p: -jnp.where(t < switch, k[0], k[1]) * y, {"y": 1})
        return dvm.solve(model, jnp.stack([first, last]), jumps=[switch], solver="tsit5").ys[-1, 0]

    def exact(first, switch, last, k):
        return jnp.exp(-k[0] * (switch - first) - k[1] * (last - switch))

    point = (0.5, 1.0, 2.0, jnp.array([0.3, 1.1]))
    ours, expected = (np.hstack(jax.grad(f, (0, 1, 2, 3))(*point)) for f in (final, exact))
    assert_allclose(ours, expected, rtol=1e-6)


def test_a_failed_lane_spoils_no_gradient():
    def loss(K):
        ys = jax.vmap(lambda r: curve(3.0, r, K))(jnp.array([1.0, -1.0]))  # the second blows up
        return jnp.nansum(ys[:, -1])

    assert_allclose(jax.grad(loss)(2.0), jax.grad(logistic, 3)(3.0, 3.0, 1.0, 2.0), rtol=1e-6)


def test_memory_does_not_grow_with_the_steps():
    def final(r):
        model = LOGISTIC.replace(r=r)
        return dvm.solve(model, [0, 3], solver="rk4", max_step=1e-5, max_steps=10**9).ys[-1, 0]

    compiled = jax.jit(jax.grad(final)).lower(1.0).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 100_000  # for 300,000 steps
    assert_allclose(compiled(1.0), jax.grad(logistic, 2)(3.0, 0.1, 1.0, 2.0), rtol=1e-8)
