"""The section on each site's return levels."""

from functools import partial

import pandas as pd

from ..plots.canvas import plain
from .content import Figure, Finding, Item, Section, Table, across, with_interval
from .scenarios import beyond_the_record, scenario_words
from .stations import curves_of
from .study import Study

_MOST_IN_BRIEF, _PERIODS_IN_BRIEF = 5, 3
_SOURCES = {
    "normal": "draws from the estimator's normal approximation",
    "bootstrap": "bootstrap resamples of whole years",
    "posterior": "posterior draws, whose median is the estimate",
}
YEARS = "{:g} years".format


def source_of(study: Study) -> str:
    """Where the intervals come from."""
    count = study.draws.sizes["chain"] * study.draws.sizes["draw"]
    words = _SOURCES.get(study.draws.attrs.get("method", ""), "draws, whose median is the estimate")
    return f"{count:,} {words}"


def _in_brief(study: Study, levels: pd.DataFrame, ranked: pd.Index) -> Table:
    """The highest, the middle and the lowest site, and those named as joint."""
    named = [site for group in study.joint for site in group]
    sites = list(dict.fromkeys([*ranked[[-1, len(ranked) // 2, 0]], *named]))[:_MOST_IN_BRIEF]
    start = max(study.periods.index(study.period) - 1, 0)
    start = min(start, max(len(study.periods) - _PERIODS_IN_BRIEF, 0))
    table = across(levels, "period", YEARS).loc[sites].iloc[:, start : start + _PERIODS_IN_BRIEF]
    caption = f"{study.heading('Return levels')}{study.central_words}, with 95% intervals"
    return Table("levels_in_brief", caption, table)


def _headline(study: Study, levels: pd.DataFrame) -> Finding:
    low, high = levels["estimate"].idxmin(), levels["estimate"].idxmax()
    words = with_interval(levels).map(study.with_units)
    text = f"The {study.period:g}-year level{study.central_words}"
    beyond = "" if study.climates else beyond_the_record(study.record, study.central)
    if low == high:
        return Finding("result", f"{text} is {words[low]}.{beyond}")
    ends = (f"{words[site]} at {study.names[site]}" for site in (low, high))
    return Finding("result", f"{text} runs from {' to '.join(ends)}.{beyond}")


def levels_section(study: Study, checks: list[Section]) -> Section:
    table, period, where = study.levels, study.period, study.central_words
    central = study.scenarios.leading_rows(table)
    headline = central.xs(period, level="period")
    shown = across(central, "period", YEARS)
    items: list[Item] = [
        f"A site's yearly extreme {'falls below' if study.minima else 'exceeds'} its T-year level "
        "with probability 1/T in any one year of the given conditions. Brackets hold 95% "
        f"intervals, from {source_of(study)}. They do not allow for the model being wrong, which "
        f"matters most for periods beyond the {study.record.sizes['block']} years of the "
        "record." + (" A station marked ! failed a check." if _any_failed(checks) else ""),
        Table(
            "return_levels",
            study.heading("Return levels") + where,
            study.named(table).assign(units=study.units),
            shown,
        ),
    ]
    for name in study.scenarios.varied[:1]:
        rows = study.scenarios.leading_rows(table, name).xs(period, level="period")
        shown = across(rows, name, partial(scenario_words, name))
        caption = f"{study.heading(f'The {period:g}-year level')} as {name} changes"
        data = study.named(rows).assign(units=study.units)
        items.append(Table("scenarios", caption, data, shown, folded=True))
    ranked, label = headline["estimate"].sort_values().index, f"{period:g}-year level"
    curve = curves_of(study, [ranked[0 if study.minima else -1]], named=True)
    width = headline["upper"] - headline["lower"]
    words = plain(study.heading("Width of the 95% interval"))
    doubt = study.map_of(width, words, f"How uncertain the {label} is.", "Purples")
    lead: list[Figure] = [
        *study.map_of(headline["estimate"], plain(study.heading(label)), f"The {label}{where}.")
    ]
    if lead:
        items.append([*doubt, *curve.values()])
    lead = [*(lead or curve.values()), _in_brief(study, central, ranked)]
    return Section("Return levels", items, [_headline(study, headline)], checks, lead=lead)


def _any_failed(checks: list[Section]) -> bool:
    return any(f.kind == "caution" for check in checks for f in check.by_site.values())
