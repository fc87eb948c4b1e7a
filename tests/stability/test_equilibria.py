import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from zoo import CLOSED_NPZ, LORENZ, ROSENZWEIG

import jaxdvm as dvm
from jaxdvm.stability.spectrum import eigenvalues

pytestmark = pytest.mark.usefixtures("double")


@given(st.floats(1.01, 2.99) | st.floats(3.01, 50), st.floats(-9, 7))
def test_rosenzweig_in_any_units(K, log_unit):
    unit = 10**log_unit
    found = dvm.equilibria(ROSENZWEIG.replace(K=K * unit, a=1 / unit))
    assert_allclose(found.states / unit, [[1, 2 * (1 - 1 / K)], [K, 0], [0, 0]], rtol=1e-9)
    assert found.stable.tolist() == [K < 3, False, False]
    assert found.interior.tolist() == [True, False, False]
    assert_allclose(found.eigenvalues[1:], [[K / (1 + K) - 0.5, -1], [1, -0.5]], rtol=1e-8)


def test_the_food_chain():
    found = dvm.equilibria(dvm.models.food_chain())
    assert_allclose(found.states[0], [2.44215286, 0.70710678, 0.15128384, 0.4053813], rtol=1e-7)
    assert_allclose(found.states[1:], [[0.3, 1.0125, 0, 0], [3, 0, 0, 0], [0, 0, 0, 0]], rtol=1e-9)
    assert found.stable.tolist() == [True, False, False, False] and not found.continuum
    for K, count in ((0.29, 2), (0.31, 3), (0.8076, 3), (0.8077, 4)):
        assert len(dvm.equilibria(dvm.models.food_chain(K=K))) == count


def test_three_equilibria_between_the_thermal_refuges_folds():
    """AUTO puts the folds at B = 8.7286025 and 11.247481."""
    counts = [
        int(dvm.equilibria(dvm.models.thermal_refuge(B=B)).interior.sum())
        for B in (8.72, 8.74, 10, 11.24, 11.26)
    ]
    assert counts == [1, 3, 3, 3, 1]


def test_lorenz():
    found, arm = dvm.equilibria(LORENZ), np.sqrt(72)
    assert_allclose(found.states, [[-arm, -arm, 27], [0, 0, 0], [arm, arm, 27]], atol=1e-9)
    assert_allclose(found.eigenvalues[1, 0], (np.sqrt(1201) - 11) / 2)


def test_under_jit_vmap_and_grad():
    def interior(K):
        found = dvm.equilibria(ROSENZWEIG.replace(K=K))
        return jnp.stack([found.states[0, 1], found.eigenvalues[0, 0].real])

    K = np.array([2.0, 4.0])  # predators are 2·(1 − 1/K), and the real part is (1 − 3/K)/4
    slopes = jax.jit(jax.vmap(jax.jacrev(interior)))(K)
    assert_allclose(slopes, np.column_stack([2 / K**2, 0.75 / K**2]), rtol=1e-8)


def test_a_conserved_total_is_reported():
    found = dvm.equilibria(CLOSED_NPZ)
    assert found.continuum and not found.interior.any()


def test_a_forced_model_is_refused():
    with pytest.raises(dvm.InputError, match="depends on time"):
        dvm.equilibria(dvm.models.seasonal_food_chain())


@given(st.lists(st.integers(-50, 50), min_size=4, max_size=4))
def test_closed_form_eigenvalues(entries):
    matrix = np.reshape(entries, (2, 2)) / 7
    with np.errstate(all="ignore"):
        ours = eigenvalues(matrix[..., None])[:, 0]
    assert_allclose(np.poly(ours), np.poly(matrix), atol=1e-12)
