import jax
import numpy as np
import pytest

from jaxdvm.ode.elementary import cos, exp, sin


def test_agrees_with_numpy_over_its_range(double):
    x = np.concatenate([np.linspace(-707, 709, 100_001), np.linspace(-1, 1, 10_001)])
    np.testing.assert_allclose(jax.jit(exp)(x), np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(jax.grad(exp)(2.0), np.exp(2), rtol=1e-15)


def test_ends(double):
    x = np.array([0, -1e30, -np.inf, 1e3, np.inf, np.nan])
    np.testing.assert_array_equal(jax.jit(exp)(x), [1, 0, 0, np.inf, np.inf, np.nan])


@pytest.mark.parametrize(
    ("ours", "exact", "slope"), [(sin, np.sin, np.cos), (cos, np.cos, lambda x: -np.sin(x))]
)
def test_waves(ours, exact, slope, double):
    x = np.concatenate([np.linspace(-1e6, 1e6, 100_001), np.linspace(-7, 7, 10_001), [np.nan]])
    np.testing.assert_allclose(jax.jit(ours)(x), exact(x), rtol=0, atol=1e-15)
    np.testing.assert_allclose(jax.grad(ours)(2.0), slope(2), rtol=1e-15)
