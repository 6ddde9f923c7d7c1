"""Station tables: where each site is, and whatever else is known of it."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.screening import check_degrees
from ...errors import InputError, listing, warn
from ..tables import cells
from ..tables.files import Source, one_file
from ..tables.headers import Wanted, find_header
from ..tables.names import bare_id, find_roles
from ..tables.options import Options
from ..tables.table import Table, read_table
from .providers import station_list

_DESCRIPTIONS = ("name", "lon", "lat", "x", "y", "elevation_m", "elevation")
_ABSENT = (-999.9, -999.0, -9999.0, -9999.9, 9999.0)
_ANGLE = re.compile(
    r"([-+NSEW]?) ?(\d+(?:\.\d+)?)(?:[:°º ] ?(?:(\d+(?:\.\d+)?)(?:[:'′ ] ?(?:(\d+(?:\.\d+)?)"
    r"""(?:["″]|'')?)?)?)?)? ?([NSEW]?)""",
    re.ASCII,
)


def _coordinate_column(row: list[str]) -> int | None:
    roles = find_roles(row)
    return next((roles[a] for a, b in (("lon", "lat"), ("x", "y")) if {a, b} <= roles.keys()), None)


_HEADER = Wanted("coordinates: lon and lat, or x and y", _coordinate_column, as_text=True)


def read_stations(source: Any, sites: list[str], options: Options) -> pd.DataFrame:
    """The rows of a station table for `sites`, in their order. Each must have coordinates."""
    what = "the station DataFrame"
    if not isinstance(source, pd.DataFrame):
        source = source if isinstance(source, Source) else one_file(source, options.encoding)
        what, listed = str(source), station_list(source, sites)
        source = source if listed is None else listed
    elif source.index.name is None and not isinstance(source.index, pd.RangeIndex):
        has_ids = "site" in find_roles([str(name) for name in source.columns])
        source = source.reset_index(drop=True) if has_ids else source.rename_axis("id")
    # The sheet and the columns that the user named are those of the records.
    options = Options(encoding=options.encoding, missing=options.missing, decimal=options.decimal)
    table = replace(read_table(source, _HEADER, options), what=what)
    if _coordinate_column(table.names) is None:
        raise InputError(f"{what} needs {_HEADER.description}. It has {listing(table.names)}.")
    roles = find_roles(table.names)
    column = _id_column(table, roles, sites)
    ids = np.array([bare_id(i) for i in table.strings(column)], dtype=object)
    if isinstance(source, Source) and not set(sites) <= set(ids):
        source.warn_of_guessed(ids)
    _refuse_absent(sites, set(ids), what)
    used = pd.Index(ids).isin(sites)
    table = table.rows(used)
    frame = _described(table, roles, options)
    for i, name in enumerate(table.names):
        if name and i != column and i not in [roles.get(r) for r in _DESCRIPTIONS]:
            if name in frame or name in ("time", "site"):
                raise InputError(f"{what}: the column name {name!r} is taken. Rename the column.")
            frame[name] = _numbers_or_text(table, i, options)
    frame.index = pd.Index(ids[used], dtype=object)
    frame = frame[~frame.reset_index(allow_duplicates=True).duplicated().to_numpy()]
    if len(twice := frame.index[frame.index.duplicated()].unique()):
        raise InputError(f"{what} has rows that differ for site {listing(twice)}. Keep one each.")
    frame = frame.loc[sites]
    if isinstance(source, Source):
        source.warn_of_guessed(frame.select_dtypes(exclude="number").to_numpy().ravel())
    pair = ["lon", "lat"] if {"lon", "lat"} <= set(frame) else ["x", "y"]
    if len(blank := frame.index[~np.isfinite(frame[pair]).all(axis=1)]):
        raise InputError(
            f"{what} has no coordinates for site {listing(blank)}. Fill in {pair[0]} and "
            f"{pair[1]}, or choose the other sites with sites=."
        )
    return frame


def embedded_stations(
    table: Table,
    roles: dict[str, int],
    site: np.ndarray,
    ids: np.ndarray,
    day: np.ndarray,
    options: Options,
) -> pd.DataFrame | None:
    """Names and coordinates that a long table repeats on each row, as of each site's last day."""
    if not (present := [r for r in _DESCRIPTIONS if r in roles]):
        return None
    keys = pd.DataFrame({r: table.text(roles[r])[0] for r in present})
    rows = keys.assign(site=site, day=day).groupby(["site", *present])["day"].idxmax().to_numpy()
    rows = rows[np.argsort(day[rows], kind="stable")]
    frame = _described(replace(table, frame=table.frame.iloc[rows]), roles, options)
    places = frame.filter(["lon", "lat", "x", "y"]).groupby(ids[site[rows]]).nunique()
    if len(moved := places.index[(places > 1).any(axis=1)]):
        warn(f"{table.what}: site {listing(moved)} has several positions. The latest is used.")
    return frame.mask(frame == "").groupby(ids[site[rows]]).last()


def as_coordinates(frame: pd.DataFrame) -> dict[str, tuple[str, np.ndarray]]:
    """Station columns as coordinates on `site`, with their degrees checked."""
    if {"lon", "lat"} <= set(frame):
        lon, lat = frame["lon"].to_numpy(float), frame["lat"].to_numpy(float)
        check_degrees(lon, lat, frame.index.to_numpy())
        if len(frame) and np.all((lat < -60) & (np.abs(lon) < 60)):
            warn(
                "Every site lies south of 60°S. Unless the network is in Antarctica, lon and lat "
                "are swapped: exchange the two column names."
            )
    return {
        str(name): ("site", column.to_numpy())
        if column.dtype.kind in "biufM"
        else ("site", column.fillna("").to_numpy(dtype=str))
        for name, column in frame.items()
    }


def inside(bbox: Any, columns: Any) -> tuple[Any, Any]:
    """Which sites lie between west and east, perhaps across the date line; and south and north."""
    west, south, east, north = bbox
    if "lon" in columns and "lat" in columns:
        x, y = columns["lon"], columns["lat"]
        across = (east - west >= 360) | ((x - west + 1e-9) % 360 <= (east - west) % 360 + 2e-9)
    elif "x" in columns and "y" in columns:
        x, y = columns["x"], columns["y"]
        across = (west <= x) & (x <= east)
    else:
        raise InputError("bbox= needs the sites' coordinates. Give a table with stations=.")
    return across, (south <= y) & (y <= north)


def is_station_table(source: Source) -> bool:
    """Whether a text file lists stations, and not their records."""
    header = find_header(source.head, _HEADER)
    listed = header is not None and not find_roles(header.names).keys() & {"date", "day"}
    return listed or station_list(source, []) is not None


def _id_column(table: Table, roles: dict[str, int], sites: list[str]) -> int:
    """The column named like an id, unless another column has more of the sites."""
    coordinates = {roles[r] for r in _DESCRIPTIONS[1:] if r in roles}
    others = [i for i in range(len(table.names)) if i not in coordinates]
    if not others:
        raise InputError(f"{table.what} has no site ids. Add a column named 'station'.")
    wanted = set(sites)
    found = {i: len(wanted.intersection(table.text(i)[1])) for i in others}
    if "site" in roles and (found[roles["site"]] or not found.get(roles.get("name", -1))):
        return roles["site"]
    return max(others, key=found.__getitem__)


def _refuse_absent(sites: list[str], listed: set[str], what: str) -> None:
    if not (absent := [site for site in sites if site not in listed]):
        return
    loose = {name.lstrip("0").lower(): name for name in sorted(listed) if name}
    near = loose.get(absent[0].lstrip("0").lower())
    hint = f" It has {near!r}: ids must match in case and in leading zeros." if near else ""
    raise InputError(
        f"{what} has no coordinates for site {listing(absent)}.{hint} Add a row for each, or "
        "choose the other sites with sites=."
    )


def _described(table: Table, roles: dict[str, int], options: Options) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for name in (r for r in _DESCRIPTIONS if r in roles):
        if name == "name":
            columns[name] = table.strings(roles[name])
            continue
        if name in ("lon", "lat"):
            values = _degrees(table, roles[name], options)
        else:
            values = cells.numbers(table, [roles[name]], options).values[:, 0]
        absent = options.missing_numbers + list(_ABSENT if name not in ("x", "y") else ())
        columns[name] = np.where(np.isin(values, absent), np.nan, values)
    return pd.DataFrame(columns)


def _degrees(table: Table, column: int, options: Options) -> np.ndarray:
    """Decimal degrees from 50.086, 50,086, +50:05:11, 50°05'11"N or 122.3W."""
    codes, labels = table.text(column)
    values = np.full(len(labels), np.nan)
    for i, label in enumerate(labels):
        if label.lower() in cells.BLANKS | options.missing_words:
            continue
        # No angle reaches a thousand, so a comma is a decimal mark.
        text = label.upper().replace(",", ".").replace("’", "'").replace("”", '"').replace("−", "-")
        match = _ANGLE.fullmatch(text)
        if match and max(float(match[3] or 0), float(match[4] or 0)) <= 60:
            size = float(match[2]) + float(match[3] or 0) / 60 + float(match[4] or 0) / 3600
            values[i] = -size if {match[1], match[5]} & {"-", "S", "W"} else size
            continue
        try:
            values[i] = float(text)
        except ValueError:
            place = cells.first_place(table, column, codes)(i)
            raise InputError(f"{place}: {label!r} is not an angle. Use decimal degrees.") from None
    return values[codes]


def _numbers_or_text(table: Table, column: int, options: Options) -> np.ndarray:
    """A further column: numbers if it is mostly numbers, so that one slip is not a category."""
    texts = table.strings(column)
    filled = [text for text in texts if text.lower() not in cells.BLANKS]
    numeric = sum(bool(re.fullmatch(r"[-+−]?[\d.,]+([eE][-+]?\d+)?", text)) for text in filled)
    if numeric <= 0.8 * len(filled) or any(re.match(r"0\d", text) for text in filled):
        return texts
    values = cells.numbers(table, [column], options).values[:, 0]
    return np.where(np.isin(values, options.missing_numbers), np.nan, values)
