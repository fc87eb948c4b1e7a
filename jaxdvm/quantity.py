"""A state or parameter together with what it means."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxdvm.errors import InputError


@dataclass(frozen=True)
class Quantity:
    """A number with the facts that help, axis labels and files need.

    Give it to `Model` in place of a plain number::

        params={"K": Quantity(2.0, "carrying capacity", "mg C/L", above=0)}

    `at_least`, `above` and `at_most` bound the valid values. `source` says where the
    value comes from. The unit of a pure number is "1".
    """

    value: float
    meaning: str = ""
    unit: str = ""
    _: KW_ONLY
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    source: str = ""


def valid_range(quantity: Quantity) -> str:
    """The bounds as text, such as "≥ 0, ≤ 1"."""
    bounds = ((">", quantity.above), ("≥", quantity.at_least), ("≤", quantity.at_most))
    return ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None) or "any"


def check_range(name: str, quantity: Quantity, values: ArrayLike, slack: float = 0.0) -> None:
    """Refuse values that are not finite, or past an inclusive bound by more than `slack` of it."""
    numbers = np.asarray(values, dtype=float).ravel()
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} is {numbers[~np.isfinite(numbers)][0]}. Give a finite number.")
    outside = np.zeros(numbers.shape, dtype=bool)
    if quantity.above is not None:
        outside |= numbers <= quantity.above
    if quantity.at_least is not None:
        outside |= numbers < quantity.at_least - slack * abs(quantity.at_least)
    if quantity.at_most is not None:
        outside |= numbers > quantity.at_most + slack * abs(quantity.at_most)
    if outside.any():
        meaning = f" ({quantity.meaning})" if quantity.meaning else ""
        raise InputError(
            f"{name} = {numbers[outside][0]:.12g} is out of range{meaning}. "
            f"Give a value {valid_range(quantity).replace(', ', ' and ')}."
        )
