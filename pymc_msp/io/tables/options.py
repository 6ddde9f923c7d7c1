"""What the user has said about how to read their files."""

import codecs
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ...data.seasons import calendar_name
from ...data.windows import DAY, seconds_of
from ...errors import InputError
from ...guards import whole


@dataclass(frozen=True)
class Options:
    """The keywords of the readers, checked. `read_daily` documents each."""

    variable: str | None = None
    units: str | None = None
    missing: Any = None
    keep_flagged: bool = False
    dayfirst: bool | None = None
    calendar: str = "standard"
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    wide: bool | None = None
    site_column: str | None = None
    date_column: str | None = None
    sites: Any = None
    bbox: Any = None
    stride: int = 1
    subdaily: bool = False
    first_line: int | None = None
    columns: Any = None
    step: Any = None
    running_totals: bool | None = None
    absent: str = "missing"

    def __post_init__(self) -> None:
        for name in ("variable", "units", "encoding", "sheet", "site_column", "date_column"):
            value = getattr(self, name)
            _require(value is None or isinstance(value, str), name, value, "a string")
        for name in ("dayfirst", "wide", "running_totals"):
            value = getattr(self, name)
            _require(value in (None, True, False), name, value, "True or False")
        _require(self.absent in ("missing", "dry"), "absent", self.absent, "'missing' or 'dry'")
        if self.first_line is not None:
            whole("first_line", self.first_line)
        if self.columns is not None:
            names = as_list(self.columns)
            good = len(names) > 1 and all(isinstance(name, str) for name in names)
            _require(good, "columns", self.columns, "a list of names, like ['date', 'flow (m3/s)']")
            object.__setattr__(self, "columns", names)
        if self.step is not None:
            _require(self.minutes > 0, "step", self.step, "minutes that divide a day, like '1h'")
            object.__setattr__(self, "subdaily", True)
        _require(self.decimal in (None, ".", ","), "decimal", self.decimal, "'.' or ','")
        whole("stride", self.stride)
        codes = all(isinstance(code, str | Real) for code in as_list(self.missing))
        _require(codes, "missing", self.missing, "a number, a string or a list of them")
        object.__setattr__(self, "calendar", calendar_name(self.calendar))
        if self.bbox is not None:
            box = as_list(self.bbox)
            good = len(box) == 4 and all(isinstance(v, Real) for v in box) and box[1] <= box[3]
            _require(good, "bbox", self.bbox, "four numbers: [west, south, east, north]")
        if self.encoding is not None:
            try:
                " ".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                _require(False, "encoding", self.encoding, "a text encoding, like 'cp1251'")

    @property
    def minutes(self) -> int:
        """The length of `step`; 0 if it is not a whole number of minutes that divides a day."""
        try:
            seconds = seconds_of(self.step) if not isinstance(self.step, Real) else 1
        except InputError:
            return 0
        return 0 if seconds % 60 or DAY % seconds else seconds // 60

    @property
    def ticks(self) -> int:
        """How many time stamps a day has: they count days, or minutes."""
        return 1440 if self.subdaily else 1

    @property
    def missing_words(self) -> set[str]:
        """The declared codes as lower-case text."""
        return {code.strip().lower() for code in as_list(self.missing) if isinstance(code, str)}

    @property
    def missing_numbers(self) -> list[float]:
        """The declared codes that are numbers, also if they were typed as text."""
        numbers = []
        for code in as_list(self.missing):
            try:
                numbers.append(float(str(code).replace(",", ".")))
            except ValueError:
                continue
        return numbers

    @property
    def trust_numbers(self) -> bool:
        """Whether `missing=[]` has vouched that every number is a measurement."""
        return self.missing is not None and not as_list(self.missing)


def as_list(value: Any) -> list:
    """None, one item or several, as a list."""
    if value is None:
        return []
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def _require(holds: bool, name: str, value: object, expected: str) -> None:
    if not holds:
        raise InputError(f"{name}={value!r} must be {expected}.")
