"""The two small charts of a station's entry, as coordinates for the page's SVG.

Matplotlib takes a tenth of a second for a figure, and a network has two for every site.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..arrays import Flags, Floats

# The plot's edges, in the SVG's own units.
LEFT, RIGHT, TOP, BOTTOM = 46, 332, 20, 170
_STEPS = [1, 2, 5, 10]
Ticks = list[tuple[float, str]]
Scale = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Chart:
    """`band`, `line`, `dots` and `marked` are SVG paths."""

    caption: str
    x_label: str
    y_label: str
    x_ticks: Ticks
    y_ticks: Ticks
    line: str
    dots: str
    band: str = ""
    marked: str = ""


def _scale(values: Floats, start: float, end: float) -> tuple[Scale, float, float]:
    """A map from the range of `values`, with a little room, to that from `start` to `end`."""
    finite = values[np.isfinite(values)]
    room = 0.04 * (np.ptp(finite) or abs(finite[0]) or 1)
    low, high = finite.min() - room, finite.max() + room
    return (
        (lambda v: start + (end - start) * (np.clip(v, low, high) - low) / (high - low)),
        low,
        high,
    )


def _ticks(scale: Scale, low: float, high: float, form: str = ",g") -> Ticks:
    values = np.asarray(MaxNLocator(5, steps=_STEPS, integer=form == ".0f").tick_values(low, high))
    values = values[(values >= low) & (values <= high)] + 0.0
    labels = [f"{value:{form}}".replace("-", "−") for value in values]
    return list(zip(scale(values).round(1).tolist(), labels, strict=True))


def _points(x: Floats, y: Floats) -> list[str]:
    return [f"{a:.1f} {b:.1f}" for a, b in zip(x, y, strict=True) if np.isfinite(a + b)]


def _line(x: Floats, y: Floats) -> str:
    return "M" + "L".join(points) if (points := _points(x, y)) else ""


def _dots(x: Floats, y: Floats) -> str:
    """Lines of no length, which round caps turn into dots."""
    return "".join(f"M{point}h0" for point in _points(x, y))


def curve_chart(
    periods: Floats,
    levels: Floats,
    spacing: Floats,
    observed: Floats,
    old: Floats,
    label: str,
    caption: str,
) -> Chart:
    """`levels` is (period, estimate/lower/upper). `spacing` has the periods of all the dots."""
    across, low, high = _scale(np.log(np.append(periods, spacing)), LEFT, RIGHT)
    up, *span = _scale(np.concatenate([levels.ravel(), observed, old]), BOTTOM, TOP)
    places = across(np.log(spacing))
    steps = [1, 2, 5] if high < np.log(2000) else [1]
    marks = np.outer(10 ** np.arange(10), steps).ravel()
    marks = marks[(np.log(marks) >= low) & (np.log(marks) <= high)]
    x, (middle, lower, upper) = across(np.log(periods)), up(levels.T)
    return Chart(
        caption,
        "Return period (years)",
        label,
        [(round(float(across(np.log(mark))), 1), f"{mark:,}") for mark in marks],
        _ticks(up, span[0], span[1]),
        _line(x, middle),
        _dots(places[: len(observed)], up(observed)),
        band=_line(np.append(x, x[::-1]), np.append(lower, upper[::-1])),
        marked=_dots(places[len(observed) :], up(old)),
    )


def record_chart(
    years: Floats,
    values: Floats,
    level: Floats,
    passed: Flags,
    labels: tuple[str, str],
    caption: str,
) -> Chart:
    """Each year's extreme, with a line for the level that it is judged against."""
    across, *ends = _scale(years, LEFT, RIGHT)
    up, *span = _scale(np.append(values, level), BOTTOM, TOP)
    x, y = across(years), up(values)
    ticks = _ticks(across, ends[0], ends[1], ".0f"), _ticks(up, span[0], span[1])
    dots, marked = _dots(x[~passed], y[~passed]), _dots(x[passed], y[passed])
    return Chart(caption, *labels, *ticks, _line(x, up(level)), dots, marked=marked)
