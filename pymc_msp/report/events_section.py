"""The section on sites that are struck by the same storm."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from .. import checks as checking
from .. import plots
from ..compat import Draws
from ..data.zeros import never_negative
from ..events.areal import areal_level
from ..events.fit import EventFit
from ..risk.counts import exceedance_count
from .content import (
    Finding,
    Item,
    Picture,
    Section,
    Table,
    across,
    all_of,
    headed,
    number,
    with_interval,
)
from .study import Study

EVENTS_AGREE = "Do the events agree with the record?"
# Each draw refits the dependence, at a cost that grows with the square of the sites.
_DRAWS, _MOST_COUNTED_SITES, _SIMULATIONS = 200, 200, 20_000


def _one_event(fit: EventFit) -> str:
    return "on one day" if fit.window == 1 else f"in one event of up to {fit.window} days"


def _catchment(study: Study, fit: EventFit, sites: list[str] | None) -> tuple[list[Item], Finding]:
    names = sites or fit.sites
    where = all_of(study.names[names]) if sites and len(sites) < 4 else f"the {len(names):,} sites"
    where += " of the catchment" if sites and len(sites) >= 4 else ""
    draws = study.thinned(_DRAWS if len(names) <= 100 else _DRAWS // 4)
    found: dict[bool, xr.Dataset] = {}

    def measure(name: str, draws: Draws | None) -> xr.DataArray:
        if (draws is None) not in found:
            found[draws is None] = areal_level(
                fit,
                study.periods,
                names,
                None,
                study.at,
                draws,
                progressbar=False,
                random_seed=study.rng,
            )
        return found[draws is None][name].reset_coords(drop=True)

    # A ratio of temperatures, or of minima, says nothing.
    ratios = never_negative(study.fit.blocks) and not study.minima
    rows = {"level": study.heading("Level")} | (
        {"reduction_factor": "Reduction factor"} if ratios else {}
    )
    parts = {name: study.estimated(partial(measure, name), draws) for name in rows}
    table = pd.concat(parts, names=["quantity"])
    shown = across(table.rename(rows, level="quantity"), "period", "{:g} years".format)
    shown = shown.rename_axis(["", *shown.index.names[1:]])
    level = with_interval(study.scenarios.leading_rows(table))["level", study.period]
    verb = "falls below" if study.minima else "exceeds"
    text = (
        f"Once in {study.period:g} years{study.central_words}, the mean of {where} "
        f"{verb} {study.with_units(level)} {_one_event(fit)}."
    )
    units = np.where(table.index.get_level_values("quantity") == "level", study.units, "1")
    data = table.assign(sites=" & ".join(names), units=units)
    caption = f"Return levels of the mean of {where}, {_one_event(fit)}"
    items: list[Item] = [Table("areal_levels", caption, data, shown)]
    if ratios:
        items.append(
            "The reduction factor is the mean's level over the mean of the sites' own levels. It "
            "is below one, as an event is not at its worst everywhere."
        )
    return items, Finding("result", text)


def _widespread(study: Study, fit: EventFit) -> Table:
    sites, period = study.spread_sites(_MOST_COUNTED_SITES), study.period
    chance = exceedance_count(
        fit, period, sites=sites, simulations=_SIMULATIONS, random_seed=study.rng
    )
    least = np.unique(np.ceil(len(sites) * np.array([1e-9, 0.1, 0.25, 0.5, 0.75])).astype(int))
    table = pd.DataFrame(
        {"chance in a year (%)": 100 * chance.sel(count=least).values},
        pd.Index(least, name="at least so many"),
    )
    shown = table.map(lambda percent: number(percent, 2) if percent >= 0.01 else "below 0.01")
    caption = (
        f"How many of {len(sites)} sites pass their own {period:g}-year level {_one_event(fit)}"
    )
    return Table("sites_in_one_event", caption, table, shown)


def _check(study: Study, fit: EventFit) -> Section:
    result = checking.events(fit, **study.work)
    table = (
        result[["observed", "expected", "lower", "upper"]]
        .to_dataframe()
        .set_index(["kind", "label"])
    )
    headings = {"observed": "Seen", "expected": "Expected", "lower": "From", "upper": "To"}
    shown = headed(table.round(1), kind="Count of", label="Class", **headings)
    caption = "Counts in the record, over those that the model expects."
    items: list[Item] = [
        "Records were simulated with the same gaps as the real one, and the model was fitted again "
        "to each. A true model keeps every count inside its band 95 times in 100.",
        [Picture(partial(plots.events, result), caption, (6.4, 4.4))],
        Table("event_check", "Counts, with their bands", table, shown, folded=True),
    ]
    advice = (
        "Look for gauges whose days are shifted or whose records are faulty, try a longer window, "
        "or fit the catchment's own gauges alone."
    )
    finding = Finding.of_check(bool(result["rejected"]), result.attrs["verdict"], advice)
    return Section("Are simulated events like the real ones?", items, [finding], topic=EVENTS_AGREE)


def events_section(
    study: Study, fit: EventFit, catchment: list[str] | None, checks: bool
) -> Section:
    """Without a `catchment`, the mean is of all sites."""
    levels, finding = _catchment(study, fit, catchment)
    items: list[Item] = [
        "A season's extremes at different sites may come weeks apart. These figures concern what "
        f"happens {_one_event(fit)}, by the conditional model of Heffernan and Tawn (2004).",
        *levels,
        _widespread(study, fit),
    ]
    if study.mapped:
        seed = int(study.rng.integers(2**31))
        caption = (
            "The record's largest events, above those of a simulated record of the same length."
        )
        items.append(
            [Picture(partial(plots.largest_events, fit, random_seed=seed), caption, (8.5, 5.6))]
        )
        if never_negative(study.fit.blocks) and not study.minima:
            draw = partial(
                plots.areal_reduction, fit, (2, study.period), study.central, random_seed=seed
            )
            caption = f"The reduction factor of circles around gauges{study.central_words}."
            items.append([Picture(draw, caption)])
    return Section("Risk in one event", items, [finding], [_check(study, fit)] if checks else [])
