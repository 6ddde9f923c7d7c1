"""The sections on what was fitted to what, and the estimates."""

import json
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from .. import plots
from ..data.summary import describe_data
from ..data.tails import sign_of
from ..estimation.estimate import KNOWN_MARGINS, MARGINS, PAIRWISE, TWO_STEP
from ..fits import display
from ..plots.canvas import coefficient_label
from .content import Finding, Picture, Section, Table, counted, number, with_interval
from .study import Study

_STEP_1 = (
    "A generalised extreme-value (GEV) distribution for each site's yearly extreme is fitted to "
    "the days beyond a threshold. "
)
_METHODS = {
    MARGINS: _STEP_1,
    TWO_STEP: _STEP_1 + "A max-stable process, fitted to pairs of sites, then describes how the "
    "extremes of different sites go together (Shang, Yan and Zhang 2015). ",
    PAIRWISE: "Generalised extreme-value (GEV) distributions and a max-stable process are fitted "
    "together to the yearly extremes of pairs of sites. ",
    KNOWN_MARGINS: "A max-stable process is fitted to pairs of sites with known margins. ",
}
_NEGATED = (
    " Minima are modelled as maxima of the negated values, which these coefficients describe."
)
_MOST_MAPS = 8


def data_section(study: Study) -> Section:
    blocks = study.fit.blocks
    facts = describe_data(blocks)
    facts = facts[~facts.index.str.startswith("dropped site ")].rename_axis("fact")
    maxima = blocks["maxima"] * sign_of(blocks)
    sites = pd.DataFrame(
        {str(n): c.values for n, c in blocks.coords.items() if c.dims == ("site",)}
    ).set_index("site")
    sites["valid years"] = maxima.count("block").values
    sites["median extreme"] = maxima.median("block").values
    sites["record"] = (maxima.min if study.minima else maxima.max)("block").values
    sites["record year"] = blocks["block"].values[blocks["maxima"].argmax("block").values]
    items: list = [
        "A block is one season, named for the year in which it starts. A site's block is used "
        "only if enough of its days were observed. Counts of reading cover the whole of the files.",
        Table("data", "The data", facts.to_frame("value")),
        Table("sites", f"The {counted(len(sites), 'site')} used", sites, folded=True),
    ]
    dropped, findings = json.loads(blocks.attrs.get("dropped_sites", "{}")), []
    if dropped:
        reasons = pd.Series(dropped).rename_axis("site").to_frame("reason")
        caption = f"The {counted(len(dropped), 'site')} dropped, and why"
        items.append(Table("dropped_sites", caption, reasons, folded=True))
        total = len(dropped) + len(sites)
        findings = [Finding("note", f"{len(dropped):,} of {total:,} sites were left out.")]
    return Section("Data used and dropped", items, findings)


def _effect(study: Study, name: str) -> Finding:
    """A covariate's effect, with an interval for its mean that allows for shared weather."""
    estimate = study.estimate
    at = np.atleast_1d(estimate.positions()[name])
    values, influence = estimate.theta[at], estimate.influence[:, at]
    mean, reach = values.mean(), estimate.reach() * np.linalg.norm(influence.mean(1))
    negated = ", for the negated values" if study.minima else ""
    averaged = " on average over the sites" if len(at) > 1 else ""
    text = (
        f"{coefficient_label(name, study.units)}{negated}: {number(mean)}{averaged} (95% interval "
        f"{number(mean - reach)} to {number(mean + reach)})."
    )
    if len(at) > 1:
        same = np.sign(values) == np.sign(mean)
        clear = same & (np.abs(values) > estimate.reach() * np.linalg.norm(influence, axis=0))
        text += (
            f" It is {'negative' if mean < 0 else 'positive'} at {same.sum():,} of {len(at):,} "
            f"sites, and significantly so at {clear.sum():,} (5% level, each site alone)."
        )
    return Finding("result", text)


def with_truth(summary: pd.DataFrame, truth: xr.Dataset) -> pd.DataFrame:
    """A summary with the true values of a simulation, and whether each interval holds its own."""
    known: dict[str, float] = {}
    for name, values in truth.items():
        labels = [f"{name}[{site}]" for site in truth["site"].values] if values.ndim else [name]
        known |= dict(zip(map(str, labels), np.ravel(values), strict=True))
    true = pd.Series(known).reindex(summary.index)
    return summary.assign(truth=true, covered=true.between(summary["lower"], summary["upper"]))


def coverage_words(summary: pd.DataFrame) -> str:
    return f"{summary['covered'].sum()} of {len(summary)} true values lie in their 95% intervals."


def estimates_section(study: Study, truth: xr.Dataset | None) -> Section:
    fit, estimate = study.fit, study.estimate
    summary = fit.summary() if truth is None else with_truth(fit.summary(), truth)
    by_site = [name for name, at in estimate.positions().items() if np.ndim(at)]
    margins = estimate.margins.design.names if estimate.margins else ()
    effects = [name for name in margins if not name.endswith("_Intercept")]
    rows = {}
    for name, values in fit.params.items():
        if name in by_site:
            spread = f"{number(float(values.min()))} to {number(float(values.max()))}"
            text = f"median {number(float(values.median()))}; sites from {spread}"
        else:
            text = with_interval(summary.loc[[name]]).iloc[0]
        meaning = coefficient_label(str(name), study.units) if name in margins else "Dependence"
        if name == "range":
            unit = estimate.dependence_model.plane.unit.replace("given", "units of x and y")
            meaning = f"Range of dependence ({unit})"
        rows[name] = meaning, text, float(fit.se[name].median())
    columns = ["meaning", "estimate (95% interval)", "typical standard error"]
    digest = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")
    model = pd.Series(display.facts(estimate)).rename_axis("part").to_frame("description")
    items: list = [
        _METHODS[fit.method] + "Standard errors take whole years as the independent replicates, "
        "so they allow for storms that reach several sites or last several days. A positive "
        "shape ξ is a heavy tail." + (_NEGATED if study.minima else ""),
        Table("model", "The model", model),
        Table("estimates_in_brief", "The estimates in brief", digest),
        Table("estimates", "Every estimate, with its 95% interval", summary, folded=True),
    ]
    maps: list[Picture | Table] = []
    for name in sorted(by_site, key=lambda name: name not in effects) if study.mapped else ():
        caption = f"{coefficient_label(name, study.units)}."
        maps.append(Picture(partial(plots.coefficient_map, fit, name), caption))
        if name in effects:
            caption = "The same effect over its standard error."
            maps.append(Picture(partial(plots.z_score_map, fit, name), caption))
    findings = [_effect(study, name) for name in effects[:4]]
    findings += [Finding("caution", note) for note in fit.notes]
    if truth is not None:
        findings.append(Finding("result", coverage_words(summary)))
    return Section("Model and estimates", [*items, maps[:_MOST_MAPS]], findings)
