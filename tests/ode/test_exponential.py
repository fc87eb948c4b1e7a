import jax
import numpy as np

from jaxdvm.ode.exponential import exp


def test_agrees_with_numpy_over_its_range(double):
    x = np.concatenate([np.linspace(-707, 709, 100_001), np.linspace(-1, 1, 10_001)])
    np.testing.assert_allclose(jax.jit(exp)(x), np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(jax.grad(exp)(2.0), np.exp(2), rtol=1e-15)


def test_ends(double):
    x = np.array([0, -1e30, -np.inf, 1e3, np.inf, np.nan])
    np.testing.assert_array_equal(jax.jit(exp)(x), [1, 0, 0, np.inf, np.inf, np.nan])
