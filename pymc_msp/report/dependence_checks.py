"""The sections that ask whether the sites go together as fitted."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from .. import checks, plots
from ..checks.groups import latitude_bands
from ..errors import listing
from .content import Finding, Item, Picture, Section, Table, counted, headed, number, with_interval
from .study import MOST_REFITTED, Study

# Past this size a check would hold up the page for many minutes. The page says what was left.
_MOST_PAIRED = 400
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
    sites = study.spread_sites(_MOST_PAIRED)
    found = checks.joint_exceedances(study.fit, sites=sites, **study.work)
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
        f"Pairs share storms, so the bands come from {found.attrs['replicates']} simulated records."
        + study.sample_words(sites),
        [
            Picture(partial(plots.joint_exceedances, found), "Seen over expected, by distance."),
            Picture(partial(plots.sites_per_season, found), "The most widespread years."),
        ],
        Table("joint_exceedances", "Joint exceedances", table, shown, folded=True),
    ]
    finding = Finding.of_check(found["rejected"], found.attrs["verdict"], _remedy(study))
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
    pictures, frames = [], {}
    for method, words in (("madogram", "the F-madogram"), ("cfg", "the CFG estimator")):
        result = checks.extremal_coefficients(study.fit, method=method, sites=sites)
        pictures.append(Picture(partial(plots.extremal_coefficients, result), f"By {words}."))
        frames[method] = result.drop_dims("pair").to_dataframe()
    table = pd.concat(frames, names=["method"]).rename(columns=lambda c: c.removeprefix("bin_"))
    bins = table.loc["madogram"]
    off = int((bins["z"].abs() > stats.t.isf(0.025 / len(bins), len(study.estimate.maxima))).sum())
    text = "The fitted dependence of pairs agrees with the data at every distance."
    if off:
        worst = bins.loc[bins["z"].abs().idxmax()]
        distance = f"{number(worst['distance'], 2)} {result.attrs['distance_units']}".strip()
        text = (
            f"The fitted dependence of pairs misses the data in {off} of {len(bins)} distance "
            f"classes. Most clearly, at about {distance} it is too "
            f"{'weak' if worst['z'] < 0 else 'strong'}: the extremal coefficient is "
            f"{worst['fitted']:.2f} in the model and {worst['estimate']:.2f} in the data."
        )
    table["distance_units"] = result.attrs["distance_units"]
    items: list[Item] = [
        "The extremal coefficient is 1 for two sites whose extremes always go together, and 2 for "
        "independent ones; estimates can stray above 2. A class counts as missed if its madogram "
        "differs from the fit at the 5% level, after Bonferroni's correction."
        + study.sample_words(sites),
        pictures,
        Table("extremal_coefficients", "The distance classes", table, listed=False),
    ]
    title = "Does dependence fade with distance as fitted?"
    return Section(title, items, [Finding.of_check(off, text, _remedy(study))])


def groups_section(study: Study) -> Section:
    sites, refit = np.array(study.spread_sites(MOST_REFITTED)), study.quick_to_refit
    northing = study.estimate.dependence_model.metric.project(study.fit.blocks.sel(site=sites))[
        :, 1
    ]
    groups = {name: sites[at].tolist() for name, at in latitude_bands(northing, None).items()}
    result = checks.group_maxima(study.fit, groups, refit=refit, n=99, **study.work)
    table = result[["p_value", "rejected"]].to_dataframe()
    table["sites"] = [", ".join(members) for members in groups.values()]
    failing = table.index[table["rejected"]]
    text = "The largest values over groups of sites stay within the model's bands."
    if len(failing):
        observed, ranks = result["observed"], result["observed"].count("rank")
        out = (observed < result["simultaneous_lower"]) | (observed > result["simultaneous_upper"])
        high = int((out & (result["rank"] > 0.75 * ranks)).sum())
        text = (
            f"In {len(failing)} of {counted(len(table), 'group')} of sites ({listing(failing)}), "
            f"the yearly extremes leave the model's 95% band. It is missed at "
            f"{counted(int(out.sum()), 'point')}, with {high or 'none'} in the most extreme "
            "quarter of years, which matters most for joint risk."
        )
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
    return Section(title, items, [Finding.of_check(len(failing), text, _remedy(study))])
