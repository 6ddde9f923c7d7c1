"""Choosing GHCN-Daily stations from ghcnd-inventory.txt, by place and length of record."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...spatial.distances import EARTH_RADIUS_KM
from ..tables.names import choose_variable
from .ghcn import refuse_totals


def read_inventory(path: Path, variable: str | None) -> tuple[str, pd.DataFrame]:
    """The element that `variable` means, and the place and years of each station that has it.

    The columns are those of section VII of the archive's readme.txt.
    """
    lines = [line for line in path.read_text("ascii", "replace").splitlines() if line.strip()]
    present = sorted({line[31:35] for line in lines})
    element = present[choose_variable(present, variable or "PRCP", "GHCN-Daily")]
    refuse_totals(element)
    try:
        rows = [
            (line[:11], float(line[21:30]), float(line[12:20]), int(line[36:40]), int(line[41:45]))
            for line in lines
            if line[31:35] == element
        ]
    except ValueError:
        raise InputError(f"{path} is damaged. Download it again, with --refresh.") from None
    table = pd.DataFrame(rows, columns=["station", "lon", "lat", "first", "last"])
    return element, table.set_index("station")


def _km_from(stations: pd.DataFrame, lon: float, lat: float) -> pd.Series:
    """Great-circle distances, by the haversine formula."""
    east, north = np.radians(stations["lon"] - lon), np.radians(stations["lat"] - lat)
    narrowing = np.cos(np.radians(lat)) * np.cos(np.radians(stations["lat"]))
    haversine = np.sin(north / 2) ** 2 + narrowing * np.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def stations_near(
    inventory: pd.DataFrame,
    lon: float,
    lat: float,
    radius: float,
    min_years: int,
    years: tuple[int, int] | None = None,
) -> pd.DataFrame:
    """Stations within `radius` km whose records span `min_years` of `years`, longest first."""
    first, last = years or (inventory["first"].min(), inventory["last"].max())
    span = inventory["last"].clip(upper=last) - inventory["first"].clip(lower=first) + 1
    table = inventory.assign(years=span, km=_km_from(inventory, lon, lat))
    long = table[table["years"] >= min_years]
    near = long[long["km"] <= radius]
    if near.empty:
        ways = []
        if len(long):
            ways.append(f"the nearest is {np.ceil(long['km'].min()):,.0f} km away (--radius)")
        if (longest := table["years"][table["km"] <= radius].max()) > 0:
            ways.append(f"the longest record within reach spans {longest} years (--min-years)")
        raise InputError(
            f"No station within {radius:g} km of longitude {lon:g}, latitude {lat:g} has "
            f"{min_years} years of record: {listing(ways) or 'check --years and --min-years'}."
        )
    return near.sort_values(["years", "km"], ascending=[False, True])
