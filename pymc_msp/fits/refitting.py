"""A fit's margins again, on other records, with every automatic choice made anew."""

from dataclasses import asdict
from typing import Any

import pandas as pd
import xarray as xr

from ..errors import InputError
from ..estimation.step_one import MarginsEstimate
from .fit import Fit, state_of
from .recipe import recommended_margins
from .steps import fit_margins, fit_pairwise


def _pairwise(fit: Fit, blocks: xr.Dataset, formulas: dict[str, Any]) -> Fit:
    estimate = state_of(fit)
    model, sites = estimate.dependence_model, fit.blocks.get_index("site")
    weights = pd.DataFrame(model.pairs.adjacency(len(sites)).toarray(), sites, sites)
    family = model.family.with_settings(dict.fromkeys(estimate.held))
    options: dict[str, Any] = {"distance": model.metric, "weights": weights, "bad_sites": "drop"}
    return fit_pairwise(blocks, family, **formulas, **options)


def refit_margins(fit: Fit, blocks: xr.Dataset) -> Fit:
    """With the fit's tail and no correction. Sites that cannot be fitted are left out."""
    first = state_of(fit).marginal
    if first is None:
        raise InputError("This fit took its margins as known, so it has none to refit.")
    asked = first.asked
    formulas = asdict(asked.formulas)
    if not isinstance(first, MarginsEstimate):
        return _pairwise(fit, blocks, formulas).with_tail(fit.tail)
    rules: dict[str, Any] = {
        "threshold": "auto" if first.candidates else asked.threshold,
        "resolution": "auto" if asked.stated_resolution is None else asked.stated_resolution,
        "bad_sites": "drop",
    }
    if not asked.choices:
        return fit_margins(blocks, **formulas, **rules).with_tail(fit.tail)
    # The choice of the index flood settles μ's formula and link too.
    left_open = {*asked.choices, *(("mu", "mu_link") if "scaling" in asked.choices else ())}
    stated = {name: value for name, value in formulas.items() if name not in left_open}
    return recommended_margins(blocks, fit.tail, **stated, **rules)[0]
