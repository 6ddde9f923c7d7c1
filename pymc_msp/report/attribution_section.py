"""The section that sets two climates side by side."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from .. import plots
from ..climate.attribution import attribution
from ..climate.summary import in_a_sentence, regional
from ..errors import InputError, listing, quietly
from ..risk.intervals import interval
from .content import Finding, Item, Picture, Section, Table, counted, number, with_interval
from .scenarios import beyond_the_record
from .study import Climates, Study

_MOST_PLOTTED = 20
# Past these, a ratio or a return period says more of the fitted tail than of the weather.
_MOST_RATIO, _MOST_YEARS = 1000, 10_000
# The share of draws beyond one end of a 95% interval.
_END = 0.025
_QUANTITIES = {
    "probability_ratio": "ratio",
    "intensity_change": "change",
    "factual_period": "factual_period",
    "counterfactual_period": "counterfactual_period",
}
_OPENED = (
    "The fitted tail ends so near this event that one climate or both could not produce it. These "
    "figures therefore use the open tail, under which no value is impossible."
)


def _rounded(value: float, most: float) -> str:
    return f"over {most:,}" if value > most else f"{float(f'{value:.2g}'):,g}"


def _ratio_in_words(row: pd.Series) -> str:
    estimate, lower, upper = row["estimate"], row["lower"], row["upper"]
    if not (lower > 1 or upper < 1):
        return "no clear change"
    ending = ""
    if upper < 1:
        with np.errstate(divide="ignore"):
            (estimate, lower), ending = 1 / np.array([estimate, upper]), " times rarer"
    least = "" if lower > _MOST_RATIO else f" (at least {_rounded(lower, _MOST_RATIO)})"
    return _rounded(estimate, _MOST_RATIO) + ending + least


def _attributed(study: Study, climates: Climates) -> tuple[xr.Dataset, bool]:
    """The draws at each site, and whether the tail had to be opened for them."""
    event = {"period": study.period} if climates.event is None else climates.event
    asked = partial(
        attribution,
        event=event,
        factual=climates.factual,
        counterfactual=climates.counterfactual,
        draws=study.draws,
    )
    # Sites that lack the event's year are counted in the section.
    with quietly():
        found = asked(study.fit)
        if several := sorted(map(str, set(found.dims) - {"chain", "draw", "site"})):
            raise InputError(
                f"The report takes one event and two climates; {listing(several)} vary."
            )
        ratio = found["probability_ratio"]
        undefined = (~((ratio > 0) & (ratio < np.inf))).mean(["chain", "draw"])
        if study.fit.tail == "open" or undefined.max() <= _END:
            return found, False
        return asked(study.fit.with_tail("open")), True


def _results(study: Study, found: xr.Dataset, ratio: pd.DataFrame, opened: bool) -> list[Finding]:
    typical, attrs = regional(found)["median"].to_series(), found.attrs
    now, then = (attrs[name].replace("-", "−") for name in ("factual", "counterfactual"))
    event = "the event"
    if attrs["event"].startswith("block "):
        event = f"the event of {attrs['event'].removeprefix('block ')}"
    where = "" if len(ratio) == 1 else " at a typical site"
    words = in_a_sentence(found)
    verb = "shows" if words.startswith("no clear") else "is"
    once = [_rounded(typical[f"{c}_period"], _MOST_YEARS) for c in ("factual", "counterfactual")]
    detail = (
        f"Its value{where} is {study.with_units(number(typical['event_level']))}, which comes once "
        f"in {once[0]} years at {now}, and once in {once[1]} years at {then}."
    )
    if len(ratio) > 1:
        detail += (
            f" It is clearly likelier at {(ratio['lower'] > 1).sum():,} of "
            f"{counted(len(ratio), 'site')}, and clearly rarer at "
            f"{(ratio['upper'] < 1).sum() or 'none'}."
        )
    if opened:
        detail += " These figures use the open tail."
    if climates := study.climates:
        detail += beyond_the_record(study.record, climates.factual, climates.counterfactual)
    lead = f"At {now} rather than {then}, {event} {verb} {words}."
    return [Finding("result", lead), Finding("result", detail)]


def attribution_section(study: Study, climates: Climates) -> Section:
    found, opened = _attributed(study, climates)
    with quietly():
        ends = {
            short: interval(found[name])[["median", "lower", "upper"]]
            .reset_coords(drop=True)
            .to_dataframe()
            .rename(columns={"median": "estimate"})
            for name, short in _QUANTITIES.items()
        }
    ratio, level = ends["ratio"], found["event_level"].median(["chain", "draw"]).to_series()
    data = pd.concat([table.add_prefix(f"{name}_") for name, table in ends.items()], axis=1)
    data["share_infinite"] = found["share_infinite"].to_series()
    shown = pd.DataFrame(
        {
            study.heading("The event"): level,
            "Times as likely": ratio.apply(_ratio_in_words, axis=1),
            study.heading("Change"): with_interval(ends["change"]),
        }
    )
    for name in ("factual", "counterfactual"):
        years = ends[f"{name}_period"]["estimate"].map(partial(_rounded, most=_MOST_YEARS))
        shown[f"Return period at {found.attrs[name].replace('-', '−')} (years)"] = years
    ranked = ratio["estimate"].sort_values().index
    places = np.unique(np.linspace(0, len(ranked) - 1, _MOST_PLOTTED).round().astype(int))
    some = found.sel(site=ranked[places])
    which = "" if len(places) == len(ranked) else f", at {len(places)} sites that span the range"
    pictures = [Picture(partial(plots.attribution, some), f"The probability ratio{which}.")]
    if not np.allclose(ends["change"], ends["change"].iloc[0]):
        draw = partial(plots.attribution, some, "intensity_change")
        pictures.append(Picture(draw, f"The change{which}."))
    lacking = len(study.names) - len(ratio)
    data = study.named(data.assign(event_level=level, units=study.units))
    items: list[Item] = [
        "The ratio is the event's chance in the first climate over its chance in the second, and "
        "the change is the event less the second climate's level of the same rarity. A typical "
        "site is the median one, and bounds are those of 95% intervals. The figures take the trend "
        "to be caused by the covariate, which the records alone cannot show."
        + (f" {counted(lacking, 'site')} had no valid record in that year." if lacking else ""),
        *([_OPENED] if opened else []),
        pictures,
        Table("attribution", "Attribution at each site", data, shown),
    ]
    return Section("Attribution", items, _results(study, found, ratio, opened))
