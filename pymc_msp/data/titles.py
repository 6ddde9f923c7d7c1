"""What to call a site in a plot or a sentence."""

import pandas as pd
import xarray as xr


def site_titles(sites: xr.Dataset) -> pd.Series:
    """By site id: the station table's name where that tells a site apart, or else the id."""
    ids = sites.get_index("site")
    given = [c for c in sites.coords if str(c).lower() in ("name", "station_name")]
    names = pd.Series(sites[given[0]].values if given else ids, ids).fillna("").astype(str)
    return names.where(~names.duplicated(keep=False) & (names != ""), pd.Series(ids, ids))
