"""Checks that every record passes, wherever it came from."""

import re
from collections.abc import Callable, Iterable
from unicodedata import normalize

import numpy as np

from ..errors import InputError, listing, warn

# Numbers that providers write for "no value".
MISSING_CODES = (
    -99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0,
    -888.0, -8888.0, -32767.0, -32768.0, 999.9, 999.99, 8888.0, 9999.0, 9999.9, 99999.0, 999999.0,
    32767.0,
)  # fmt: skip
_SINGLE_CODES = np.array(MISSING_CODES, dtype=np.float32)
# These also occur as measurements, so they count only if repeated and far above all else.
_DOUBTFUL_CODES = np.array([99.0, 99.9, 99.99, 888.0, 999.0], dtype=np.float32)
# NetCDF fill values (1e20, 9.97e36) lie above this, and no measurement does.
_HUGE = 1e19
MAX_VALUES = 500_000_000
# Each site costs some hundred bytes for its id and coordinates, however short its record.
MAX_SITES = 5_000_000


def subdaily_advice(amount: bool | None) -> str:
    """How to read sub-daily values that are amounts, that are not, or that may be either."""
    totals = "daily totals that keep the gaps, call resample(time='D').sum(skipna=False)"
    peaks = "each day's highest value, call resample(time='D').max(skipna=False)"
    days = {True: totals, False: peaks, None: f"{totals}, or for a level's or flow's peaks max,"}
    return (
        "The data are sub-daily, not daily: give subdaily=True, and a duration to make_blocks. "
        f"For {days[amount]} on the result."
    )


def matches(values: np.ndarray, code: float) -> np.ndarray:
    """Where `values` equal `code`, also after a trip through single precision."""
    return (values == code) | (values == float(np.float32(code)))


def refuse_missing_codes(values: np.ndarray, place: Callable[[int], str], fix: str) -> None:
    """Refuse a record whose least or greatest value is a missing code.

    `place` describes a position in the flattened array; `fix` may hold `{code}`.
    """
    if values.size == 0:
        return
    for extreme in (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)):
        if _is_code(extreme, values):
            found = np.flatnonzero(values == extreme)
            raise InputError(
                f"The value {extreme:g} looks like a code for missing data, not a measurement. It "
                f"occurs {len(found)} times, first at {place(found[0])}. "
                + fix.replace("{code}", f"{extreme:.8g}")
            )


def refuse_undeclared_codes(
    values: np.ndarray, place: Callable[[int], str], trust_numbers: bool
) -> None:
    """`refuse_missing_codes` for a reader, and a warning of codes that are not the usual ones.

    `trust_numbers` vouches for every finite number.
    """
    if not values.size or (trust_numbers and not np.isinf(values).any()):
        return
    fix = "Give missing={code} to read it as missing, or missing=[] if it is real."
    refuse_missing_codes(values, place, fix)
    for extreme in (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)):
        if (extreme <= -50 or extreme >= 500) and _stands_apart(extreme, values):
            warn(
                f"The value {extreme:g} at {place(int(np.argmax(values == extreme)))} lies far "
                "from all others, like a code for missing data. "
                + fix.format(code=f"{extreme:.8g}")
            )


def _others(extreme: float, values: np.ndarray) -> np.ndarray:
    """The values apart from `extreme` and its kin, as -999 is to -999.9."""
    return values[np.abs(values - extreme) > 0.002 * abs(extreme)]


def _stands_apart(extreme: float, values: np.ndarray) -> bool:
    # Floods and storms reach several times the next value, so the upper side needs more.
    beyond = values[values < extreme / 2] if extreme < 0 else values[values > extreme / 10]
    if _others(extreme, beyond).size or (others := _others(extreme, values)).size < 10:
        return False
    low, high = np.quantile(others, [0.01, 0.99])
    return bool(min(abs(extreme - low), abs(extreme - high)) > 5 * (high - low))


def _is_code(extreme: float, values: np.ndarray) -> bool:
    if abs(extreme) >= _HUGE:
        return True
    if np.float32(extreme) in _SINGLE_CODES:
        # Among pressures near 1,000 hPa, 999.9 is one more.
        return not np.any(np.abs(_others(extreme, values) - extreme) < 0.03 * abs(extreme))
    if np.float32(extreme) not in _DOUBTFUL_CODES:
        return False
    others = values[values < extreme]
    return bool((values == extreme).sum() >= 3 and others.size and others.max() < extreme / 2)


def require_daily(days: np.ndarray, what: str) -> None:
    """Refuse sorted, distinct day numbers among which no two are neighbours."""
    steps = np.diff(days)
    # A handful of dates a few days apart may be a scrap of a daily record.
    if len(steps) < 2 or steps.min() == 1 or (len(steps) < 10 and steps.min() < 28):
        return
    step = int(np.median(steps))
    if 28 <= step <= 31:
        found = "monthly"
    elif 360 <= step <= 366:
        found = "yearly"
    else:
        found = f"about {step} days apart"
    raise InputError(
        f"The values of {what} are {found}, not daily. Extremes need daily records: get the "
        "provider's daily product, or, if these are block maxima, use blocks_from_maxima."
    )


def require_size(days: int, sites: int, what: str) -> None:
    """Refuse an array that would not fit in memory, before it is made."""
    if days * sites > MAX_VALUES or sites > MAX_SITES:
        raise InputError(
            f"{what} would hold {days:,} days at {sites:,} sites ({8e-9 * days * sites:.1f} GB); "
            f"the limit is {MAX_VALUES:,} values and {MAX_SITES:,} sites. Keep a region with "
            "bbox=[west, south, east, north], every n-th grid cell with stride=n, or some stations "
            "with sites=[...] in read_daily; or look for a mistyped year."
        )


def check_degrees(lon: np.ndarray, lat: np.ndarray, sites: np.ndarray) -> None:
    """Refuse longitudes and latitudes that are no place on Earth."""
    bad = (np.abs(lat) > 90) | (lon < -360) | (lon > 360)
    if not bad.any():
        return
    i = bad.argmax()
    swapped = np.all(np.abs(lon[bad]) <= 90) and np.all(np.abs(lat[bad]) <= 360)
    raise InputError(
        f"Site {sites[i]} has lon={lon[i]:g} and lat={lat[i]:g}, which is no place on Earth "
        f"({bad.sum()} such sites). "
        + (
            "Longitude and latitude look swapped: exchange them."
            if swapped
            else "Give degrees, or name projected coordinates x and y."
        )
    )


def site_ids(labels: np.ndarray, what: str) -> np.ndarray:
    """Site labels as distinct strings."""
    if labels.dtype.kind != "U":
        labels = np.array([_text(label) for label in labels.tolist()], dtype=str)
    names, counts = np.unique(labels, return_counts=True)
    if len(names) < len(labels):
        raise InputError(
            f"In {what}, these site ids occur more than once: {listing(names[counts > 1])}. "
            "Give each site its own id."
        )
    return labels


def warn_of_alike_ids(ids: Iterable[str]) -> None:
    """Tell of ids that are probably one site's, spelled in two ways."""
    spellings: dict[str, list[str]] = {}
    for site in ids:
        plain = re.sub(r"\s|\.0?$", "", normalize("NFKC", site).casefold())
        spellings.setdefault(plain.lstrip("0"), []).append(site)
    if alike := [site for group in spellings.values() if len(group) > 1 for site in group]:
        warn(
            "These site ids differ only in case, spaces, leading zeros or a full stop, and were "
            f"read as separate sites: {listing(alike)}. If they are one site, spell it one way; a "
            "spreadsheet drops leading zeros unless the column is imported as text."
        )


def _text(label: object) -> str:
    if isinstance(label, bytes):
        return label.decode("utf-8", "replace").strip("\0 ")
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label)
