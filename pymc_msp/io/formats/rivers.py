"""The providers of river flows and sea levels."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..tables import cells
from ..tables.names import key
from ..tables.options import Options
from ..tables.table import Table
from .entry import DECIMAL, Column, Provider
from .records import Records

_NAME = r'([^"\n;\t]*[^"\s,;])'


def join_usgs_sites(table: Table) -> Table:
    """Drop the rows of widths, and the notes and header that each further site brings."""
    agency = [key(name) for name in table.names].index("agencycd")
    headers = table.rows(table.where(agency, table.names[agency].__eq__))
    for i, name in enumerate(table.names if len(headers.frame) else []):
        # A name begins with the number of the site's own series.
        endings = np.array([text.partition("_")[2] for text in headers.strings(i)])
        if (other := endings != name.partition("_")[2]).any():
            raise InputError(
                f"{headers.place(other.argmax())}: this site has other columns than the first. "
                "Download one parameter at a time, or one file for each site."
            )
    notes = table.where(0, lambda text: text.startswith("#"))
    table = table.rows(~notes & ~table.where(agency, re.compile(r"agency_cd|\d+s").fullmatch))
    if table.frame.empty:
        raise InputError(f"{table.what} has no rows of data. Check the site and the period.")
    return table


def _with_grdc_corrections(table: Table) -> Table:
    """Older files have the provider's values and GRDC's own, which replace them where given."""
    keys = [key(name) for name in table.names]
    if not {"original", "calculated"} <= set(keys):
        return table
    columns = [keys.index("original"), keys.index("calculated")]
    original, calculated = cells.numbers(table, columns, Options()).values.T
    frame = table.frame.copy()
    frame.isetitem(columns[0], np.where(calculated > -999, calculated, original))
    renamed = {"original": "value", "calculated": "", "flag": "value flag"}
    names = [renamed.get(own, name) for own, name in zip(keys, table.names, strict=True)]
    return replace(table, names=names, frame=frame)


def _without_gkd_status(table: Table) -> Table:
    """Checked or not, values are kept. Older files name one column more than their rows have."""
    spare = "mittelwert" in map(key, table.names)
    names = ["" if key(n) == "prufstatus" or (spare and "[" in n) else n for n in table.names]
    return replace(table, names=names)


def _read_gesla(column: Column, options: Options) -> Records:
    """The last flag says whether a value is fit for an analysis of extremes."""
    table = column.table
    null = re.search(rf"NULL VALUE +{DECIMAL}", table.preamble)
    codes = [*options.missing, *(null.groups() if null else ())]
    records = _GESLA.records(column, replace(options, missing=codes))
    unused = table.where(table.names.index("use flag"), re.compile(r"0(\.0*)?").fullmatch)
    records.flag(unused, options.keep_flagged)
    return records


_GESLA = Provider(
    "GESLA",
    noted=(r"FORMAT VERSION.*gesla", ["date", "time", "sea level", "sea level flag", "use flag"]),
    subdaily=True,
    station={
        "site": r"\A(.+)",
        "name": rf"SITE NAME +{_NAME}",
        "lat": rf"^\W*LATITUDE +{DECIMAL}",
        "lon": rf"^\W*LONGITUDE +{DECIMAL}",
        "time zone": rf"TIME ZONE HOURS +\+?{DECIMAL}",
    },
    default="sea level",
    units={"sea level": "m"},
    codes=(-99.9999,),
    trusted=True,
    flag="{} flag",
    absent="5",
    rejected="4",
    read=_read_gesla,
)

RIVERS_AND_TIDES = (
    Provider(
        "USGS",
        sign="agencycd siteno datetime",
        subdaily=True,
        rename={"agency.cd": ""},
        prepare=join_usgs_sites,
        # A name ends in the codes of the parameter and, for daily values, of the statistic.
        variables={
            "discharge": r"\d+.00060(.00003)?",
            "gage height": r"\d+.00065(.00003)?",
            "precipitation": r"\d+.00045(.00006)?",
        },
        default="discharge",
        units={
            r"\d+.00060.*": "ft3 s-1",
            r"\d+.00065.*": "ft",
            r"\d+.00045.*": "in",
            r"\d+.00010.*": "degC",
        },
        codes=("Ice", "Eqp", "Ssn", "Dis", "Rat", "Fld", "Bkw", "Mnt", "Pr", "Nd", "***", -999999),
        trusted=True,
        flag="{}_cd",
    ),
    Provider(
        "NRFA",
        noted=(r"^\W*dataType\W+(id|units)\b", ["date", "value", "value flag"]),
        station={"site": r"^\W*station\W+id\W+(\w+)", "name": rf"^\W*station\W+name\W+{_NAME}"},
        about=r"^\W*dataType\W+parameter\W+(\w+)",
        legend=rf"^\W*dataType\W+units\W+{_NAME}",
        codes=(-9999,),
        flag="{} flag",
        absent="M",
    ),
    Provider(
        "GRDC",
        sign="yyyymmdd hhmm value|original",
        rename={"hh.mm": ""},
        prepare=_with_grdc_corrections,
        station={
            "site": r"GRDC-No\W+(\d+)",
            "name": rf"^\W*Station: *{_NAME}",
            "lat": rf"^\W*Latitude.*?: *{DECIMAL}",
            "lon": rf"^\W*Longitude.*?: *{DECIMAL}",
            "elevation_m": rf"^\W*Altitude.*?: *{DECIMAL}",
        },
        about=r"Data Set Content:.*(discharge)",
        # The line of units says the same, in an encoding that often does not survive.
        units={"value": "m3 s-1"},
        codes=(-999,),
        trusted=True,
        flag="{} flag",
        rejected="99",
    ),
    Provider(
        "GKD Bayern",
        sign="datum prufstatus",
        subdaily=True,
        prepare=_without_gkd_status,
        station={
            "site": r"Messstellen-Nr\W+(\d+)",
            "name": rf"Messstellen-Name\W+{_NAME}",
        },
        about=r"^\W*\w+werte (\w+)",
        default="Mittelwert",
        legend=r"^\W*\w+werte \w+ \[(.+)\]",
        trusted=True,
    ),
    _GESLA,
)
