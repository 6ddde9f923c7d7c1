"""The section on sites that are struck in the same season."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import binom

from .. import plots
from ..fits.search import Search
from ..risk.counts import exceedance_count
from ..risk.levels import joint_return_level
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
from .wording import families_in_words

_SIMULATED_DRAWS, _MOST_COUNTED_SITES = 400, 200
# Enough for the two digits that are shown.
_SIMULATIONS = 10_000


def _curve(study: Study, sites: list[str]) -> Picture:
    curve = partial(plots.return_level_curve, max_period=2 * max(study.periods))
    draw = partial(curve, study.fit, sites, study.central, study.thinned(_SIMULATED_DRAWS))
    caption = f"Levels passed at both sites{study.central_words}, with the observed extremes."
    return Picture(draw, caption)


def _joint_levels(study: Study, place: int, sites: list[str]) -> tuple[Table, Finding]:
    verb = "fall below" if study.minima else "exceed"
    every, draws = "both", study.draws
    if len(sites) > 2:
        every, draws = "all", study.thinned(_SIMULATED_DRAWS)
    measure = partial(joint_return_level, study.fit, sites, study.periods, study.at)
    events = {
        event: study.estimated(partial(measure, event=event, random_seed=study.rng), draws)
        for event in ("all", "any")
    }
    table, names = pd.concat(events, names=["event"]), all_of(study.names[sites])
    worded = table.rename({"all": every, "any": "at least one"}, level="event")
    shown = across(worded, "period", "{:g} years".format)
    shown = shown.rename_axis(["Sites", *shown.index.names[1:]])
    caption = study.heading(f"Levels that {names} {verb} in the same year")
    both = with_interval(study.scenarios.leading_rows(table))["all", study.period]
    text = (
        f"Once in {study.period:g} years{study.central_words}, {names} {every} {verb} "
        f"{study.with_units(both)} in the same season."
    )
    data = table.assign(sites=" & ".join(sites), units=study.units)
    return Table(f"joint_levels_{place}", caption, data, shown), Finding("result", text)


def _widespread(study: Study) -> tuple[Picture, Table, Finding]:
    """How often several sites pass their own levels in one year, with and without dependence."""
    sites, period = study.spread_sites(_MOST_COUNTED_SITES), study.period
    chance = exceedance_count(
        study.fit,
        period,
        None,
        study.middle,
        sites=sites,
        simulations=_SIMULATIONS,
        random_seed=study.rng,
    ).squeeze([] if study.middle is None else ["chain", "draw"], drop=True)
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
        f"In any year the chance is about {shown.iloc[0, 0]}% that at least one of "
        f"{len(sites)} sites passes its own {period:g}-year level"
    )
    if len(least) > 2 and table.iloc[2, 0] >= 0.01:
        text += f", and {shown.iloc[2, 0]}% that {least[2]} or more do"
    caption = f"How many of {len(sites)} sites pass their own {period:g}-year level in one year"
    shown = shown.rename(columns=str.capitalize).rename_axis("At least so many")
    words = f"{caption}. This is at the estimate, without its uncertainty."
    picture = Picture(partial(plots.sites_exceeding, chance), words)
    return picture, Table("widespread_events", caption, table, shown), Finding("result", text + ".")


def _ranking(search: Search) -> Section:
    table = search.table
    shown = headed(table, model="Model", delta="Score above the best", parameters="Parameters")
    if table["note"].any():
        shown["Note"] = table["note"]
    shown = shown.rename(families_in_words)
    text = f"The best of {len(table)} models is {shown.index[0]}."
    items: list[Item] = [
        "The score is the composite likelihood information criterion (CLIC), given the margins. "
        "Lower is better.",
        Table("dependence_models", "The models, best first", table, shown.rename_axis("Model")),
    ]
    return Section("Which model of dependence was chosen?", items, [Finding("note", text)])


def joint_section(study: Study, checks: list[Section]) -> Section:
    groups = study.joint if study.estimate.margins else []
    levels = [_joint_levels(study, place, sites) for place, sites in enumerate(groups, 1)]
    picture, table, finding = _widespread(study)
    items: list[Item] = [
        "Neighbouring sites tend to have their extremes in the same years. These events concern "
        "the same season, and not necessarily the same day.",
        *(table for table, _ in levels),
        [*(_curve(study, sites) for sites in groups if len(sites) == 2), picture],
        table,
    ]
    findings = [*(finding for _, finding in levels), finding]
    ranking = [_ranking(study.search)] if study.search else []
    return Section("Joint risk in one season", items, findings, [*ranking, *checks])
