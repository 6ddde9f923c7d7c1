"""`pymc-msp fetch`: from a place to a folder that `pymc-msp fit` reads."""

import gzip
import shlex
from argparse import Namespace

import pandas as pd
import xarray as xr

from ..errors import InputError
from ..io.daily import read_daily
from ..io.formats.fetch import fetch_ghcn, fetch_inventory
from ..io.formats.inventory import read_inventory, stations_near
from ..report.destinations import check_destinations
from ..writing import write_whole
from .console import Console
from .inputs import given

_COMPLETE_DAYS = 329  # nine tenths of a year, which is what a block needs by default


def _chosen(options: Namespace, console: Console) -> tuple[str, pd.DataFrame]:
    lon, lat = options.near
    if not (-180 <= lon <= 360 and abs(lat) <= 90):
        raise InputError(f"--near {lon:g} {lat:g} is not a place. Give longitude, then latitude.")
    console.step("Reading the inventory of GHCN-Daily (a first run downloads it)")
    path = fetch_inventory(**given(options, "cache refresh url"))
    element, inventory = read_inventory(path, options.variable)
    found = stations_near(inventory, lon, lat, options.radius, options.min_years, options.years)
    print(
        f"Stations within {options.radius:g} km with {options.min_years} years of {element} or "
        f"more: {len(found):,}."
    )
    if len(found) > options.most:
        print(f"The {options.most} with the longest records are kept; --most changes that.")
    return element, found.head(options.most)


def _long_table(daily: xr.DataArray, element: str) -> bytes:
    units = daily.attrs.get("units")
    values = daily.to_pandas().rename_axis(index="date", columns="station").unstack().dropna()
    text = values.rename(f"{element} ({units})" if units else element).to_csv(float_format="%.10g")
    return gzip.compress(text.encode(), compresslevel=4, mtime=0)


def fetch(options: Namespace, console: Console) -> list[str]:
    """Choose, download and write. The result is the arguments of a command that fits them."""
    records, places = options.out / "daily.csv.gz", options.out / "stations.csv"
    check_destinations([records, places, *filter(None, [options.report])], None)
    if options.list and options.report:
        raise InputError("--report cannot be used with --list, which downloads no records.")
    if not options.list and not options.overwrite and (records.exists() or places.exists()):
        raise InputError(
            f"{options.out} already holds records. Give another --out, or --overwrite."
        )
    element, chosen = _chosen(options, console)
    if options.list:
        print(chosen.round({"km": 1}).to_string())
        return []

    files = fetch_ghcn(
        chosen.index.tolist(), progress=not options.quiet, **given(options, "cache refresh url")
    )
    console.step("Reading the records")
    daily = read_daily(files, variable=element)
    columns = {str(name): c.values for name, c in daily.coords.items() if c.dims == ("site",)}
    stations = pd.DataFrame(columns).set_index("site").rename_axis("station")
    write_whole(records, _long_table(daily, element), make_folder=True)
    write_whole(places, stations.to_csv().encode())

    complete = (daily.groupby("time.year").count() >= _COMPLETE_DAYS).sum("year").to_pandas()
    table = stations[["name"]].join(chosen[["km", "first", "last"]]).assign(complete_years=complete)
    print(table.round({"km": 1}).to_string())
    # An inventory's span says nothing of its gaps, so a station may have far fewer whole years.
    fit = ["fit", str(records), "--stations", str(places), "--variable", element]
    fit += ["--min-blocks", str(max(2 * options.min_years // 3, 1)), "--bad-sites", "drop"]
    fit += ["--xi", "1", "--threshold", "auto", "--correction", "jackknife"]
    if options.years:
        fit += ["--years", "-".join(map(str, options.years))]
    if element == "TMIN":
        fit += ["--tail", "lower"]
    if len(stations) == 1:
        fit += ["--method", "margins"]
    fit += ["--report", str(options.report or "report.html")]
    print(f"\nWrote {records} and {places}. To fit them:\n  pymc-msp {shlex.join(fit)}")
    return fit + [f"--{name}" for name in given(options, "quiet debug")]
