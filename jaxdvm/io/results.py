"""Results as NetCDF, which keeps everything, or as CSV, for a spreadsheet."""

from pathlib import Path

import pandas as pd
import xarray as xr

from jaxdvm.errors import InputError
from jaxdvm.io.atomic import replacing

FORMAT = 1  # raised when a stored result would need converting
SUFFIXES = (".nc", ".csv")


def write_result(result: xr.Dataset, path: Path) -> None:
    with replacing(path) as draft:
        if path.suffix.lower() == ".nc":
            # HDF5 can crash on a full disk, so the bytes are written by Python.
            draft.write_bytes(result.to_netcdf(engine="h5netcdf"))
        else:
            table = as_table(result).rename(columns=_as_text)
            # Without a byte-order mark, Excel reads other letters as a legacy code page.
            plain = all(name.isascii() for name in table.columns)
            table.to_csv(draft, index=False, encoding="utf-8" if plain else "utf-8-sig")


def read_result(path: Path) -> xr.Dataset:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give a NetCDF file written by --out.")
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path} lacks the labels that a figure needs. Save as .nc with --out.")
    try:
        with path.open("rb") as file:
            classic = file.read(3) == b"CDF"
        engine = "scipy" if classic else "h5netcdf"
        result = xr.load_dataset(path, engine=engine, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, TypeError, KeyError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a NetCDF file, or is damaged. Write it again with --out."
        ) from error
    if "jaxdvm_format" not in result.attrs:
        raise InputError(f"{path} is not a result of jaxdvm. Give a file written by --out.")
    if result.attrs["jaxdvm_format"] > FORMAT:
        raise InputError(f"{path} was written by a later version. Upgrade jaxdvm to open it.")
    return result


def as_table(result: xr.Dataset) -> pd.DataFrame:
    """One row per cell or time, with codes as words and a column per state."""
    dimensions = [name for name in result.coords if name != "state"]
    template = xr.Dataset(coords={name: result[name] for name in dimensions})
    columns = []
    for name, variable in {**template.coords, **result.data_vars}.items():
        if "state" in variable.dims:
            columns += [(f"{s}_{name}", variable.sel(state=s)) for s in result["state"].values]
        else:
            columns.append((str(name), variable))
    series = []
    for name, variable in columns:
        values = variable.broadcast_like(template).transpose(*dimensions).values.ravel()
        if "flag_meanings" in variable.attrs:
            values = pd.Categorical.from_codes(values, variable.attrs["flag_meanings"].split())
        series.append(pd.Series(values, name=name))
    return pd.concat(series, axis=1)


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a user's name as a formula."""
    return f"'{name}" if name.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else name
