"""One step of each integration method."""

import math
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jaxdvm.ode.blocks import Blocks, combine, horner, once
from jaxdvm.ode.field import Field, jacobian
from jaxdvm.ode.linear import can_fuse_elimination, factorise, identity
from jaxdvm.ode.system import Kind, System

Matrix: TypeAlias = list[list[float]]
Norm: TypeAlias = Callable[[Blocks], Array]  # the squared size, in units of the tolerance

_NEAR_STABILITY_LIMIT = 2.0  # of h·|λ|; fifth-order explicit methods turn unstable near 3.3


class Trial(NamedTuple):
    z: Blocks
    rate: Blocks
    error: Callable[[Norm], Array]
    polynomial: Callable[[], list[Blocks]]  # z over the step, in powers of θ from 0 to 1
    is_stiff: Callable[[Norm], Array] | None = None


@dataclass(frozen=True, eq=False)
class RungeKutta:
    """An explicit method. `tableaus.toml` defines the fields."""

    order: int
    dense_order: int
    stages: int
    a: Matrix
    dense: Matrix
    error_order: int = 0
    errors: Matrix | None = None

    def can_fuse(self, system: System) -> bool:
        return system.fusable

    def step(self, field: Field, t: Array, z: Blocks, rate: Blocks, h: Array) -> Trial:
        def extend(rows: Matrix, rates: list[Blocks]) -> tuple[list[Blocks], list[Blocks]]:
            points, rates = [], list(rates)
            for row in rows:
                point = z + combine(row, rates) * h
                # A logarithm is used once, by exp; the step's end and plain states many times.
                last = len(rates) == self.stages - 1
                kinds = field.system.kinds
                points.append(
                    point.map(
                        lambda z, kind, last=last: z if kind is Kind.LOG and not last else once(z),
                        kinds,
                    )
                )
                rates.append(field(t + round(math.fsum(row), 14) * h, points[-1]))
            return points, rates

        points, rates = extend(self.a[: self.stages - 1], [rate])

        def error(norm: Norm) -> Array:
            if self.errors is None:
                return norm(rates[-1] * 0.0)  # zero, unless the step went wrong
            fine, *coarse = (norm(combine(row, rates) * h) for row in self.errors)
            return (
                fine * jnp.where(fine == 0, 0, fine / (fine + coarse[0] / 100)) if coarse else fine
            )

        def polynomial() -> list[Blocks]:
            _, all_rates = extend(self.a[self.stages - 1 :], rates)
            return [z, *once([combine(row, all_rates) * h for row in self.dense])]

        def is_stiff(norm: Norm) -> Array:
            # The last two stages share their time, so they sample the Jacobian's fastest mode.
            change = norm((rates[-1] - rates[-2]) * h)
            return change > _NEAR_STABILITY_LIMIT**2 * norm(points[-1] - points[-2])

        return Trial(points[-1], rates[-1], error, polynomial, is_stiff)


@dataclass(frozen=True, eq=False)
class Rosenbrock:
    """A linearly implicit, stiffly accurate method (Hairer and Wanner, Solving ODEs II, IV.7).

    Stage i solves (1/(γh) − J)·u_i = f(t + times_i·h, z + a_i·u) + (c_i·u)/h + drifts_i·h·∂f/∂t.
    The step ends at the last stage's point plus the last u, which is also the error.
    """

    order: int
    dense_order: int
    error_order: int
    gamma: float
    times: list[float]
    drifts: list[float]
    a: Matrix
    c: Matrix
    dense: Matrix

    def can_fuse(self, system: System) -> bool:
        return can_fuse_elimination(system)

    def step(self, field: Field, t: Array, z: Blocks, rate: Blocks, h: Array) -> Trial:
        _, matrix = jacobian(lambda z: field(t, z), z)
        matrix = jnp.where(jnp.isfinite(matrix), matrix, 0)  # as at the root of an empty state
        scaled = self.gamma * h
        solve = factorise(identity(matrix) - matrix * scaled[None, None]).solve
        drift = rate * 0.0
        if field.system.uses_time:
            _, drift = jax.jvp(lambda t: field(t, z), (t,), (h,))
            drift = drift.where(drift.map(jnp.isfinite), 0)

        point = z
        u = [once(solve((rate + drift * self.drifts[0]) * scaled))]
        for time, weight, a, c in zip(self.times, self.drifts[1:], self.a, self.c, strict=True):
            point = once(z + combine(a, u))
            right = combine([1, weight], [field(t + time * h, point), drift])
            u.append(once(solve(right * scaled + combine(c, u) * self.gamma)))
        end = point + u[-1]
        second, third = (combine(row, u) for row in self.dense)
        polynomial = [z, *once([end - z + second, third - second, third * -1.0])]

        def error(norm: Norm) -> Array:
            # A stiff state can be right at both ends of a huge step and wrong between them,
            # so the interpolant's defect counts too.
            total = norm(u[-1])
            for theta in (0.25, 0.75):
                slope = combine([1, 2 * theta, 3 * theta**2], polynomial[1:])
                defect = field(t + theta * h, horner(polynomial, theta)) * h - slope
                total += norm(solve(defect * self.gamma))
            return total

        return Trial(end, field(t + h, end), error, lambda: polynomial)


Method: TypeAlias = RungeKutta | Rosenbrock

_TABLEAUS = tomllib.loads((files("jaxdvm.ode") / "tableaus.toml").read_text(encoding="utf-8"))
METHODS: dict[str, Method] = {
    name: (Rosenbrock if "gamma" in tableau else RungeKutta)(**tableau)
    for name, tableau in _TABLEAUS.items()
}
EXPLICIT, IMPLICIT = METHODS["tsit5"], METHODS["rodas4"]  # the pair behind solver="auto"
