"""The sections on what was fitted to what, and the estimates."""

import json
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from .. import plots
from ..data.summary import describe_data
from ..data.tails import sign_of
from ..data.thresholds import in_words
from ..data.zeros import ZERO_CHANCE
from ..fits import display
from ..plots.canvas import coefficient_label
from .content import Figure, Finding, Item, Section, Table, counted, headed, number, with_interval
from .study import Study
from .wording import families_in_words, needs_action

_NEGATED = (
    " Minima are modelled as maxima of the negated values, which these coefficients describe."
)
_CHOSEN = {
    "threshold": "Days fitted",
    "scaling": "Location",
    "mu_link": "Location",
    "sigma": "Scale",
    "xi": "Shape",
    "tail": "Tail",
    "family": "Dependence",
    "correction": "Errors",
}
_SHOWN_ELSEWHERE = "Data", "Choice", "Chosen"
_MOST_MAPS = 2
_SITE_HEADINGS = {"lon": "Longitude", "lat": "Latitude", "elevation_m": "Elevation (m)"}


def data_section(study: Study) -> Section:
    blocks = study.record
    facts = describe_data(study.fit.blocks)
    facts = facts[~facts.index.str.startswith("dropped site ")].rename_axis("fact")
    maxima = blocks["maxima"] * sign_of(blocks)
    sites = pd.DataFrame(
        {str(n): c.values for n, c in blocks.coords.items() if c.dims == ("site",)}
    ).set_index("site")
    sites["valid years"] = maxima.count("block").values
    sites["median extreme"] = maxima.median("block").values
    sites["record"] = (maxima.min if study.minima else maxima.max)("block").values
    sites["record year"] = blocks["block"].values[blocks["maxima"].argmax("block").values]
    headings = {name: name for name in sites if name != "name"} | _SITE_HEADINGS
    headings |= {"valid years": "Years", "record year": "Year of record"}
    headings |= {name: study.heading(name.capitalize()) for name in ("median extreme", "record")}
    listed = facts.to_frame("value")
    shown = listed.assign(value=facts.mask(facts.index == "units", study.units or "not stated"))
    caption = f"The {counted(len(sites), 'site')} used"
    items: list[Item] = [
        "A block is one season, named for the year in which it starts. A site's block is used "
        "only if enough of its days were observed. Counts of reading cover the whole of the files.",
        Table("data", "The data", listed, headed(shown, fact="Fact", value="Value")),
        Table("sites", caption, sites.assign(units=study.units), headed(sites, **headings), True),
    ]
    dropped, findings = json.loads(blocks.attrs.get("dropped_sites", "{}")), []
    if dropped:
        reasons = pd.Series(dropped).rename_axis("site").to_frame("reason")
        caption = f"The {counted(len(dropped), 'site')} dropped, and why"
        shown = reasons["reason"].str.replace("min_blocks=", "").to_frame("Reason")
        items.append(Table("dropped_sites", caption, reasons, shown, folded=True))
        total = len(dropped) + len(sites)
        findings = [Finding("note", f"{len(dropped):,} of {total:,} sites were left out.")]
    return Section("Data used and dropped", items, findings)


def _effect(study: Study, name: str) -> Finding:
    """A covariate's effect, with an interval for its mean that allows for shared weather."""
    estimate = study.estimate
    at = np.atleast_1d(estimate.positions()[name])
    values, influence = estimate.natural(estimate.theta)[at], estimate.natural_influence()[:, at]
    mean, reach = values.mean(), estimate.reach() * np.linalg.norm(influence.mean(1))
    low, high = mean - reach, mean + reach
    if study.judged is not None:
        drawn = study.judged[name].values.reshape(-1, len(at))
        mean, low, high = np.quantile(drawn.mean(1), [0.5, 0.025, 0.975])
    negated = ", for the negated values" if study.minima else ""
    averaged = " on average over the sites" if len(at) > 1 else ""
    text = (
        f"{coefficient_label(name, study.units)}{negated}: {number(mean)}{averaged} (95% interval "
        f"{number(low)} to {number(high)})."
    )
    if len(at) > 1 and study.judged is None:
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


def _units_of(study: Study, name: str) -> str:
    if name.endswith("range") and study.estimate.dependence:
        return study.estimate.dependence.metric.unit.replace("given", "units of x and y")
    if not (name.startswith(("mu_", "sigma_")) and study.units):
        return ""
    term = name.split("_", 1)[1]
    return study.units if term == "Intercept" else f"{study.units} per unit of {term}"


def _choices(study: Study) -> list[Table]:
    """What the recommended analysis chose. The threshold alone has a section of its own."""
    if set(made := study.choices) <= {"threshold"}:
        return []
    table = pd.Series(made).rename_axis("argument").to_frame("choice")
    shown = headed(
        table.rename(_CHOSEN).map(families_in_words), argument="Part", choice="Choice, and why"
    )
    return [Table("choices", "What the recommended analysis chose", table, shown)]


def _model(study: Study) -> Table:
    facts, rule = display.facts(study.estimate), study.estimate.threshold
    shown = {n: families_in_words(text) for n, text in facts.items() if n not in _SHOWN_ELSEWHERE}
    if rule is not None and "Threshold" in shown:
        shown["Threshold"] = shown["Threshold"].replace(repr(rule), in_words(rule))
    data = pd.Series(facts).rename_axis("part").to_frame("description")
    return Table(
        "model", "The model", data, pd.Series(shown).rename_axis("Part").to_frame("Description")
    )


def estimates_section(study: Study, truth: xr.Dataset | None) -> Section:
    fit, estimate = study.fit, study.estimate
    summary = fit.summary() if truth is None else with_truth(fit.summary(), truth)
    by_site = [name for name, at in estimate.positions().items() if np.ndim(at)]
    margins = estimate.margins.design.names if estimate.margins else ()
    effects = [name for name in margins if not name.endswith("_Intercept")]
    rows = {}
    for name, values in fit.params.items():
        if values.ndim:
            spread = f"{number(float(values.min()))} to {number(float(values.max()))}"
            text = f"median {number(float(values.median()))}; sites from {spread}"
        else:
            text = with_interval(summary.loc[[name]]).iloc[0]
        meaning = coefficient_label(str(name), study.units) if name in margins else "Dependence"
        if str(name).endswith("range"):
            meaning = f"Range of dependence ({_units_of(study, 'range')})"
        elif name == ZERO_CHANCE:
            meaning = "Chance of a zero year"
        rows[name] = meaning, text, float(fit.se[name].median())
    columns = ["meaning", "estimate (95% interval)", "typical standard error"]
    digest = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")
    terms = summary.index.str.replace(r"\[.*", "", regex=True)
    units = [_units_of(study, name) for name in terms]
    items: list[Item] = [
        "A positive shape ξ is a heavy tail, and a negative one a tail that ends."
        + (_NEGATED if study.minima else "")
        + ("" if study.judged is None else " The tables here are of the fit without priors."),
        *_choices(study),
        _model(study),
        Table(
            "estimates_in_brief",
            "The estimates in brief",
            digest,
            headed(digest, **{name: name.capitalize() for name in ("parameter", *columns)}),
        ),
        Table("estimates", "Every estimate", summary.assign(units=units), listed=False),
    ]
    maps: list[Figure] = []
    for name in by_site if study.mapped and study.judged is None else ():
        if name in effects:
            caption = f"{coefficient_label(name, study.units)}."
            maps.append(study.map(partial(plots.coefficient_map, fit, name), caption))
    findings = [_effect(study, name) for name in effects[:4]]
    findings += [Finding("note", note) for note in fit.notes if not needs_action(note)]
    if truth is not None:
        findings.append(Finding("result", coverage_words(summary)))
    return Section("Model and estimates", [*items, maps[:_MOST_MAPS]], findings)
