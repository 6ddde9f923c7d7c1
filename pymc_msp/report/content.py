"""The parts of a report, before they are written as HTML or CSV."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..errors import listing
from .charts import Chart

MARGINS_AGREE = "Do the levels agree with the record?"
JOINT_AGREES = "Does the joint risk agree with the record?"


@dataclass(frozen=True, eq=False)
class Picture:
    """`draw(ax=...)` is called only if a page is written.

    `pins` has the columns `east` and `north` for each site, and makes those places links.
    """

    draw: Callable[..., Any]
    caption: str
    inches: tuple[float, float] = (5.4, 3.8)
    pins: pd.DataFrame | None = None


@dataclass(frozen=True)
class Table:
    """`data` goes to `name`.csv; the page shows `shown`, if that is given.

    An index named `site` is shown as links to the stations. A table that is not `listed` can
    only be saved.
    """

    name: str
    caption: str
    data: pd.DataFrame
    shown: pd.DataFrame | None = None
    folded: bool = False
    listed: bool = True


@dataclass(frozen=True)
class Finding:
    """A sentence that stands out. Its kind is result, passed, unclear, caution or note."""

    kind: str
    text: str
    advice: str = ""

    @classmethod
    def of_check(cls, failed: object, text: str, advice: str) -> "Finding":
        return cls("caution", text, advice) if failed else cls("passed", text)


@dataclass(frozen=True)
class Verdict:
    """What the checks that answer one question found, each with the section that says more."""

    question: str
    findings: list[tuple["Section", Finding]]

    @property
    def cautions(self) -> list[tuple["Section", Finding]]:
        return [pair for pair in self.findings if pair[1].kind == "caution"]

    @property
    def answer(self) -> str:
        kinds = {finding.kind for _, finding in self.findings}
        if "caution" in kinds:
            return "Not fully" if "passed" in kinds else "No"
        if "unclear" in kinds:
            return "Cannot tell"
        return "Yes" if "passed" in kinds else "Not checked"

    @property
    def kind(self) -> str:
        return {"Yes": "passed", "Not checked": "note", "Cannot tell": "unclear"}.get(
            self.answer, "caution"
        )

    @property
    def grounds(self) -> list[tuple["Section", Finding]]:
        """The first check, whatever it found, and every caution."""
        return [*self.findings[:1], *(p for p in self.findings[1:] if p[1].kind == "caution")]

    @property
    def advice(self) -> list[str]:
        return list(dict.fromkeys(f.advice for _, f in self.cautions if f.advice))


@dataclass(frozen=True)
class Station:
    """One site's entry, for looking up."""

    site: str
    about: str
    levels: list[tuple[str, str]]
    charts: list[Chart]
    findings: list[Finding]

    @property
    def cautioned(self) -> bool:
        return any(finding.kind == "caution" for finding in self.findings)


Figure = Picture | Chart | Table
Item = str | Table | list[Any]


@dataclass(frozen=True, eq=False)
class Section:
    """Items are paragraphs, tables, and lists of figures to set side by side.

    A section with a finding of the kind "result" is on the first screen, with its `lead` and the
    verdicts of its `checks`. Those are sections too, whose `topic` is the question that they help
    to answer, and whose `by_site` goes to the stations' entries.
    """

    title: str
    items: list[Item]
    findings: list[Finding] = field(default_factory=list)
    checks: list["Section"] = field(default_factory=list)
    topic: str = ""
    by_site: Mapping[str, Finding] = field(default_factory=dict)
    lead: list[Figure] = field(default_factory=list)
    stations: list[Station] = field(default_factory=list)

    @property
    def results(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.kind == "result"]

    @property
    def verdicts(self) -> list[Verdict]:
        topics = dict.fromkeys(check.topic for check in self.checks if check.topic)
        return [
            Verdict(topic, [(c, f) for c in self.checks if c.topic == topic for f in c.findings])
            for topic in topics
        ]


@dataclass(frozen=True)
class Report:
    """`names` has what to call each site, and `record` how the report was made."""

    title: str
    subtitle: str
    simulated: bool
    sections: list[Section]
    warnings: list[str]
    names: pd.Series
    methods: list[str]
    references: list[str]
    record: dict[str, list[str]]

    def every_section(self) -> Iterator[Section]:
        for section in self.sections:
            yield from (section, *section.checks)

    def _items(self) -> list[Any]:
        items = [item for part in self.every_section() for item in part.items]
        return [each for item in items for each in (item if isinstance(item, list) else [item])]

    @property
    def tables(self) -> list[Table]:
        return [item for item in self._items() if isinstance(item, Table)]

    @property
    def pictures(self) -> list[Picture]:
        leading = [item for part in self.sections for item in part.lead]
        return [item for item in (*leading, *self._items()) if isinstance(item, Picture)]


def headed(table: pd.DataFrame, **headings: str) -> pd.DataFrame:
    """Those of the named columns that the table has, under headings for a reader."""
    shown = table[[name for name in headings if name in table]].rename(columns=headings)
    return shown.rename_axis([headings.get(str(name), name) for name in table.index.names])


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, but never fewer than the whole number has."""
    if pd.isna(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    text = f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e12 else f"{value:#.{digits}g}"
    return "0" if value == 0 else text.rstrip(".").replace("-", "−")


def with_interval(table: pd.DataFrame) -> pd.Series:
    """Rows with `estimate`, `lower` and `upper`, as "85.1 (76.3 to 95.0)"."""
    text = table[["estimate", "lower", "upper"]].map(number)
    return text["estimate"] + " (" + text["lower"] + " to " + text["upper"] + ")"


def counted(n: int, noun: str) -> str:
    return f"1 {noun}" if n == 1 else f"{n:,} {noun}s"


def all_of(names: Any) -> str:
    """Such as "a, b and c"."""
    *rest, last = map(str, names)
    return listing([*rest, last]) if len(rest) >= 8 or not rest else f"{', '.join(rest)} and {last}"


def across(table: pd.DataFrame, level: str, heading: Callable[[Any], str]) -> pd.DataFrame:
    """Estimates with intervals, in one column for each label of `level`."""
    cells = with_interval(table)
    labels = cells.index.unique(level)
    return pd.DataFrame({heading(label): cells.xs(label, level=level) for label in labels})
