"""Daily records from tidy CSV files."""

from typing import Any

import pandas as pd
import xarray as xr


def read_daily(path: Any, stations: Any = None) -> xr.DataArray:
    """Read a CSV file with columns station, date and one of values."""
    table = pd.read_csv(path, dtype={"station": str}, parse_dates=["date"])
    column = table.columns[2]
    wide = table.pivot(index="date", columns="station", values=column).asfreq("D")
    coords = {"time": wide.index.to_numpy(), "site": wide.columns.to_numpy(dtype=str)}
    attrs = {"units": "mm" if column.endswith("_mm") else "", "variable": column, "reading": "{}"}
    daily = xr.DataArray(wide.to_numpy(), coords, ("time", "site"), attrs=attrs)
    if stations is None:
        return daily
    sites = pd.read_csv(stations, dtype={"station": str}, index_col="station").loc[wide.columns]
    return daily.assign_coords({name: ("site", sites[name].to_numpy()) for name in sites})
