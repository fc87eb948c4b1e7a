"""`equilibria`: the steady states of a model, as a pure function."""

import itertools
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdvm.errors import InputError
from jaxdvm.model import Model, check_model, is_traced
from jaxdvm.ode.system import Kind, System, compile_model
from jaxdvm.stability import roots
from jaxdvm.stability.spectrum import ROUNDING, linearised

_SHIFTS = np.array([0.0, 0.0, -6, 6, -12, 12, -20, 20])  # of each search's centre, in e-folds
_SLOTS = 8  # for one search
_MOST_PER_FACE = 24
_MOST_STATES_FOR_ALL_FACES = 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Equilibria:
    """One row per equilibrium: interior ones first, then by increasing first state.

    Under `jit` or `vmap` the number of rows is fixed, and the spare ones are NaN.

    Attributes:
        states: Of shape (rows, states).
        eigenvalues: Of the Jacobian, by decreasing real part. NaN where it does not exist.
        stable: All real parts are negative.
        interior: No state is zero. Always true if the model is not positive.
        found: The row holds an equilibrium.
        continuum: The model also has equilibria that form a line or surface, as when a total
            is conserved. They are not listed.
    """

    states: Array
    eigenvalues: Array
    stable: Array
    interior: Array
    found: Array
    continuum: Array

    def __len__(self) -> int:
        return self.found.shape[-1]


def equilibria(model: Model) -> Equilibria:
    """Search for every equilibrium, boundary ones included, with its local stability.

    Works under `jax.jit`, `vmap`, `grad` and `jacfwd`, in JAX's present precision.

    >>> logistic = Model(lambda t, y, p: y * (1 - y / p["K"]), {"n": 0.1}, {"K": 2.0})
    >>> found = equilibria(logistic)
    >>> found.states.round(4).tolist(), found.stable.tolist()
    ([[2.0], [0.0]], [True, False])
    """
    check_model(model)
    system, y0, params = compile_model(model)
    if system.uses_time:
        raise InputError(
            f"{model.name} depends on time, so it has no equilibria. "
            "Use the model without its forcing, or scan it for cycles."
        )
    result = _equilibria(system, y0, params)
    if is_traced(result.found):
        return result
    count = int(np.sum(result.found))
    return jax.tree.map(lambda rows: rows[:count] if rows.ndim else rows, result)


def _faces(system: System) -> np.ndarray:
    """Which states are present, with one column per combination to search."""
    if not system.positive:
        return np.ones((system.size, 1), bool)
    if system.size <= _MOST_STATES_FOR_ALL_FACES:
        return np.array(list(itertools.product([True, False], repeat=system.size))).T
    none, each = np.zeros((system.size, 1), bool), np.eye(system.size, dtype=bool)
    return np.hstack([~none, ~each, each, none])


@partial(jax.jit, static_argnums=0)
def _equilibria(system: System, y0: Array, params: Array) -> Equilibria:
    size = lax.stop_gradient(roots.typical_size(y0))
    z, present, continuum = _search(system, *lax.stop_gradient((y0, params)), size)
    found = ~jnp.isnan(z).any(0)
    # Spare rows are worked on as copies of the start, so that no NaN reaches a derivative.
    z = jnp.where(
        found[None], z, roots.to_coordinates(system, lax.stop_gradient(y0), size)[:, None]
    )
    lanes, sizes = _repeat(params, len(found)), _repeat(size, len(found))
    function = partial(
        roots.residual, system, system.prepare(lanes), system.split(present), system.split(sizes)
    )
    # Newton steps from a root leave it in place, and carry its implicit derivatives.
    for _ in range(2):
        step = roots.newton_step(function, system.split(z))
        z += jnp.where(found[None], step.join(), 0)
    y = roots.to_states(system, z, present, sizes)

    matrices = jnp.moveaxis(linearised(system, (y, lanes))[1], -1, 0)
    exists = found & jnp.isfinite(matrices).all((1, 2))
    stand_in = jnp.diag(jnp.arange(system.size, dtype=y.dtype))[None]
    values = jnp.linalg.eigvals(jnp.where(exists[:, None, None], matrices, stand_in))
    order = jnp.lexsort(lax.stop_gradient((-values.imag, -values.real)))
    values = jnp.where(exists[:, None], jnp.take_along_axis(values, order, 1), jnp.nan)
    margin = ROUNDING * float(np.finfo(y.dtype).eps) * jnp.abs(values).max(1)
    return Equilibria(
        states=jnp.where(found[:, None], y.T, jnp.nan),
        eigenvalues=values,
        stable=values[:, 0].real < -margin,
        interior=found & present.all(0),
        found=found,
        continuum=continuum,
    )


def _search(system: System, y0: Array, params: Array, size: Array) -> tuple[Array, Array, Array]:
    """The distinct roots on all faces as columns, the states present in each, and `continuum`."""
    faces = _faces(system)
    searches, count = len(_SHIFTS), faces.shape[1] * len(_SHIFTS)
    scatter = np.random.default_rng(1).normal(size=(system.size, searches)) * (
        np.arange(searches) > 0
    )
    offsets = np.tile(_SHIFTS + scatter, faces.shape[1]).astype(system.dtype)
    centres = roots.to_coordinates(system, y0, size)[:, None] + offsets
    present = jnp.asarray(np.repeat(faces, searches, axis=1))
    starts = roots.plan_starts(system.size, 1)
    result = roots.search(
        system, _repeat(params, count), present, centres[None], _repeat(size, count), starts, _SLOTS
    )

    def balanced(z: Array) -> Array:
        """Whether nothing flows into the absent states."""
        y = roots.to_states(system, z, present, _repeat(size, count))
        rates = system.derivative(
            jnp.zeros(count, z.dtype), system.split(y), _repeat(params, count)
        )
        return (present | system.is_kind(Kind.LOG)[:, None] | (rates.join() == 0)).all(0)

    points = jnp.where(jax.vmap(balanced)(result.points)[:, None], result.points, jnp.nan)
    by_face = points.transpose(2, 0, 1).reshape(faces.shape[1], -1, system.size)
    z = jax.vmap(_distinct)(by_face).reshape(-1, system.size).T
    present_in = jnp.asarray(np.repeat(faces, _MOST_PER_FACE, axis=1))
    first = jnp.where(present_in[0], z[0], -jnp.inf)
    order = jnp.lexsort((first, -present_in.sum(0), jnp.isnan(z[0])))
    order = order[: _MOST_PER_FACE + 2 * (faces.shape[1] - 1)]
    # On a face with an inflow, singular zeros of the present states alone are not equilibria.
    closed = (present | system.is_kind(Kind.LOG)[:, None]).all(0)
    return z[:, order], present_in[:, order], (result.continuum & closed).any()


def _distinct(points: Array) -> Array:
    near = jnp.abs(points[:, None] - points[None]).sum(-1) < roots.SAME_ROOT * roots.tolerance(
        points.dtype
    )
    keep = ~jnp.isnan(points[:, 0]) & ~jnp.tril(near, -1).any(1)
    order = jnp.argsort(~keep, stable=True)[:_MOST_PER_FACE]
    return jnp.where(keep[order, None], points[order], jnp.nan)


def _repeat(values: Array, lanes: int) -> Array:
    return jnp.broadcast_to(values[:, None], (len(values), lanes))
