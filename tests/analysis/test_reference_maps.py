"""Against grids that were classified by a separate program, where those are at hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from zoo import regimes

import jaxdvm as dvm
from jaxdvm.models._catalogue import BUILT_IN

MAPS = Path(__file__).resolve().parents[3] / "shared" / "reference" / "maps"


@pytest.mark.skipif(not MAPS.is_dir(), reason="the reference maps are not here")
@pytest.mark.filterwarnings("ignore::jaxdvm.errors.ResultWarning")
@pytest.mark.parametrize(
    ("name", "precision"),
    [
        ("inducible-defence_Ey_Mx", "double"),
        ("inducible-defence_Ey_Mx", "single"),
        ("inducible-defence_Fy_R", "double"),
        ("thermal-refuge_B_N", "double"),
        ("food-chain_K_m1", "double"),
    ],
)
def test_reference_map(name, precision):
    table = pd.read_csv(MAPS / f"{name}.csv", dtype={"extinct": object}).fillna({"extinct": ""})
    model = BUILT_IN[name.split("_")[0]]()
    axes = {axis: table[axis].unique() for axis in table.columns[:2]}
    result = dvm.scan(model, axes, extinct_below=table["extinct_below"][0], precision=precision)
    states = np.array(list(model.states))
    extinct = [" ".join(states[row]) for row in result["extinct"].values.reshape(len(table), -1)]
    clear, regime = table["regime"] != "unclear", np.array(regimes(result))
    agree = (table["regime"] == regime) & (table["extinct"] == extinct)
    assert agree[clear].mean() >= 0.99
    assert (~agree & (regime != "undecided"))[clear].mean() <= 0.003
    np.testing.assert_allclose(
        result["period"].values.ravel()[agree], table["period"][agree], rtol=0.01
    )
    for state in states:
        for extreme in ("minimum", "maximum"):
            ours = result[extreme].sel(state=state).values.ravel()
            np.testing.assert_allclose(ours[agree], table[f"{state}_{extreme}"][agree], rtol=0.01)
