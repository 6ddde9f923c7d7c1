"""The sections on return levels and on sites that are struck together."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import binom

from .. import plots
from ..errors import listing
from ..plots.canvas import with_units
from ..risk.counts import exceedance_count
from ..risk.intervals import interval
from ..risk.levels import joint_return_level, return_level
from .content import Finding, Picture, Section, Table, number, with_interval
from .study import Study, scenario_words

_SITES_AT_ONCE, _SIMULATED_DRAWS, _MOST_COUNTED_SITES, _MOST_IN_BRIEF = 100, 400, 200, 7
_SOURCES = {
    "normal": "draws from the estimator's normal approximation",
    "bootstrap": "bootstrap resamples of whole years",
    "posterior": "posterior draws, whose median is the estimate",
}


def _estimated(measure: Callable[..., xr.DataArray], draws: xr.Dataset) -> pd.DataFrame:
    """A measure's estimate and 95% interval, one row for each of its labels."""
    ends = interval(measure(draws=draws))
    # Priors move the draws away from the fit's own estimate.
    own = ends["median"] if draws.attrs.get("method") == "posterior" else measure(draws=None)
    columns = {"estimate": own, "lower": ends["lower"], "upper": ends["upper"]}
    return pd.DataFrame({n: v.transpose(*own.dims).to_series() for n, v in columns.items()})


def _central(study: Study, table: pd.DataFrame, but: str | None = None) -> pd.DataFrame:
    for name, value in study.central.items():
        if name != but and name in table.index.names:
            table = table.xs(value, level=name)
    return table


def _across(table: pd.DataFrame, level: str, heading: Callable[[Any], str]) -> pd.DataFrame:
    """Estimates with intervals, in one column for each label of `level`."""
    cells = with_interval(table)
    labels = cells.index.unique(level)
    return pd.DataFrame({heading(label): cells.xs(label, level=level) for label in labels})


def _source(study: Study) -> str:
    count = study.draws.sizes["chain"] * study.draws.sizes["draw"]
    return f"{count:,} {_SOURCES.get(study.draws.attrs.get('method', ''), 'draws')}"


def _curve(study: Study, sites: list[str]) -> Picture:
    curve = partial(plots.return_level_curve, max_period=2 * max(study.periods))
    draw = partial(curve, study.fit, sites, study.central, study.draws)
    whose = "Return levels" if len(sites) == 1 else "Levels passed at both sites"
    return Picture(draw, f"{whose}{study.central_words}, with the observed extremes.")


def _in_brief(study: Study, levels: pd.DataFrame, ranked: pd.Index) -> pd.DataFrame:
    """Every period at the highest, the middle and the lowest site, and at those named as joint."""
    named = [site for group in study.joint for site in group][:_MOST_IN_BRIEF]
    sites = list(dict.fromkeys([*ranked[[-1, len(ranked) // 2, 0]], *named]))
    table = _across(levels, "period", "{:g} years".format).loc[sites[:_MOST_IN_BRIEF]]
    heading = with_units("Return level", study.units) + study.central_words
    return table.rename(study.names).rename_axis(heading)


def levels_section(study: Study) -> Section:
    fit, period, sites = study.fit, study.period, study.fit.blocks["site"].values
    chunks = np.array_split(sites, -(-len(sites) // _SITES_AT_ONCE))
    measure = partial(return_level, fit, study.periods, study.at)
    table = pd.concat(_estimated(partial(measure, sites=chunk), study.draws) for chunk in chunks)
    central, where = _central(study, table), study.central_words
    headline = central.xs(period, level="period")
    low, high = headline["estimate"].idxmin(), headline["estimate"].idxmax()
    words = with_interval(headline)
    text = f"The {with_units(f'{period:g}-year level', study.units)}{where}"
    if low == high:
        text += f" is {words[low]}."
    else:
        text += f" runs from {words[low]} at {study.names[low]} to {words[high]} at "
        text += f"{study.names[high]}."
    items: list = [
        f"A site's yearly extreme {'falls below' if study.minima else 'exceeds'} its T-year level "
        "with probability 1/T in any one year of the given conditions. Brackets hold 95% "
        f"intervals, from {_source(study)}. They do not allow for the model being wrong, which "
        f"matters most for periods beyond the {fit.blocks.sizes['block']} years of the record."
    ]
    label, width = f"{period:g}-year level", headline["upper"] - headline["lower"]
    maps = study.map_of(
        headline["estimate"], with_units(label, study.units), f"The {label}{where}."
    )
    label = with_units("Width of the 95% interval", study.units)
    maps += study.map_of(width, label, "How uncertain that level is.")
    items.append(maps + [_curve(study, [site]) for site in dict.fromkeys([high, low])])
    shown = study.named(_across(central, "period", "{:g} years".format))
    caption = with_units(f"Return levels{where}", study.units)
    items.append(Table("return_levels", caption, study.named(table), shown))
    for name in study.varied[:1]:
        by_scenario = _central(study, table, name).xs(period, level="period")
        shown = study.named(_across(by_scenario, name, partial(scenario_words, name)))
        caption = with_units(f"The {period:g}-year level as {name} changes", study.units)
        items.append(Table("scenarios", caption, study.named(by_scenario), shown, folded=True))
    lead = _in_brief(study, central, headline["estimate"].sort_values().index)
    return Section("Return levels", items, [Finding("result", text)], lead=lead)


def _joint_levels(study: Study, place: int, sites: list[str]) -> tuple[Table, Finding]:
    verb = "fall below" if study.minima else "exceed"
    every, draws = "both", study.draws
    if len(sites) > 2:
        every, draws = "all", study.thinned(_SIMULATED_DRAWS)
    measure = partial(joint_return_level, study.fit, sites, study.periods, study.at)
    events = {
        event: _estimated(partial(measure, event=event, random_seed=study.rng), draws)
        for event in ("all", "any")
    }
    table, names = pd.concat(events, names=["event"]), listing(study.names[sites])
    names = " and ".join(names.rsplit(", ", 1)) if len(sites) <= 8 else names
    worded = table.rename({"all": every, "any": "at least one"}, level="event")
    shown = _across(worded, "period", "{:g} years".format)
    caption = with_units(f"Levels that {names} {verb} in the same year", study.units)
    both = with_interval(_central(study, table))["all", study.period]
    text = (
        f"Once in {study.period:g} years{study.central_words}, {names} {every} {verb} "
        f"{f'{both} {study.units}'.strip()} in the same season."
    )
    data = table.assign(sites=" & ".join(sites))
    return Table(f"joint_levels_{place}", caption, data, shown), Finding("result", text)


def _widespread(study: Study) -> tuple[Picture, Table, Finding]:
    """How often several sites pass their own levels in one year, with and without dependence."""
    sites, period = study.spread_sites(_MOST_COUNTED_SITES), study.period
    chance = exceedance_count(study.fit, period, sites=sites, random_seed=study.rng)
    least = np.unique(np.ceil(len(sites) * np.array([1e-9, 0.1, 0.25, 0.5, 0.75])).astype(int))
    table = pd.DataFrame(
        {
            "chance in a year (%)": 100 * chance.sel(count=least).values,
            "if independent (%)": 100 * binom.sf(least - 1, len(sites), 1 / period),
        },
        pd.Index(least, name="at least so many"),
    )
    shown = table.map(lambda percent: number(percent, 2) if percent >= 0.01 else "below 0.01")
    text = (
        f"In any year there is about a {shown.iloc[0, 0]}% chance that at least one of "
        f"{len(sites)} sites passes its own {period:g}-year level"
    )
    if len(least) > 2 and table.iloc[2, 0] >= 0.01:
        text += f", and {shown.iloc[2, 0]}% that {least[2]} or more do"
    caption = f"How many of {len(sites)} sites pass their own {period:g}-year level in one year"
    words = f"{caption}. This is at the estimate, without its uncertainty."
    picture = Picture(partial(plots.sites_exceeding, chance), words)
    return picture, Table("widespread_events", caption, table, shown), Finding("result", text + ".")


def joint_section(study: Study) -> Section:
    groups = study.joint if study.estimate.margins else []
    levels = [_joint_levels(study, place, sites) for place, sites in enumerate(groups, 1)]
    picture, table, finding = _widespread(study)
    items: list = [
        "Neighbouring sites tend to have their extremes in the same years. These events concern "
        "the same season, and not necessarily the same day.",
        *(table for table, _ in levels),
        [*(_curve(study, sites) for sites in groups if len(sites) == 2), picture],
        table,
    ]
    return Section("Joint risk", items, [*(finding for _, finding in levels), finding])
