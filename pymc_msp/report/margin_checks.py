"""The sections that ask whether each site's fitted extremes agree with its record."""

import re
from functools import partial

from .. import checks, plots
from ..checks.clusters import DECLUSTERED
from ..checks.replicates import Replicator
from ..data.summary import describe_data
from ..data.thresholds import Largest, Peaks, Quantile, underlying
from ..errors import listing
from ..plots.canvas import coefficient_label
from .content import Finding, Item, Picture, Section, Table, counted, headed, number
from .study import Study

# Past these sizes a check would hold up the page for many minutes. The page says what was left.
_MOST_TESTED, _MOST_REFITTED, _MOST_SCANNED = 70, 150, 200
_CLUSTERED_BELOW = 0.9
_AUTO = 'Refit with threshold="auto".'
_AT_SITES = (
    "Look for faulty values at those stations. If there are none, take the upper end of the "
    "interval there, or give each site its own terms."
)


def chose_its_threshold(study: Study) -> bool:
    return bool(getattr(study.estimate.marginal, "candidates", ()))


def _remedy(study: Study) -> str:
    if "daily" in study.fit.blocks and not (
        chose_its_threshold(study) or study.estimate.simultaneous
    ):
        return _AUTO
    return "Look for faulty values, a trend that is left out, or a term that sites do not share."


def choice_section(study: Study) -> Section:
    table = study.fit.threshold_choice
    text = table.attrs["reason"].replace("threshold='auto'", "The automatic threshold")
    shown = headed(
        table.set_index("words"),
        words="Rule",
        per_block="Values fitted a year",
        gap="Gap",
        **{f"passed_{t}": f"{t}-year ratio" for t in (2, 10, 50)},
        xi="Shape ξ",
        agrees="Agrees",
        chosen="Chosen",
    )
    items: list[Item] = [
        "Extreme days can come in runs, and a fit that counts each as an event gives levels that "
        "are too severe. Rules that keep fewer days of each run are tried in turn. Under a good "
        "one, the fitted probabilities of the yearly extremes average one half, and the gap is "
        "what they miss that by. A ratio is how often a level was passed, over how often it "
        "should be.",
        Table("thresholds", "The rules that were tried", table, shown, folded=True),
    ]
    return Section("Which days were fitted?", items, [Finding("note", text)])


def counts_section(study: Study) -> Section:
    table = checks.exceedance_counts(
        study.fit, sorted({2, 5, 10, 20, *study.periods}), draws=study.judged
    )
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
            side = "mild" if row["observed"] > row["expected"] else "severe"
            text += f"That is too far off for chance: the levels are too {side}."
        else:
            text += f"But the {off[0]:g}-year levels were passed {counts}: too far off for chance."
    else:
        text += "That is within chance, as for every period tried."
    shown = headed(
        table,
        period="Period (years)",
        observed="Times passed",
        expected="Times expected",
        se="Standard error",
    )
    items: list[Item] = [
        "Each year's extreme is compared with the levels fitted for its site and year. Sites "
        "exceed together, so the counts vary more than independent ones would.",
        [
            Picture(partial(plots.exceedance_counts, table), "Observed over expected exceedances."),
            Table("exceedance_counts", "Exceedances, over all sites", table, shown),
        ],
    ]
    title = "Are the levels passed as often as they should be?"
    return Section(title, items, [Finding.of_check(len(off), text, _remedy(study))])


def sites_section(study: Study) -> Section:
    table = checks.sites(study.fit, draws=study.judged)
    failing = study.names[table.index[table["rejected"]]]
    text = f"No single site disagrees with its levels ({len(table):,} tested)."
    if len(failing):
        text = (
            f"At {len(failing)} of {counted(len(table), 'site')} the record disagrees with the "
            f"levels: {listing(failing, 6)}."
        )
    by_site = {
        site: Finding("caution", f"Its record disagrees with its levels: {reason}.")
        if rejected
        else Finding("passed", "Its record agrees with its levels.")
        for site, rejected, reason in table[["rejected", "reason"]].itertuples()
    }
    table = table.sort_values("p_value")
    shown = headed(
        table.assign(record_period=table["record_period"].clip(upper=1e9)),
        record_period="Return period of its record (years)",
        p_value="p",
        reason="Fault",
    )
    items: list[Item] = [
        "A network's counts can be right while one site's levels are far out. Each site is tested "
        "for a wrong centre, for a heavier tail than fitted, and for a record that the fit makes "
        "almost impossible.",
        Table("site_checks", "Each site, worst first", study.named(table), shown, folded=True),
    ]
    finding = Finding.of_check(len(failing), text, _AT_SITES)
    return Section("Does each site agree with its levels?", items, [finding], by_site=by_site)


def ks_section(study: Study) -> Section:
    title = "Does each site follow its fitted distribution?"
    quick = not study.estimate.simultaneous and len(study.names) <= _MOST_REFITTED
    if not (Replicator.of(study.estimate).sitewise or quick):
        text = (
            "The sites' Kolmogorov–Smirnov tests were not run, because each of their replicates "
            "would refit this whole network. The check above covers every site."
        )
        return Section(title, [text], [Finding("note", text)])
    sites = study.spread_sites(_MOST_TESTED)
    table = checks.ks_test(
        study.fit.margins or study.fit, sites=sites, draws=study.judged, pooled=True, **study.work
    )
    table = table.sort_values("p_value")
    failing = study.names[table.index[table["rejected"]]]
    text = f"No site departs significantly from its fitted distribution ({len(sites)} tested)."
    if len(failing):
        text = (
            f"At {len(failing)} of {counted(len(sites), 'site')} the yearly extremes do not follow "
            f"the fitted distribution: {listing(failing, 10)}. Treat their levels with care."
        )
    shown = headed(
        table, statistic="Distance", p_value="p", p_adjusted="Adjusted p", rejected="Rejected"
    )
    items: list[Item] = [
        "A Kolmogorov–Smirnov test compares each site's yearly extremes with its fitted "
        "distribution; it is most sensitive to ordinary years. Its p-value comes from simulated "
        "records that are thresholded and refitted like the real one. The false discovery rate "
        "is held at 5% over the sites." + study.sample_words(sites),
        Table("ks_tests", "The test of each site, worst first", study.named(table), shown, True),
    ]
    by_site = {
        row.Index: Finding.of_check(
            row.rejected,
            f"Its yearly extremes {'do not follow' if row.rejected else 'follow'} the fitted "
            f"distribution (adjusted p = {number(row.p_adjusted, 2)}).",
            "",
        )
        for row in table.itertuples()
    }
    finding = Finding.of_check(len(failing), text, _remedy(study))
    return Section(title, items, [finding], by_site=by_site)


def homogeneity_section(study: Study) -> Section:
    found = checks.homogeneity(study.fit, random_seed=study.rng)
    table = found[["blocks", "l_cv", "l_skewness", "l_kurtosis", "discordancy", "discordant"]]
    rows = table.reset_coords(drop=True).to_dataframe()
    shown = headed(
        rows,
        l_cv="L-CV",
        l_skewness="L-skewness",
        l_kurtosis="L-kurtosis",
        discordancy="Discordancy",
        discordant="Discordant",
    )
    design, text = study.estimate.margin_model.design, found.attrs["verdict"]
    text = re.sub(r" Split the region[^.]*\.", "", text)
    finding = Finding("note", f"{text} This fit does not need the sites to be alike.")
    # Only one growth curve for all sites needs them to be alike.
    if design.formulas.index_flood and design.per_site == 1:
        advice = "Give each site its own scale, with sigma='(1 | site)', or split the region."
        finding = Finding.of_check(found["rejected"], text, advice)
    items: list[Item] = [
        "Sites can share one growth curve if their L-moment ratios differ by no more than chance "
        "(Hosking and Wallis 1997).",
        [Picture(partial(plots.l_moments, found), "The sites' L-moment ratios.")],
        Table("l_moments", "The L-moment ratios of each site", study.named(rows), shown, True),
    ]
    return Section("Are the sites alike, but for their size?", items, [finding])


def threshold_section(study: Study) -> Section:
    title, sites = "Is the threshold high enough?", study.spread_sites(_MOST_SCANNED)
    if DECLUSTERED in describe_data(study.fit.blocks):
        text = (
            "Only the peak of each run of extreme days was kept, so other thresholds cannot be "
            "tried on these records. Compare thresholds before declustering."
        )
        return Section(title, [text])
    blocks, model = study.fit.blocks.sel(site=sites), study.estimate.margin_model
    options = {n: getattr(model.design.formulas, n) for n in ("mu", "sigma", "xi", "sigma_link")}
    options["progressbar"] = study.progressbar
    scan = checks.stability(blocks, **options)
    found = checks.suggest_threshold(blocks, **{k: v for k, v in options.items() if k != "xi"})
    rule, q = study.estimate.threshold, found.threshold.q
    share = model.data.count.sum() / study.fit.blocks["observed_days"].sum().item()
    plain = rule and underlying(rule)
    used = plain.q if isinstance(plain, Quantile) else round(1 - share, 3)
    good = found.stable and used >= q
    text = f"The estimates settle from the {q:g} quantile of the days upward"
    text = text if found.stable else "The estimates keep changing as the threshold rises"
    about = "" if isinstance(plain, Quantile) else "about "
    text += f"; the fit uses {about}the {used:g} quantile."
    pictures = [
        Picture(
            partial(plots.stability, scan, name, suggestion=found),
            f"{coefficient_label(name)} should be level above a good threshold.",
        )
        for name in scan["parameter"].values[::-1]
        if name in found.table
    ][:1]
    draw = partial(plots.mean_excess, checks.mean_excess(blocks))
    pictures.append(Picture(draw, "The mean excess should be straight above it."))
    items: list[Item] = [
        f"The suggested threshold is the {q:g} quantile. How it is chosen: {found.method}"
        + study.sample_words(sites),
        pictures,
        Table("thresholds", "The candidate thresholds", found.table, listed=False),
    ]
    return Section(title, items, [Finding.of_check(not good, text, "Raise the threshold.")])


def clusters_section(study: Study) -> Section:
    title, rule = "Do extreme days come in runs?", study.estimate.threshold
    if (removed := describe_data(study.fit.blocks).get(DECLUSTERED)) is not None:
        text = f"Runs of extreme days were reduced to their peaks, which removed {removed:,} days."
        return Section(title, [text], [Finding("passed", text)])
    if isinstance(rule, Peaks):
        text = "Runs of extreme days were reduced to their peaks."
        return Section(title, [text], [Finding("passed", text)])
    rule = Quantile(0.98) if rule is None or isinstance(rule, Largest) else rule
    table = checks.extremal_index(study.fit.blocks, rule)
    runs, intervals = table["runs"].mean(), table["intervals"].mean()
    index = f"extremal index {number(runs, 2)} by runs, {number(intervals, 2)} by intervals"
    finding = Finding("passed", f"Extreme days mostly come singly ({index}).")
    if runs < _CLUSTERED_BELOW:
        text = (
            f"Extreme days come in runs ({index}). The fit counts each day as an event, which "
            "overstates the levels of short return periods and can make sites fail their tests."
        )
        finding = Finding("caution", text, _AUTO)
    shown = headed(table, runs="By runs", intervals="By intervals")
    items: list[Item] = [
        "The extremal index is 1 if extreme days come singly, and ½ if they come in twos.",
        Table("extremal_index", "The extremal index of each site", study.named(table), shown, True),
    ]
    return Section(title, items, [finding])
