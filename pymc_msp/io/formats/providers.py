"""The providers of daily records and of station lists. The first entry that fits is used."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ..tables import cells
from ..tables.files import Source
from ..tables.names import key
from ..tables.options import Options
from ..tables.table import Table
from . import ghcn
from .entry import DECIMAL, Provider
from .records import Records
from .rivers import RIVERS_AND_TIDES

# Files that come with a download and hold no records.
COMPANIONS = re.compile(
    r"(readme|licen[cs]e|~\$|ghcnd-(inventory|countries|states|version)|metadaten_).*"
    r"|(sources|elements|metadata|date_timestamp|IDCJAC.*_Note)\.txt|.*\.(md|pdf|png|py|ipynb|ini|db)",
    re.IGNORECASE,
)


def _open_ghcn(source: Source, options: Options) -> Table | Records | None:
    return (
        ghcn.read_dly(source, options)
        if ghcn.is_dly(source)
        else ghcn.by_station_table(source, options)
    )


def _label_irish_indicators(table: Table) -> Table:
    """Every indicator is named `ind`, and stands before its value."""
    following = [*map(key, table.names[1:]), ""]
    names = [
        name if key(name) != "ind" else "rain flag" if after == "rain" else ""
        for name, after in zip(table.names, following, strict=True)
    ]
    frame = table.frame.copy()
    for column in (i for i, name in enumerate(names) if name == "rain flag"):
        # At a rain gauge, one reading is shared out among a run of days that a 9 closes.
        flags = pd.Series(table.strings(column))
        closed = flags.mask(flags.isin(["2", "3", "6", "7"])).bfill() == "9"
        frame.isetitem(column, flags.mask(closed, "9").to_numpy(dtype=object))
    return replace(table, names=names, frame=frame)


def _check_climpact_order(table: Table) -> Table:
    """Nothing but the values shows that six bare columns are Climpact's."""
    high, low = cells.numbers(table, [4, 5], Options()).values.T
    both = (high > -99) & (low > -99)
    if np.sum(high[both] < low[both]) > 0.05 * both.sum():
        raise InputError(
            f"{table.what} has no header, and is not Climpact's year, month, day, PR, TX, TN: the "
            "fifth column is often below the sixth. Add a header row."
        )
    return table


PROVIDERS = (
    Provider(
        "GHCN-Daily",
        sign="element datavalue",
        opens=_open_ghcn,
        prepare=ghcn.check_elements,
        default="precipitation",
        read=ghcn.read_column,
    ),
    Provider(
        "ECA&D",
        sign="staid|souid q[a-z][a-z0-9]",
        station={"site": r"STAID: *(\d+)"},
        variables={"precipitation": "RR"},
        legend=r"^[\d -]+ {} *:.* in (.+?)[ ,;]*$",
        units_question="has lost the lines in which ECA&D states its units (mostly tenths). "
        "Give them, like units='0.1 mm'.",
        codes=(-9999,),
        trusted=True,
        flag="Q_{}",
        absent="9",
        rejected="(?!0$).*",
    ),
    Provider(
        "KNMI",
        sign="stn yyyymmdd",
        variables={"precipitation": "RH|RD", "wind": "FG"},
        units={
            "RH|RHX|RD|EV24": "0.1 mm",
            "T[GNX]?|T10N|TD": "0.1 degC",
            "FHVEC|FG|FH[XN]?|FXX?|FF": "0.1 m s-1",
            "P[GXN]?": "0.1 hPa",
            "SQ|DR": "0.1 h",
            "SX": "cm",
            "Q": "J cm-2",
            "U[GXN]?|SP": "%",
        },
        trusted=True,
        # Snow of 997 is a broken cover under 1 cm; 998 is a deeper one, and 999 dunes.
        special={"RH|RHX|SQ": {-1: 0}, "SX": {997: 0, 998: np.nan, 999: np.nan}},
    ),
    Provider(
        "DWD",
        sign="stationsid messdatum",
        rename={r"QN_?\d*|eor": ""},
        variables={
            "precipitation": "RSK?",
            "tmax": "TXK",
            "tmin": "TNK",
            "temperature": "TMK",
            "wind": "FM",
        },
        units={
            "RSK?": "mm",
            "T[MXNG]K": "degC",
            "F[XM]": "m s-1",
            "SHK_TAG|N?SH_TAG": "cm",
            "V?PM": "hPa",
            "SDK": "h",
            "UPM": "%",
        },
        codes=(-999,),
        trusted=True,
    ),
    Provider(
        "Bureau of Meteorology",
        sign="bureauofmeteorologystationnumber",
        # Quality N is "not yet checked": values that were found wrong are not published.
        rename={
            "Bureau.*number": "station",
            "Product.code|Quality": "",
            "(Period.over|Days.of).*": "accumulation days",
        },
        variables={"tmax": "Maximum temperature", "tmin": "Minimum temperature"},
    ),
    Provider(
        "Environment Canada",
        sign="datetime totalprecipflag",
        rename={"Climate.ID": "station", "Data.Quality": ""},
        station={
            "site": r"^\W*Climate Identifier\W+(\w+)",
            "name": r'^\W*Station Name\W+([^"\n;\t]*[^"\s,;])',
            "lat": rf"^\W*Latitude\W+?{DECIMAL}",
            "lon": rf"^\W*Longitude\W+?{DECIMAL}",
            "elevation_m": rf"^\W*Elevation\W+?{DECIMAL}",
        },
        variables={
            "precipitation": "Total.Precip",
            "tmax": "Max.Temp",
            "tmin": "Min.Temp",
            "temperature": "Mean.Temp",
        },
        below={"<31": 30},
        flag="{} Flag",
        absent="[MNY]",
        rejected=r"[CL^]",
        traces="T",
        totals="[AF]",
    ),
    Provider(
        "MIDAS",
        sign="obdate prcpamt",
        rename={"ob.date": "date"},
        station={
            "name": r"^\W*observation_station\W+G\W+([\w-]+)",
            "lat": r"^\W*location\W+G\W+?(-?\d+\.?\d*)",
            "lon": r"^\W*location\W+G\W+\d+\.?\d*\W+?(-?\d+\.?\d*)",
            "elevation_m": r"^\W*height\W+G\W+?(-?\d+\.?\d*)",
        },
        variables={"precipitation": "prcp_amt"},
        units={"prcp_amt": "mm"},
        # Of a flag's five digits, the first marks traces and totals, and the third suspect values.
        flag="{}_q",
        rejected=r"\d*1\d\d",
        traces=r"1\d{4}",
        totals=r"2\d{4}",
        span="obdaycnt",
    ),
    Provider(
        "Met Éireann",
        sign="date ind rain",
        prepare=_label_irish_indicators,
        station={
            "site": r"\A(.+)",
            "name": r"^\W*Station Name: *([^\"\n,;\t]*[^\"\s,;])",
            "lat": rf"Latitude: *{DECIMAL}",
            "lon": rf"Longitude: *{DECIMAL}",
            "elevation_m": rf"Station Height: *{DECIMAL}",
        },
        variables={"precipitation": "rain", "tmax": "maxtp?", "tmin": "mintp?", "wind": "wdsp"},
        units={
            "rain|pe|evap|smd_..": "mm",
            "m(ax|in)tp?|gmin|soil|temp": "degC",
            "wdsp|hm|hg": "knots",
            "cbl": "hPa",
            "sun": "h",
        },
        # 2 and 3 are "trace or sum": a trace if the amount is zero.
        flag="{} flag",
        traces="[236]",
        totals="[239]",
    ),
    *RIVERS_AND_TIDES,
    Provider(
        "CAMELS forcing",
        sign="year mnth day hr",
        station={"site": r"(\d{8,})_lump"},
        variables={"precipitation": "prcp"},
    ),
    Provider(
        "CAMELS streamflow",
        bare=(
            r"\d{7,} \d{4} \d\d? \d\d? \S+ (A|A:e|M)",
            "station year month day discharge discharge_flag",
        ),
        units={"discharge": "ft3 s-1"},
        codes=(-999,),
        trusted=True,
        flag="{}_flag",
        absent="M",
    ),
    Provider(
        "Climpact",
        bare=(rf"\d{{4}}(\.0)?( {DECIMAL}){{5}}", "year month day PR TX TN"),
        prepare=_check_climpact_order,
        variables={"precipitation": "PR"},
        units={"PR": "mm", "T[XN]": "degC"},
        codes=(-99.9,),
    ),
    # Last, as users' own tables borrow its flag columns.
    Provider(
        "Climate Data Online",
        sign=r"\w*attributes|mdpr|[qm]flag|measurementflag|element|datatype"
        rf"|(GHCND:)?{ghcn.STATION_ID.pattern}",
        prepare=ghcn.prepare_order,
        read=ghcn.read_column,
    ),
)


@dataclass(frozen=True)
class StationList:
    """A fixed-width list. `line` has a group for each column; `spell` gives a site's id in it."""

    provider: str
    line: str
    spell: Callable[[str], str] = str


STATION_LISTS = (
    StationList(
        "GHCN-Daily",
        r"(?P<station>\S{11}) (?P<lat>[ 0-9-]{3}\.\d{4}) (?P<lon>[ 0-9-]{4}\.\d{4}) "
        r"(?P<elevation_m>[ 0-9-]{4}\.\d).{0,4}(?P<name>.{0,30})",
    ),
    StationList(
        "DWD",
        r"(?P<station>\d{5}) \d{8} \d{8} +(?P<elevation_m>-?\d+) +(?P<lat>\d+\.\d+) +"
        r"(?P<lon>\d+\.\d+) (?P<name>.{0,40})",
        spell=lambda site: site.zfill(5),
    ),
)


def station_list(source: Source, sites: list[str]) -> pd.DataFrame | None:
    """The lines of a provider's station list for `sites`; None for other files."""
    top = [line.replace("\xa0", " ") for line in source.head[:10]]
    entry = next((e for e in STATION_LISTS if any(re.match(e.line, line) for line in top)), None)
    if entry is None:
        return None
    wanted, rows = {entry.spell(site): site for site in sites}, []
    for number, line in enumerate(source.lines() if sites else [], 1):
        line = line.replace("\xa0", " ")
        if (listed := line.partition(" ")[0]) in wanted:
            if not (found := re.match(entry.line, line)):
                raise InputError(f"{source}, line {number} is damaged. Download the file again.")
            rows.append(found.groupdict() | {"station": wanted[listed]})
    # The row without an id keeps the table from being empty, so that absent sites get named.
    columns = ["station", "name", "lon", "lat", "elevation_m"]
    return pd.DataFrame([*rows, {"station": "", "lon": "0", "lat": "0"}], columns=columns)
