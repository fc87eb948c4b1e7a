"""The published models. Each function takes the keywords of `Model.replace`."""

from jaxdvm.models.ramos_jiliberto_2000 import (
    thermal_refuge,
    thermal_refuge_dimensional,
    thermal_refuge_scaling,
)
from jaxdvm.models.ramos_jiliberto_2007 import inducible_defence
from jaxdvm.models.samanta_2015 import food_chain, seasonal_food_chain

__all__ = [
    "food_chain",
    "inducible_defence",
    "seasonal_food_chain",
    "thermal_refuge",
    "thermal_refuge_dimensional",
    "thermal_refuge_scaling",
]
