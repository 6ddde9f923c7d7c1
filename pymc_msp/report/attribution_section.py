"""The section that sets two climates side by side."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from .. import plots
from ..climate.attribution import attribution
from ..errors import InputError, listing
from ..plots.canvas import with_units
from ..risk.intervals import interval
from .content import Finding, Picture, Section, Table, counted, number, with_interval
from .study import Climates, Study

_MOST_PLOTTED, _HUGE = 20, 1e6


def _table(found: xr.Dataset, quantity: str) -> pd.DataFrame:
    ends = interval(found[quantity]).reset_coords(drop=True)
    return ends[["median", "lower", "upper"]].to_dataframe().rename(columns={"median": "estimate"})


def _ratios_in_words(table: pd.DataFrame) -> pd.Series:
    """An upper end beyond all meaning leaves a one-sided interval."""
    one_sided = "at least " + table["lower"].map(number)
    return with_interval(table).where(table["upper"] < _HUGE, one_sided)


def attribution_section(study: Study, climates: Climates) -> Section:
    event = {"period": study.period} if climates.event is None else climates.event
    found = attribution(
        study.fit, None, event, climates.factual, climates.counterfactual, study.draws
    )
    if several := sorted(map(str, set(found.dims) - {"chain", "draw", "site"})):
        raise InputError(f"The report takes one event and two climates; {listing(several)} vary.")
    ratio, change = _table(found, "probability_ratio"), _table(found, "intensity_change")
    ranked = ratio["estimate"].sort_values().index
    middle, words = ranked[len(ranked) // 2], _ratios_in_words(ratio)
    change_label = with_units("Change in intensity", study.units)
    shown = pd.DataFrame({"Probability ratio": words, change_label: with_interval(change)})
    data = pd.concat([ratio.add_prefix("ratio_"), change.add_prefix("change_")], axis=1)
    data["share_infinite"] = found["share_infinite"].to_series()
    between = "at {factual} than at {counterfactual}".format_map(found.attrs)
    text = (
        f"The event ({found.attrs['event']}) is clearly likelier {between} at "
        f"{(ratio['lower'] > 1).sum():,} of {counted(len(ratio), 'site')}, and clearly rarer at "
        f"{(ratio['upper'] < 1).sum():,}. At the middle site, {study.names[middle]}, the ratio is "
        f"{words[middle]}, and the intensity changes by "
        f"{f'{with_interval(change)[middle]} {study.units}'.strip()}."
    )
    places = np.unique(np.linspace(0, len(ranked) - 1, _MOST_PLOTTED).round().astype(int))
    some = found.sel(site=ranked[places])
    which = "" if len(places) == len(ranked) else f", at {len(places)} sites that span the range"
    items: list = [
        "The probability ratio is the event's chance in the first climate over its chance in the "
        "second. It is infinite where the second climate's fitted tail ends before the event; "
        "then only a lower bound is given. The figures take the trend to be caused by the "
        "covariate, which the records alone cannot show.",
        [
            Picture(partial(plots.attribution, some), f"The probability ratio{which}."),
            Picture(partial(plots.attribution, some, "intensity_change"), f"The change{which}."),
        ],
        Table("attribution", "Attribution at each site", study.named(data), shown),
    ]
    return Section("Attribution", items, [Finding("result", text)])
