"""`describe_data`: what was read, and what was left out on the way."""

import json

import pandas as pd
import xarray as xr

from ..errors import InputError
from .history import in_history, without_history
from .tails import of_minima
from .zeros import with_zeros


def describe_data(data: xr.DataArray | xr.Dataset) -> pd.Series:
    """Summarise daily records or blocks: their extent, and all that was changed or dropped.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The result of `read_daily`, `make_blocks` or `blocks_from_maxima`.

    Returns
    -------
    pandas.Series
        One row per fact. The counts of reading cover the whole of the files, in all seasons.

    Examples
    --------
    >>> import pandas as pd, pymc_msp as msp
    >>> table = pd.DataFrame({"date": ["2000-01-01", "2000-01-02"], "a": ["T", "4.5"]})
    >>> describe_data(msp.read_daily(table))["trace amounts read as zero"]
    1
    """
    daily = isinstance(data, xr.DataArray) and {"time", "site"} == set(data.dims)
    if not daily and not (isinstance(data, xr.Dataset) and "maxima" in data):
        raise InputError("describe_data needs the result of read_daily or of make_blocks.")
    facts: dict[str, object] = {
        "variable": data.attrs.get("variable") or "not stated",
        "units": data.attrs.get("units") or "not stated",
        "sites": data.sizes["site"],
    }
    if isinstance(data, xr.DataArray):
        first, last = (str(time)[:10] for time in data["time"].values[[0, -1]])
        facts |= {"days": f"{first} to {last}", "missing site-days": int(data.isnull().sum())}
    else:
        old, data = int(in_history(data).sum()), with_zeros(without_history(data))
        blocks, valid = data["block"].values, int(data["maxima"].count())
        facts |= {
            "season": data.attrs.get("season") or "not stated",
            "extremes": "minima" if of_minima(data) else "maxima",
            "blocks": f"{len(blocks)}, {blocks[0]} to {blocks[-1]}",
            "valid site-blocks": valid,
            "invalid site-blocks": data["maxima"].size - valid,
        }
        if old:
            facts["site-blocks known from history"] = old
    facts |= json.loads(data.attrs.get("reading", "{}"))
    dropped = json.loads(data.attrs.get("dropped_sites", "{}"))
    facts |= {f"dropped site {site}": reason for site, reason in dropped.items()}
    return pd.Series(facts, dtype=object)
