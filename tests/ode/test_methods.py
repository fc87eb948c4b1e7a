from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest

import jaxdvm as dvm
from jaxdvm.ode.blocks import horner
from jaxdvm.ode.field import begin
from jaxdvm.ode.methods import METHODS, RungeKutta
from jaxdvm.ode.system import compile_model

EXPLICIT = [name for name, method in METHODS.items() if isinstance(method, RungeKutta)]
THETAS = (0.1, 0.3, 0.5, 0.7, 0.9)


@cache
def trees(order):
    """Butcher's rooted trees, each the sorted tuple of its root's subtrees."""
    if order == 1:
        return {()}
    splits = ((a, b) for n in range(1, order) for a in trees(n) for b in trees(order - n))
    return {tuple(sorted((*trunk, branch))) for trunk, branch in splits}


def weigh(tree, a):
    """The tree's elementary weights, its density and its order."""
    weights, density, order = np.ones(len(a)), 1, 1
    for branch in tree:
        w, d, n = weigh(branch, a)
        weights, density, order = weights * (a @ w), density * d, order + n
    return weights, density * order, order


def defects(method, b, order, theta=1.0):
    size = len(method.a) + 1
    a = np.array([np.pad(row, (0, size - len(row))) for row in [[], *method.a]])
    b = np.pad(b, (0, size - len(b)))
    return [b @ w - theta**order / density for w, density, _ in (weigh(t, a) for t in trees(order))]


def test_the_trees_are_all_there():
    assert [len(trees(order)) for order in range(1, 9)] == [1, 1, 2, 4, 9, 20, 48, 115]


@pytest.mark.parametrize("name", EXPLICIT)
def test_order_conditions(name):
    method = METHODS[name]
    b = method.a[method.stages - 2]
    for order in range(1, method.order + 1):
        np.testing.assert_allclose(defects(method, b, order), 0, atol=1e-12)
    assert np.abs(defects(method, b, method.order + 1)).max() > 1e-7
    for theta in (0.2, 0.7, 1.0):
        dense = sum(theta ** (j + 1) * np.array(row) for j, row in enumerate(method.dense))
        for order in range(1, method.dense_order + 1):
            np.testing.assert_allclose(defects(method, dense, order, theta), 0, atol=1e-10)
    for row in (method.errors or [])[:1]:
        for order in range(1, 5):
            np.testing.assert_allclose(defects(method, row, order, theta=0), 0, atol=1e-12)


def one_step(method, function, start, h):
    system, y0, params = compile_model(dvm.Model(function, {"y": start}, positive=False))
    field, z = begin(system, params, y0)
    t = jnp.zeros(())
    return method.step(field, t, z, field(t, z), jnp.asarray(h, float))


@pytest.mark.parametrize("name", METHODS)
def test_measured_order(name, double):
    """On y' = y·cos(t + 1), whose solution from 1 is exp(sin(t + 1) − sin 1)."""
    method = METHODS[name]
    steps = np.geomspace(*{4: (0.01, 0.04), 5: (0.15, 0.4), 8: (0.2, 0.5)}[method.order], 4)
    errors = []
    for h in steps:
        trial = one_step(method, lambda t, y, p: y * jnp.cos(t + 1), 1.0, h)
        inside = [horner(trial.polynomial(), theta).parts[0] for theta in THETAS]
        exact = np.exp(np.sin(h * np.array([1, *THETAS]) + 1) - np.sin(1))
        off = np.abs(np.array([trial.z.parts[0], *inside]) - exact)
        errors.append([off[0], off[1:].max()])
    measured = np.polyfit(np.log(steps), np.log(errors), 1)[0] - 1
    assert (measured > np.array([method.order, method.dense_order]) - 0.3).all()


def test_the_stiff_method_is_l_stable(double):
    gains = [
        abs(float(one_step(METHODS["rodas4"], lambda t, y, p: -y, 1.0, h).z.parts[0]))
        for h in (0.1, 1, 10, 1e3, 1e10)
    ]
    assert max(gains) < 1 and gains[-1] < 1e-8
