"""The sections that ask whether the sites go together as fitted."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import checks, plots
from ..checks.groups import latitude_bands
from ..errors import listing
from .content import Finding, Item, Picture, Section, Table, counted, headed, number, with_interval
from .study import MOST_REFITTED, Study

# Past this size a check would hold up the page for many minutes. The page says what was left.
_MOST_PAIRED = 400
# Enough records for a test at the 5% level, and for a band of two digits.
_SIMULATED = 299
# Each is a refit of the network. This is the fewest that can test two groups at 2.5% each.
_REFITTED = 39
_SEARCH = 'Let the data choose the model, with search_dependence(margins, "all").'
_SMALLER = (
    "This is the best of the models tried. For joint risk at particular sites, fit a smaller "
    "region around them."
)


def _remedy(study: Study) -> str:
    return _SMALLER if study.search or "family" in study.choices else _SEARCH


def _distance(found: xr.Dataset) -> str:
    return f"Distance ({units})" if (units := found.attrs["distance_units"]) else "Distance"


def joint_section(study: Study) -> Section:
    found = checks.joint_exceedances(study.fit, draws=study.judged, n=_SIMULATED, **study.work)
    columns = ["bin_pairs", "bin_distance", "observed", "expected", "lower", "upper"]
    table = found[columns].to_dataframe(["period", "bin"]).dropna()
    table = table.rename(columns=lambda name: name.removeprefix("bin_"))
    shown = headed(
        table.assign(
            distance=table["distance"].map(number),
            observed=table["observed"].astype(int),
            expected=with_interval(table.rename(columns={"expected": "estimate"})),
        )
        .droplevel("bin")
        .set_index("distance", append=True),
        period="Period (years)",
        distance=_distance(found),
        pairs="Pairs",
        observed="Times seen",
        expected="Times expected",
    )
    table["distance_units"] = found.attrs["distance_units"]
    items: list[Item] = [
        "For each pair of sites, this counts the years in which both passed their own levels. "
        f"Pairs share storms, so the bands come from {_SIMULATED} simulated records.",
        [
            Picture(partial(plots.joint_exceedances, found), "Seen over expected, by distance."),
            Picture(partial(plots.sites_per_season, found), "The most widespread years."),
        ],
        Table("joint_exceedances", "Joint exceedances", table, shown, folded=True),
    ]
    # The check's own advice does not know what has been tried.
    verdict = re.sub(r" Try [^.]*\.", "", found.attrs["verdict"])
    finding = Finding.of_check(found["rejected"], verdict, _remedy(study))
    return Section("Do sites pass their levels together as fitted?", items, [finding])


def timing_section(study: Study) -> Section:
    sites = study.spread_sites(_MOST_PAIRED)
    found = checks.maxima_timing(study.fit, sites=sites)
    table = found.to_dataframe().rename(columns=lambda name: name.removeprefix("bin_"))
    shares = {"together": "Together", "by_chance": "By chance", "together_when_rare": "When rare"}
    percent = (100 * table[list(shares)]).set_axis(table["distance"].map(number))
    shown = headed(percent, distance=_distance(found), **{n: f"{w} (%)" for n, w in shares.items()})
    table["distance_units"] = found.attrs["distance_units"]
    items: list[Item] = [
        "A joint event here is within one season. This shows how much of it is one storm."
        + study.sample_words(sites),
        Table("maxima_timing", "Maxima that fell on nearly the same day", table, shown, True),
    ]
    return Section("Is one season one storm?", items, [Finding("note", found.attrs["verdict"])])


def pairs_section(study: Study) -> Section:
    sites = study.spread_sites(_MOST_PAIRED)
    found = {
        method: checks.extremal_coefficients(
            study.fit, draws=study.judged, method=method, sites=sites
        )
        for method in ("madogram", "cfg")
    }
    frames = {method: result.drop_dims("pair").to_dataframe() for method, result in found.items()}
    table = pd.concat(frames, names=["method"]).rename(columns=lambda c: c.removeprefix("bin_"))
    table["distance_units"] = found["cfg"].attrs["distance_units"]
    draw = partial(plots.extremal_coefficients, found["madogram"])
    items: list[Item] = [
        "The extremal coefficient is 1 for two sites whose extremes always go together, and 2 for "
        "independent ones; estimates can stray above 2. The verdict above covers these too."
        + study.sample_words(sites),
        [Picture(draw, "The extremal coefficient of each pair, against its distance.")],
        Table("extremal_coefficients", "The distance classes", table, listed=False),
    ]
    return Section("How does dependence fade with distance?", items)


def groups_section(study: Study) -> Section:
    sites = np.array(study.spread_sites(MOST_REFITTED))
    refit = study.quick_to_refit and study.judged is None
    northing = study.estimate.dependence_model.metric.project(study.fit.blocks.sel(site=sites))[
        :, 1
    ]
    bands = latitude_bands(northing, 2 if len(sites) >= 6 else 1)
    groups = {name: sites[at].tolist() for name, at in bands.items()}
    # The groups share the 5% of false alarms.
    options: dict[str, Any] = {
        "draws": study.judged,
        "n": _REFITTED,
        "level": 1 - 0.05 / len(groups),
    }
    result = checks.group_maxima(study.fit, groups, refit=refit, **options, **study.work)
    table = result[["p_value", "rejected"]].to_dataframe()
    table["sites"] = [", ".join(members) for members in groups.values()]
    failing = table.index[table["rejected"]]
    text = "The largest values over groups of sites stay within the model's bands."
    finding = Finding("passed", text)
    if len(failing):
        observed, ranks = result["observed"], result["observed"].count("rank")
        out = (observed < result["simultaneous_lower"]) | (observed > result["simultaneous_upper"])
        high = int((out & (result["rank"] > 0.75 * ranks)).sum())
        text = (
            f"In {len(failing)} of {counted(len(table), 'group')} of sites ({listing(failing)}), "
            f"the yearly extremes leave the model's band. It is missed at "
            f"{counted(int(out.sum()), 'point')}, with {high or 'none'} in the most extreme "
            "quarter of years, which matters most for joint risk."
        )
        finding = Finding("caution", text, _remedy(study)) if high else Finding("note", text)
    how = "each refitted" if refit else "with the parameters as known, which makes them too wide"
    shown = headed(table, group="Group", p_value="p", rejected="Leaves the band")
    items: list[Item] = [
        "Sites are grouped by latitude. Each year's largest value in a group, on a common scale, "
        "is set against the model's quantiles: ordinary years at lower left, the most extreme at "
        f"upper right. The bands come from {result.attrs['replicates']} simulated records, {how}."
        + study.sample_words(list(sites)),
        [
            Picture(partial(plots.group_maxima, result), "The group that fits worst."),
            Table("group_maxima", "The groups", table, shown),
        ],
    ]
    title = "Does the model hold beyond pairs?"
    return Section(title, items, [finding])
