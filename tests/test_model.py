import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from zoo import LOGISTIC, ROSENZWEIG

import jaxdvm as dvm


def test_keeps_the_order_given_and_is_immutable():
    richer = ROSENZWEIG.replace(K=4, prey=0.2)
    assert list(richer.params) == ["a", "h", "e", "m", "K", "r"]
    assert (richer.params["K"], richer.states["prey"], ROSENZWEIG.params["K"]) == (4, 0.2, 2)
    with pytest.raises(TypeError):
        richer.params["K"] = 1
    with pytest.raises(AttributeError):
        richer.period = 1


@given(st.floats(0, 1e300), st.floats(-1e300, 1e300))
def test_is_a_pytree_of_its_numbers(n, r):
    leaves, structure = jax.tree.flatten(LOGISTIC.replace(n=n, r=r))
    assert leaves == [n, r, 2]
    assert structure == jax.tree.structure(LOGISTIC)
    assert jax.tree.unflatten(structure, leaves).params == {"r": r, "K": 2}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"ey": 2}, "inducible-defence has no parameter 'ey'. Did you mean 'Ey'"),
        ({"Ey": np.nan}, "Ey is nan"),
        ({"Fy": 1.5}, "Fy = 1.5 is out of range.*≥ 0 and ≤ 1"),
        ({"u": 0}, "out of range"),
        ({"x": -1}, "out of range"),
        ({"Ey": [1, 2]}, "one number"),
        ({"Ey": "2"}, "one number"),
        ({"Ey": None}, "one number"),
    ],
)
def test_refuses_bad_values(values, message):
    with pytest.raises(ValueError, match=message):
        dvm.models.inducible_defence(**values)


def test_a_finite_difference_may_straddle_a_bound_but_a_result_may_not():
    model = dvm.models.inducible_defence(Ey=1 - 1e-6)
    with pytest.raises(dvm.InputError, match="out of range"):
        dvm.simulate(model, [0, 1])


@pytest.mark.parametrize(
    ("states", "params", "options", "message"),
    [
        ({}, {}, {}, "states must map"),
        ([1.0], {}, {}, "states must map"),
        ({"a": 1}, {"a": 1}, {}, "both a state and a parameter"),
        ({"a": -1}, {}, {}, "positive=False"),
        ({"a": 1}, {}, {"period": 0}, "period is 0"),
        ({"a": 1}, {}, {"positive": False, "per_capita": True}, "positive model"),
    ],
)
def test_refuses_a_bad_definition(states, params, options, message):
    with pytest.raises(dvm.InputError, match=message):
        dvm.Model(LOGISTIC.function, states, params, **options)


def test_seasonal_follows_its_formula(double):
    model = dvm.seasonal(LOGISTIC, period=10, r=0.5)
    assert (model.period, model.params["r_amplitude"], model.params["r_phase"]) == (10, 0.5, 0)
    rate = model.function(3.0, np.array([1.0]), model.replace(r_phase=0.7).params)
    np.testing.assert_allclose(rate, 0.5 * (1 + 0.5 * np.sin(0.6 * np.pi + 0.7)))


def test_seasons_nest_only_if_their_periods_fit():
    daily = dvm.seasonal(LOGISTIC, period=1, r=0.5)
    assert dvm.seasonal(daily, K=0.1).period == 365
    for mistake, message in (({"period": 2.5, "K": 0.1}, "multiple"), ({"r": 0.1}, "already")):
        with pytest.raises(dvm.InputError, match=message):
            dvm.seasonal(daily, **mistake)


def test_pickles():
    model = dvm.models.seasonal_food_chain(K=2)
    assert jax.tree.flatten(pickle.loads(pickle.dumps(model))) == jax.tree.flatten(model)


def test_using_the_package_changes_no_setting_and_loads_no_plotting():
    code = (
        "import sys, jax, jaxdvm as dvm; before = dict(jax.config.values);"
        "dvm.solve, dvm.scan, dvm.simulate, dvm.equilibria, dvm.models;"
        "assert dict(jax.config.values) == before;"
        "assert not {'matplotlib', 'dask'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
