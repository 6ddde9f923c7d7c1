"""A fit as a table, as text and as HTML."""

from dataclasses import replace
from html import escape

import numpy as np
import pandas as pd

from ..data.history import in_history
from ..data.tails import of_minima
from ..data.thresholds import Level, in_words, underlying
from ..data.zeros import zero_cells, zero_table
from ..errors import InputError
from ..estimation.estimate import Estimate
from ..estimation.resampling import influence_for_draws
from ..estimation.step_one import MarginsEstimate
from ..families.parameters import Covariance
from ..guards import fraction
from .choices import choices_of


def summary_table(estimate: Estimate, level: float) -> pd.DataFrame:
    z = estimate.reach(fraction("level", float(level)))
    theta, labels = estimate.reported, estimate.labels()
    drawn = replace(estimate, influence=influence_for_draws(estimate))
    reach, se = z * np.linalg.norm(drawn.influence, axis=0), estimate.errors()
    value, lower, upper = map(estimate.natural, (theta, theta - reach, theta + reach))
    kinds = estimate.dependence.kinds if estimate.dependence else {}
    # The unconstrained scale of cov12 is a correlation, whose interval is not one for cov12.
    plain = [labels[name] for name, kind in kinds.items() if isinstance(kind, Covariance)]
    plain += range(estimate.split)
    lower[plain], upper[plain] = value[plain] + z * drawn.errors()[plain] * np.array([[-1], [1]])
    columns = {"estimate": value, "se": se, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns).iloc[list(labels.values())]
    table.index = pd.Index(list(labels), name="parameter")
    for name, bound in estimate.held.items():
        table.loc[name] = bound, np.nan, np.nan, np.nan
    if zero_cells(estimate.blocks).any():
        return pd.concat([table, zero_table(estimate.blocks, level).rename_axis("parameter")])
    return table


def choice_table(estimate: Estimate) -> pd.DataFrame:
    first = estimate.marginal
    if not (isinstance(first, MarginsEstimate) and first.candidates):
        raise InputError("This fit did not choose its threshold. Fit with threshold='auto'.")
    table = pd.DataFrame(list(first.candidates)).set_index("rule")
    table.attrs["reason"] = first.reason
    return table


def _threshold_facts(estimate: Estimate) -> dict[str, str]:
    first = estimate.marginal
    assert isinstance(first, MarginsEstimate)
    rule, steps = first.asked.threshold, first.asked.resolution
    shown = in_words(rule).capitalize() if isinstance(underlying(rule), Level) else repr(rule)
    out = {"Threshold": f"{shown}; {first.margins.data.count.sum():,} exceedances"}
    if first.reason:
        out["Choice"] = first.reason
    if steps is not None and (used := steps.values[steps.values > 0]).size:
        low, high = (f"{step:.2g}" for step in np.quantile(used, [0.05, 0.95], method="nearest"))
        out["Rounding"] = f"allowed for, in steps of {low if low == high else f'{low} to {high}'}"
    return out


def facts(estimate: Estimate) -> dict[str, str]:
    """What was fitted to what, in words."""
    blocks, attrs = estimate.blocks, estimate.blocks.attrs
    years = blocks["block"].values
    about = [attrs.get("season"), attrs.get("units"), of_minima(blocks) and "negated"]
    others = {"known from history": in_history(blocks).sum(), "zero": zero_cells(blocks).sum()}
    out = {
        "Data": ", ".join(
            [
                f"{blocks.sizes['site']:,} sites",
                f"{len(years)} blocks ({years[0]}–{years[-1]})",
                f"{np.isfinite(estimate.maxima).sum():,} valid site-blocks",
                *(f"{count:,} {what}" for what, count in others.items() if count),
                *(str(text) for text in about if text),
            ]
        )
    }
    if estimate.margins:
        out["Margins"] = estimate.margins.design.formulas.equations()
        if not estimate.simultaneous:
            out |= _threshold_facts(estimate)
    if estimate.dependence:
        model = estimate.dependence
        unit = model.metric.description
        out["Dependence"] = f"{model.family!r}; {len(model.pairs):,} pairs; distance in {unit}"
    steps = {"Step 1": estimate.first_step, "Step 2": estimate} if estimate.first_step else {}
    for name, step in (steps or {"Fit": estimate}).items():
        assert step is not None
        kind = "conditional CLIC" if name == "Step 2" else "CLIC"
        scores = f"log-likelihood {step.peak:.2f}, {kind} {step.clic:.2f}"
        out[name] = scores if step.converged else "NOT CONVERGED"
    if (asked := estimate.specification) and asked.open_from:
        out["Tail"] = f"open above the {asked.open_from:g}-year level, where ξ < 0"
    correction = "" if estimate.correction == "none" else f", {estimate.correction} correction"
    out["Errors"] = f"sandwich over blocks{correction}"
    if estimate.correction == "jackknife":
        removed = ", with the bias of the dependence removed" if np.any(estimate.bias) else ""
        out["Errors"] = f"jackknife over blocks{removed}"
    chosen = {name: words for name, words in choices_of(estimate).items() if name != "threshold"}
    if chosen:
        out["Chosen"] = " ".join(f"{words[0].upper()}{words[1:]}." for words in chosen.values())
    return out


def _digest(estimate: Estimate) -> pd.DataFrame:
    """One row for each parameter; a site term shows its median and range over sites."""
    value = estimate.natural(estimate.reported)
    se = estimate.errors()
    rows = {
        name: (
            f"{np.median(value[at]):.4g}",
            f"{np.median(se[at]):.3g}",
            f"median of sites; {value[at].min():.4g} to {value[at].max():.4g}"
            if np.ndim(at)
            else "",
        )
        for name, at in estimate.positions().items()
    }
    rows |= {name: (f"{v:g}", "", "held") for name, v in estimate.held.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", ""])


def as_text(estimate: Estimate) -> str:
    lines = [f"  {name + ':':<12}{text}" for name, text in facts(estimate).items()]
    table = [line.rstrip() for line in _digest(estimate).to_string().splitlines()]
    notes = [f"Note: {note}" for note in estimate.notes]
    return "\n".join([estimate.title, *lines, "", *table, *notes])


def as_html(estimate: Estimate) -> str:
    lines = [f"<b>{name}:</b> {escape(text)}" for name, text in facts(estimate).items()]
    notes = "".join(f"<p><b>Note:</b> {escape(note)}</p>" for note in estimate.notes)
    table = _digest(estimate).to_html()
    return f"<div><h4>{estimate.title}</h4><p>{'<br>'.join(lines)}</p>{table}{notes}</div>"
