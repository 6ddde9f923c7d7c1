"""The parts of a report, before they are written as HTML or CSV."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

MARGINS_AGREE = "Do the sites' levels agree with the record?"
JOINT_AGREES = "Does the joint risk agree with the record?"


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
    advice: str = ""

    @classmethod
    def of_check(cls, failed: object, text: str, advice: str) -> "Finding":
        return cls("caution", text, advice) if failed else cls("passed", text)


@dataclass(frozen=True)
class Section:
    """Items are paragraphs, tables, and lists of pictures and tables to set side by side."""

    title: str
    items: list[str | Table | list[Picture | Table]]
    findings: list[Finding] = field(default_factory=list)
    # The question on the first screen that its verdicts answer, and a table to show there.
    topic: str = ""
    lead: pd.DataFrame | None = None


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    simulated: bool
    sections: list[Section]
    warnings: list[str]

    def verdicts(self) -> dict[str, list[tuple[int, Finding]]]:
        """By topic, each with its section's number; cautions come first."""
        found: dict[str, list[tuple[int, Finding]]] = {MARGINS_AGREE: [], JOINT_AGREES: [], "": []}
        for k, part in enumerate(self.sections, 1):
            found[part.topic] += [(k, f) for f in part.findings if f.kind != "result"]
        return {t: sorted(v, key=lambda p: p[1].kind != "caution") for t, v in found.items() if v}

    @property
    def tables(self) -> list[Table]:
        items = [item for part in self.sections for item in part.items]
        flat = [each for item in items for each in (item if isinstance(item, list) else [item])]
        return [item for item in flat if isinstance(item, Table)]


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
