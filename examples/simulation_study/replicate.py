"""One simulated data set, fitted by every method that its cell compares."""

import warnings
from typing import Any

import xarray as xr

import pymc_msp as msp

from .design import CENTRAL, FORMULAS, PARAMETERS, T_PROCESS, Cell, draw_sites, simulate

M1, PAPER, DEFAULT = "m1", "paper_rule", "default_rule"
#: What each two-step method passes to `fit_margins`.
RULES: dict[str, dict[str, Any]] = {
    PAPER: {"threshold": msp.Quantile(0.95, per="block")},
    DEFAULT: {},
}
CORRECTIONS = ["none", "kauermann-carroll", "mancl-derouen"]


def describe(fit: msp.Fit, corrections: list[str]) -> dict[str, Any]:
    """What is kept of a fit, as lists in the order of `PARAMETERS`."""
    record: dict[str, Any] = {"converged": fit.converged, "notes": list(fit.notes)}
    for correction in corrections if fit.converged else []:
        table = (fit if correction == "none" else fit.with_correction(correction)).summary()
        names = ["theta" if name in ("cov", "range") else name for name in table.index]
        rows = [names.index(name) for name in PARAMETERS]
        columns = dict(zip(table.columns, table.to_numpy()[rows].T.tolist(), strict=True))
        record["estimate"], record[correction] = columns.pop("estimate"), columns
    return record


def two_step(cell: Cell, blocks: xr.Dataset, **rule: Any) -> msp.Fit:
    """The two-step fit, or step 1 if that failed."""
    margins = msp.fit_margins(blocks, **FORMULAS, **rule)
    return msp.fit_dependence(margins, cell.model()) if margins.converged else margins


def attempt(cell: Cell, blocks: xr.Dataset, method: str) -> dict[str, Any]:
    """One method on one data set. A refusal or a failure is recorded, not raised."""
    with warnings.catch_warnings():
        # Each of these warnings is also one of the fit's notes, which are kept.
        warnings.simplefilter("ignore", msp.MspWarning)
        try:
            if method == M1:
                return describe(msp.fit_pairwise(blocks, cell.model(), **FORMULAS), ["none"])
            return describe(two_step(cell, blocks, **RULES[method]), CORRECTIONS)
        except (msp.InputError, msp.ConvergenceError) as error:
            return {"converged": False, "notes": [str(error)]}


def replicate(cell: Cell, number: int) -> dict[str, Any]:
    """Fresh sites and records, and each method's fit to them."""
    rng = cell.stream(number)
    blocks = simulate(cell, draw_sites(cell.sites, rng), rng)
    methods = [M1, PAPER, *[DEFAULT] * (cell in CENTRAL + T_PROCESS)]
    return {"replicate": number, "fits": {m: attempt(cell, blocks, m) for m in methods}}
