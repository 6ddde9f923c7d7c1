"""The parts of a report, before they are written as HTML or CSV."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Picture:
    """`draw(ax=...)` is called only if a page is written."""

    draw: Callable[..., Any]
    caption: str


@dataclass(frozen=True)
class Table:
    """`data` goes to `name`.csv; the page shows `shown`, if that is given."""

    name: str
    caption: str
    data: pd.DataFrame
    shown: pd.DataFrame | None = None
    folded: bool = False


@dataclass(frozen=True)
class Finding:
    """A sentence for the top of the page. Its kind is result, passed, caution or note."""

    kind: str
    text: str


@dataclass(frozen=True)
class Section:
    """Items are paragraphs, tables, and lists of pictures and tables to set side by side."""

    title: str
    items: list[str | Table | list[Picture | Table]]
    findings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    simulated: bool
    sections: list[Section]
    warnings: list[str]

    @property
    def tables(self) -> list[Table]:
        items = [item for part in self.sections for item in part.items]
        flat = [each for item in items for each in (item if isinstance(item, list) else [item])]
        return [item for item in flat if isinstance(item, Table)]


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, but never fewer than the whole number has."""
    if pd.isna(value):
        return "–"
    text = f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e12 else f"{value:#.{digits}g}"
    return "0" if value == 0 else text.rstrip(".").replace("-", "−")


def with_interval(table: pd.DataFrame) -> pd.Series:
    """Rows with `estimate`, `lower` and `upper`, as "85.1 (76.3 to 95.0)"."""
    text = table[["estimate", "lower", "upper"]].map(number)
    return text["estimate"] + " (" + text["lower"] + " to " + text["upper"] + ")"


def counted(n: int, noun: str) -> str:
    return f"1 {noun}" if n == 1 else f"{n:,} {noun}s"
