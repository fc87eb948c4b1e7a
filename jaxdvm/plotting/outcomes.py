"""Name and colour the outcomes of a scan: each regime, with its extinctions or its rival."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxdvm.codes import Regime
from jaxdvm.plotting import style

_FIXED = {
    "equilibrium": style.BLUE,
    "cycle": style.ORANGE,
    "cycle, beside a stable equilibrium": style.YELLOW,
    "irregular": style.VERMILION,
    "all extinct": style.BLACK,
    "undecided": style.GREY,
    "failed": "#777777",
}
# The rest of Okabe and Ito's colours, then the most distinct of Paul Tol's.
_SPARE = (style.SKY, style.GREEN, style.PURPLE, "#332288", "#882255", "#999933", "#CCEEFF")
_OTHER = "other outcomes", "#FFFFFF"


class Outcomes(NamedTuple):
    codes: xr.DataArray  # each cell's position in the two lists
    names: list[str]
    colours: list[str]


def outcomes_of(scan: xr.Dataset) -> Outcomes:
    regime = scan["regime"]
    states = [str(name) for name in scan["state"].values] if "extinct" in scan else []
    stable = scan.get("stable_equilibria", 0 * regime).clip(0, 2)
    facts = [regime, stable, *(scan["extinct"].sel(state=name) for name in states)]
    table = np.stack(
        [fact.transpose(*regime.dims).values.astype(np.int8).ravel() for fact in facts], 1
    )
    # Each row as one string of bytes, which sorts far faster than rows do.
    _, first, inverse = np.unique(
        table.view(f"V{len(facts)}"), return_index=True, return_inverse=True
    )
    kinds = table[first]
    order = np.lexsort((kinds[:, 0], kinds[:, 2:].sum(1), kinds[:, 0] >= Regime.UNDECIDED))
    described = [_describe(kind, states) for kind in kinds]

    spare, colours = iter(_SPARE), {}
    for kind in order:
        name = described[kind]
        if name not in colours:
            colour = _FIXED.get(name) or next(spare, None)
            described[kind], colour = (name, colour) if colour else _OTHER
            colours[described[kind]] = colour
    names = list(colours)
    index = np.array([names.index(name) for name in described], np.int8)[inverse]
    return Outcomes(regime.copy(data=index.reshape(regime.shape)), names, list(colours.values()))


def _describe(kind: np.ndarray, states: list[str]) -> str:
    regime, stable = Regime(kind[0]), kind[1]
    name = regime.name.lower()
    extinct = [state for state, gone in zip(states, kind[2:], strict=True) if gone]
    if regime >= Regime.UNDECIDED:
        return name
    if len(extinct) == len(states) > 1:
        return "all extinct"
    if extinct:
        lost = ", ".join(extinct) if len(extinct) <= 4 else f"{len(extinct)} states"
        return f"{name}, {lost} extinct"
    if regime is Regime.EQUILIBRIUM:
        return name if stable < 2 else "one of several stable equilibria"
    return f"{name}, beside a stable equilibrium" if stable else name
