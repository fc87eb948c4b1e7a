"""The built-in models under the names that the command line and files use."""

from collections.abc import Callable

from jaxdvm.model import Model
from jaxdvm.models.ramos_jiliberto_2000 import thermal_refuge, thermal_refuge_dimensional
from jaxdvm.models.ramos_jiliberto_2007 import inducible_defence
from jaxdvm.models.samanta_2015 import food_chain, seasonal_food_chain

BUILT_IN: dict[str, Callable[..., Model]] = {
    build().name: build
    for build in (
        thermal_refuge,
        thermal_refuge_dimensional,
        inducible_defence,
        food_chain,
        seasonal_food_chain,
    )
}


def is_built_in(model: Model) -> bool:
    """Whether the model's name and numbers are enough to rebuild it."""
    if model.name not in BUILT_IN:
        return False
    original = BUILT_IN[model.name]()
    return (model.function, model.per_capita, list(model.quantities)) == (
        original.function,
        original.per_capita,
        list(original.quantities),
    )
