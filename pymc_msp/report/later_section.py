"""The section on how levels that were fitted to earlier years did in later ones."""

import re
from functools import partial

import pandas as pd
import xarray as xr

from .. import plots
from ..checks.later_counts import ALPHA
from ..checks.validation import validate
from ..risk.predictive import predictive_level
from .content import Finding, Item, Picture, Section, Table, counted, headed
from .level_section import YEARS
from .study import Study

_TITLE, LATER_HOLD = "Later years", "Did such levels hold in later years?"
_QUOTED = [10, 100]
_MOST_DRAWS, _FEWEST_YEARS = 1000, 20


def _not_made(text: str) -> Section:
    return Section(_TITLE, [], [Finding("note", text)])


def _predictive_levels(study: Study) -> Table:
    found = predictive_level(study.fit, study.periods, study.central, study.thinned(_MOST_DRAWS))
    table = found.transpose("period", "site").to_series().to_frame("level")
    shown = table["level"].unstack("period").loc[study.names.index].rename(columns=YEARS)
    caption = study.heading("Predictive levels") + study.central_words
    data = study.named(table).assign(units=study.units)
    return Table("predictive_levels", caption, data, shown)


def _remedy(study: Study, found: xr.Dataset) -> str:
    if found.attrs["impossible"]:
        return 'Open the tail, with fit.with_tail("open").'
    if found["observed"].sum() < found["expected"].sum():
        return "They erred on the safe side. Look for a change that the model leaves out."
    trend = "" if study.at else "Look for a trend that the model leaves out. "
    return f"{trend}For design, take the predictive levels, with a margin."


def _finding(study: Study, found: xr.Dataset, table: pd.DataFrame) -> Finding:
    rows = table.loc[_QUOTED]
    plain = counted(table.loc[_QUOTED[-1], "observed_by_estimate"], "time")
    text = re.sub(r" \d+ of \d+ were not predicted[^.]*\.", "", found.attrs["verdict"])
    text += f" These are predictive levels; the plain {_QUOTED[-1]}-year ones were passed {plain}."
    if found.attrs["p_value"] < ALPHA or found.attrs["impossible"]:
        return Finding("caution", text, _remedy(study, found))
    # Where sites share their storms the band is wide, and passing it shows little.
    if (rows["observed_by_estimate"] > 2 * rows["expected"] + 1).any():
        head = "The levels were passed over twice as often as expected, which may be chance"
        return Finding("unclear", re.sub(r"^[^(]*", f"{head} ", text))
    return Finding("passed", text)


def later_section(study: Study) -> Section:
    if (later := study.later) is False:
        return _not_made("The check on later years was not made. Ask for it with later=True.")
    if later is True and study.judged is not None:
        return _not_made(
            "The check on later years needs the priors of these draws. Pass the result of "
            "validate(fit, priors=...) as later=."
        )
    if later is True and (years := study.record.sizes["block"]) < _FEWEST_YEARS:
        return _not_made(f"A record of {counted(years, 'year')} is too short for this check.")
    found = validate(study.fit, "later", **study.work) if later is True else later
    assert isinstance(found, xr.Dataset)
    table = found[["observed", "expected", "lower", "upper"]].to_dataframe()
    table["observed_by_estimate"] = [
        int((found["median_probability"] < 1 / period).sum()) for period in table.index
    ]
    allowed = pd.Series(
        [f"{a:,} to {b:,}" for a, b in table[["lower", "upper"]].values], table.index
    )
    shown = headed(
        table.assign(allowed=allowed),
        period="Period (years)",
        expected="Times expected",
        allowed="Chance allows",
        observed="Predictive level passed",
        observed_by_estimate="Plain estimate passed",
    )
    span = found["block"].values[found["probability"].notnull().any("site").values]
    items: list[Item] = [
        f"The analysis was repeated on earlier years alone, and then predicted {span[0]} to "
        f"{span[-1]}, a few years at a time: {found.attrs['predicted']:,} yearly extremes that it "
        "had not seen. A predictive level allows for the uncertainty of the fit, so for long "
        "periods it lies beyond the plain estimate. It is the one to build to.",
        [Picture(partial(plots.validation, found), "How often the predictive levels were passed.")],
        Table("later_years", "Exceedances in later years", table, shown),
        _predictive_levels(study),
    ]
    return Section(_TITLE, items, [_finding(study, found, table)])
