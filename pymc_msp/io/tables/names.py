"""What the names of columns and variables mean."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ...errors import InputError, listing
from .units import conversion, split_units

# Within a role, an earlier name wins: "station" is the site even if there is an "id" too.
_ROLES = {
    "site": "station site stationid siteid staid stationcode sitecode stationnumber stationno "
    "siteno stn stnid stationsid gauge gaugeid gage ghcnid locationid location estacion stazione "
    "id code",
    "date": "date datum fecha yyyymmdd datetime obsdate observationdate messdatum timestamp "
    "dates validtime time yyyymm yearmonth",
    "year": "year yr yyyy jahr annee ano",
    "month": "month mon mo mm mth mnth monat mois mes",
    "day": "day dy dd tag jour dia",
    "doy": "doy dayofyear yday jday julianday",
    "hour": "hour hr hh",
    "minute": "minute",
    "zone": "tzcd tz timezone utcoffset zeitzone",
    "block": "block",
    "name": "name stationname staname sitename",
    "lon": "lon longitude long lng londeg longitudedeg",
    "lat": "lat latitude latdeg latitudedeg",
    "x": "x easting",
    "y": "y northing",
    "elevation_m": "elevationm elevm altitudem altm heightm hght hgth",
    "elevation": "elevation elev altitude alt",
    "element": "element datatype variable parameter",
    "units": "units unit",
    "qflag": "qflag",
    "mflag": "mflag measurementflag",
    "flag": "flag flags quality qualityflag qualitycode qc qcflag",
    "other": "sflag sourceflag obstime souid attributes weekday index notes note "
    "comment comments remarks",
}
_ROLE_OF = {
    name: (role, rank) for role, names in _ROLES.items() for rank, name in enumerate(names.split())
}
_QUANTITIES = {
    "precipitation": "precipitation precip prcp prec precp pr rr rain rainfall ppt pcp tp rsk "
    "rainf niederschlag pluie precipitacion precipitacao precipitations pre",
    "tmax": "tmax tasmax tx",
    "tmin": "tmin tasmin tn",
    "temperature": "temperature temp tavg tmean tas tg t2m tobs",
    "snow": "snow snowfall",
    "snow depth": "snwd sd",
    "discharge": "discharge streamflow flow abfluss durchfluss caudal portata",
    "level": "level waterlevel sealevel stage gageheight gaugeheight wasserstand",
    "wind": "wind windspeed awnd sfcwind",
    "gust": "gust windgust",
    "value": "value values obs observation maximum maxima max",
}
_QUANTITY_OF = {name: kind for kind, names in _QUANTITIES.items() for name in names.split()}
_FILLERS = {"daily", "total", "amount", "sum", "data", "observed", "24h", "annual"}
TEMPERATURES = ("tmax", "tmin", "temperature")
# Columns that summarise one gauge's day, and that no site is named.
STATISTICS = frozenset(
    ["mean", "average", "avg", "median", "min", "minimum", "max", "maximum", "mittelwert"]
)
_NO_AMOUNT = re.compile("level|height|tide|surge|wave|flow|discharge|wind|speed|temp|pressure")


class VariableAbsentError(InputError):
    """A file lacks the chosen variable, which other files of a folder may have."""


def words(name: str) -> list[str]:
    """The words of a name, without case and accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.lower())


def key(name: str) -> str:
    """A name without case, accents, spaces and punctuation."""
    return "".join(words(name))


def bare_id(site: str) -> str:
    """A site id without the prefix that Climate Data Online gives it."""
    return site.removeprefix("GHCND:")


@lru_cache(maxsize=4096)
def role(name: str) -> tuple[str, int] | None:
    """What a column is for, and its rank among the names for that. None for values."""
    bare = key(re.split(r"[(\[]", name)[0])
    return _ROLE_OF.get(key(name)) or _ROLE_OF.get(bare)


def find_roles(names: Sequence[str]) -> dict[str, int]:
    """The position of the best column for each role."""
    found = [(*match, i) for i, name in enumerate(names) if (match := role(name))]
    return {kind: i for kind, _, i in sorted(found, reverse=True)}


def quantity(name: str) -> str | None:
    """The quantity that a name stands for: "Daily rainfall (mm)" is "precipitation"."""
    kept = [word for word in words(split_units(name)[0]) if word not in _FILLERS]
    return _QUANTITY_OF.get("".join(kept))


def is_amount(names: Sequence[str], variable: str | None) -> bool | None:
    """Whether what would be read of these columns adds up over time; None if nothing says."""
    names = [variable] if variable else names
    kinds = {quantity(name) for name in names} - {None, "value"}
    if kinds & {"precipitation", "snow"}:
        return True
    found = (conversion(split_units(name)[1] or "", False) for name in names)
    others = any(change and change.units not in ("mm", "cm", "in") for change in found)
    return False if kinds or others or _NO_AMOUNT.search(key(" ".join(names))) else None


def choose_variable(names: Sequence[str], variable: str | None, what: object) -> int:
    """The position of `variable`; without one, of precipitation or else of the only name."""
    kinds = [quantity(name) for name in names]
    if variable is None:
        tests = [[k == "precipitation" for k in kinds], [k == "value" for k in kinds]]
        tests.append([len(names) == 1] * len(names))
    else:
        tests = [
            [name in (variable, f"value ({variable})") for name in names],
            [key(variable) in (key(name), key(split_units(name)[0])) for name in names],
            [k is not None and k == quantity(variable) for k in kinds],
            [kinds == ["value"]] * len(names),
        ]
    for test in tests:
        found = [i for i, passed in enumerate(test) if passed]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{what} has several columns or variables that could be the one meant: "
                f"{listing(names[i] for i in found)}. Choose with variable=; names must differ."
            )
    if not names:
        raise InputError(f"{what} has no column of values. Name it with variable=.")
    raise VariableAbsentError(
        f"{what} has no {'precipitation' if variable is None else repr(variable)}. "
        f"It has {listing(names, 30)}: choose one with variable=."
    )
