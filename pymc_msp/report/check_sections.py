"""The sections that ask whether the model fits."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from .. import checks, plots
from ..checks.clusters import DECLUSTERED
from ..checks.groups import latitude_bands
from ..checks.replicates import Replicator
from ..data.summary import describe_data
from ..data.thresholds import Largest, Quantile
from ..errors import listing
from ..plots.canvas import coefficient_label
from .content import Finding, Picture, Section, Table, counted, number
from .study import Study

# Past these sizes a check would hold up the page for many minutes. The page says what was left.
_MOST_TESTED, _MOST_REFITTED, _MOST_PAIRED, _MOST_SCANNED = 60, 60, 400, 200
_CLUSTERED_BELOW = 0.9


def _sample_words(study: Study, sites: list[str]) -> str:
    total = study.fit.blocks.sizes["site"]
    return f" It uses {len(sites)} of the {total:,} sites." if len(sites) < total else ""


def _quick_to_refit(study: Study) -> bool:
    return not study.estimate.simultaneous and study.fit.blocks.sizes["site"] <= _MOST_REFITTED


def counts_section(study: Study) -> Section:
    table = checks.exceedance_counts(study.fit, sorted({2, 5, 10, 20, *study.periods}))
    off = table.index[(table["observed"] - table["expected"]).abs() > 2 * table["se"]]
    row = table.loc[study.period]
    times = counted(int(row["observed"]), "time")
    text = (
        f"The fitted {study.period:g}-year levels were passed {times}, "
        f"against {row['expected']:,.0f} expected. "
    )
    if len(off):
        first = table.loc[off[0]]
        counts = f"{counted(int(first['observed']), 'time')}, against {first['expected']:,.0f}"
        if study.period in off:
            text += "That is more than two standard errors off."
        else:
            text += f"But the {off[0]:g}-year levels were passed {counts}: too far off for chance."
    else:
        text += "The counts agree for every period tried."
    items: list = [
        "Each year's extreme is compared with the levels fitted for its site and year. Sites "
        "exceed together, so the counts vary more than independent ones would.",
        [
            Picture(partial(plots.exceedance_counts, table), "Observed over expected exceedances."),
            Table("exceedance_counts", "Exceedances, over all sites", table),
        ],
    ]
    title = "Are the levels passed as often as they should be?"
    return Section(title, items, [Finding("caution" if len(off) else "passed", text)])


def ks_section(study: Study) -> Section:
    title = "Does each site follow its fitted distribution?"
    if not (Replicator.of(study.estimate).sitewise or _quick_to_refit(study)):
        text = (
            "The sites' Kolmogorov–Smirnov tests were not run, because each of thousands of "
            "replicates would refit this whole network. pymc_msp.checks.ks_test runs them."
        )
        return Section(title, [text], [Finding("caution", text)])
    sites = study.spread_sites(_MOST_TESTED)
    table = checks.ks_test(study.fit, sites=sites, **study.work).sort_values("p_value")
    failing = study.names[table.index[table["rejected"]]]
    text = f"No site departs significantly from its fitted distribution ({len(sites)} tested)."
    if len(failing):
        text = (
            f"At {len(failing)} of {counted(len(sites), 'site')} the yearly extremes do not follow "
            f"the fitted distribution: {listing(failing, 10)}. Treat their levels with care."
        )
    items: list = [
        "A Kolmogorov–Smirnov test compares each site's yearly extremes with its fitted "
        "distribution; it is most sensitive to ordinary years. Its p-value comes from simulated "
        "records that are thresholded and refitted like the real one. The false discovery rate "
        "is held at 5% (Benjamini and Yekutieli 2001)." + _sample_words(study, sites),
        [
            Picture(partial(plots.ks_test, table), "Sites that fit lie along the grey line."),
            *study.map_of(table["statistic"], "Kolmogorov–Smirnov distance", "Darker fits worse."),
        ],
        Table("ks_tests", "The test of each site, worst first", study.named(table), folded=True),
    ]
    return Section(title, items, [Finding("caution" if len(failing) else "passed", text)])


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
    items: list = [
        "The extremal coefficient is 1 for two sites whose extremes always go together, and 2 for "
        "independent ones; estimates can stray above 2. A class counts as missed if its madogram "
        "differs from the fit at the 5% level, after Bonferroni's correction."
        + _sample_words(study, sites),
        pictures,
        Table("extremal_coefficients", "The distance classes", table, folded=True),
    ]
    title = "Does dependence fade with distance as fitted?"
    return Section(title, items, [Finding("caution" if off else "passed", text)])


def groups_section(study: Study) -> Section:
    sites, refit = np.array(study.spread_sites(_MOST_REFITTED)), _quick_to_refit(study)
    northing = study.estimate.dependence_model.plane.project(study.fit.blocks.sel(site=sites))[:, 1]
    groups = {name: sites[at].tolist() for name, at in latitude_bands(northing, None).items()}
    result = checks.group_maxima(study.fit, groups, refit=refit, n=499, **study.work)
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
            f"the yearly extremes leave the model's 95% band. Of the {int(out.sum())} points "
            f"outside it, {high or 'none'} {'are' if high > 1 else 'is'} in the most extreme "
            "quarter of years, which matters most for joint risk."
        )
    how = "each refitted" if refit else "with the parameters as known, which makes them too wide"
    pictures = [
        Picture(partial(plots.group_maxima, result, name), listing(study.names[members], 4) + ".")
        for name, members in groups.items()
    ]
    items: list = [
        "Sites are grouped by latitude. Each year's largest value in a group, on a common scale, "
        "is set against the model's quantiles: ordinary years at lower left, the most extreme at "
        f"upper right. The bands come from {result.attrs['replicates']} simulated records, {how}."
        + _sample_words(study, list(sites)),
        pictures,
        Table("group_maxima", "The groups", table, folded=True),
    ]
    title = "Does the model hold beyond pairs?"
    return Section(title, items, [Finding("caution" if len(failing) else "passed", text)])


def threshold_section(study: Study) -> Section:
    title, sites = "Is the threshold high enough?", study.spread_sites(_MOST_SCANNED)
    if DECLUSTERED in describe_data(study.fit.blocks):
        text = (
            "Only the peak of each run of extreme days was kept, so other thresholds cannot be "
            "tried on these records. Compare thresholds before declustering."
        )
        return Section(title, [text])
    blocks, model = study.fit.blocks.sel(site=sites), study.estimate.margin_model
    options = {**vars(model.design.formulas), "progressbar": study.progressbar}
    scan = checks.stability(blocks, **options)
    found = checks.suggest_threshold(blocks, **{k: v for k, v in options.items() if k != "xi"})
    rule, q = study.estimate.threshold, found.threshold.q
    share = model.data.count.sum() / study.fit.blocks["observed_days"].sum().item()
    used = rule.q if isinstance(rule, Quantile) else round(1 - share, 3)
    good = found.stable and used >= q
    text = f"The estimates settle from the {q:g} quantile of the days upward"
    text = text if found.stable else "The estimates keep changing as the threshold rises"
    text += f"; the fit uses {'' if isinstance(rule, Quantile) else 'about '}the {used:g} quantile."
    pictures = [
        Picture(
            partial(plots.stability, scan, name, suggestion=found),
            f"{coefficient_label(name)} should be level above a good threshold.",
        )
        for name in scan["parameter"].values[::-1]
        if name in found.table
    ][:3]
    draw = partial(plots.mean_excess, checks.mean_excess(blocks))
    pictures.append(Picture(draw, "The mean excess should be straight above it."))
    items: list = [
        f"The suggested threshold is the {q:g} quantile. How it is chosen: {found.method}"
        + _sample_words(study, sites),
        pictures,
        Table("thresholds", "The candidate thresholds", found.table, folded=True),
    ]
    return Section(title, items, [Finding("passed" if good else "caution", text)])


def clusters_section(study: Study) -> Section:
    title, rule = "Do extreme days come in runs?", study.estimate.threshold
    if (removed := describe_data(study.fit.blocks).get(DECLUSTERED)) is not None:
        text = f"Runs of extreme days were reduced to their peaks, which removed {removed:,} days."
        return Section(title, [text], [Finding("passed", text)])
    rule = Quantile(0.98) if rule is None or isinstance(rule, Largest) else rule
    table = checks.extremal_index(study.fit.blocks, rule)
    runs, intervals = table["runs"].mean(), table["intervals"].mean()
    index = f"extremal index {number(runs, 2)} by runs, {number(intervals, 2)} by intervals"
    finding = Finding("passed", f"Extreme days mostly come singly ({index}).")
    if runs < _CLUSTERED_BELOW:
        text = (
            f"Extreme days come in runs ({index}). The fit counts each day as an event, which "
            "overstates the levels of short return periods and can make sites fail their tests. "
            "Declustering is the remedy."
        )
        finding = Finding("caution", text)
    items: list = [
        "The extremal index is 1 if extreme days come singly, and ½ if they come in twos. To "
        "fit to the peak of each run, use --decluster RUN or pymc_msp.checks.decluster.",
        [
            Picture(partial(plots.extremal_index, table), "The extremal index of each site."),
            *study.map_of(table["runs"], "Extremal index, by runs", "Paler is more clustered."),
        ],
        Table("extremal_index", "Runs of exceedances", study.named(table), folded=True),
    ]
    return Section(title, items, [finding])
