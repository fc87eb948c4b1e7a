from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from zoo import ROSENZWEIG

import jaxdvm as dvm
from jaxdvm.io.atomic import replacing
from jaxdvm.io.results import read_result, write_result


@pytest.fixture(scope="module")
def result():
    return dvm.scan(ROSENZWEIG, {"K": [0.5, 2, 4], "m": [0.4, 0.5]})


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "map.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half of the n")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_netcdf_comes_back_whole(result, tmp_path):
    write_result(result, tmp_path / "MAP.NC")
    xr.testing.assert_identical(read_result(tmp_path / "MAP.NC"), result)


def test_format_1_still_opens():
    stored = read_result(Path(__file__).with_name("format1.nc"))
    assert stored["regime"].values.tolist() == [[1, 1], [0, 0]] and stored["extinct"].dtype == bool
    assert dvm.plot(stored).axes[0].get_xlabel().endswith("Ey")


def test_csv_has_a_row_per_cell(result, tmp_path):
    write_result(result, tmp_path / "map.csv")
    table = pd.read_csv(tmp_path / "map.csv").set_index(["K", "m"])
    assert len(table) == 6 and table.loc[(4, 0.5), "regime"] == "cycle"
    assert table.loc[(0.5, 0.4), ["predator_extinct", "prey_maximum"]].tolist() == [True, 0.5]


def test_names_stay_text_in_a_spreadsheet(result, tmp_path):
    write_result(result.rename(K="=1+1").assign_coords(state=["@a", "β"]), tmp_path / "map.csv")
    columns = pd.read_csv(tmp_path / "map.csv", encoding="utf-8-sig").columns
    assert {"'=1+1", "'@a_minimum", "β_minimum"} <= set(columns)


def test_other_files_are_refused(result, tmp_path):
    path = tmp_path / "map.nc"
    write_result(result, path)
    whole = path.read_bytes()
    for content in (b"", b"K,m\n1,2\n", b"CDF\x01\x00", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(dvm.InputError, match="damaged"):
            read_result(path)
    for other, message in (
        (result.drop_attrs(), "not a result"),
        (result.assign_attrs(jaxdvm_format=2), "Upgrade"),
    ):
        write_result(other, path)
        with pytest.raises(dvm.InputError, match=message):
            read_result(path)
