"""Ranking fits by the composite likelihood information criterion, or by their validations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..estimation.estimate import Estimate
from .fit import Fit, state_of
from .scores import is_validation, rank_validations

_SAME_MARGINS = "data and threshold, as with threshold=fit.threshold"


def _same(first: Iterable[np.ndarray], second: Iterable[np.ndarray]) -> bool:
    pairs = zip(first, second, strict=True)
    return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def _scores(estimates: list[Estimate]) -> tuple[str, list[tuple[float, float]]]:
    head = estimates[0]
    if any((estimate.dependence is None) != (head.dependence is None) for estimate in estimates):
        raise InputError(
            "Step-1 and dependence fits have different likelihoods. Compare each kind."
        )
    if not all(_same(head.terms(), estimate.terms()) for estimate in estimates):
        what = "sites, blocks, pairs and weights" if head.dependence else _SAME_MARGINS
        raise InputError(f"These fits sum different terms. Refit them with the same {what}.")
    as_fitted = [(estimate.peak, estimate.clic) for estimate in estimates]
    if head.dependence is None:
        return "exceedances", as_fitted
    x = [head.log_frechet()]
    if all(not e.simultaneous and _same(x, [e.log_frechet()]) for e in estimates):
        return "unit Fréchet", as_fitted
    if not all(e.margins and _same([head.maxima], [e.maxima]) for e in estimates):
        raise InputError("These fits are to different maxima, so their CLICs cannot be compared.")
    return "maxima", [estimate.on_data_scale() for estimate in estimates]


def compare(fits: Mapping[str, Any] | Iterable[Fit | xr.Dataset]) -> pd.DataFrame:
    """Rank the results of `validate` by their log scores, or fits by CLIC; the best first.

    Validations can rank any priors, formulas, thresholds and tails of the margins. For CLIC,
    step-1 fits must share their exceedances, and dependence fits their pairs. Where margins
    differ, the pairwise log-likelihoods get their Jacobians and the penalty counts the marginal
    coefficients; `table.attrs["scale"]` says which was done.

    Parameters
    ----------
    fits : list or dict
        Validations, or fits. A dict's keys name them.

    Returns
    -------
    DataFrame
        For validations: the mean `log_score` of a maximum, its `delta` from the best with that
        difference's `se`, how many maxima were `impossible`, and a `verdict` of "best", "worse" or
        "cannot tell"; `attrs["verdict"]` says it in words. For fits: `clic`, `delta` from the best,
        `loglik`, `penalty` (the trace term), `parameters` and `converged`. A fit that did not
        converge comes last.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> blocks = msp.demo_blocks()
    >>> fits = {mu: msp.fit_margins(blocks, mu=mu) for mu in ("1", "soi + (1 | site)")}
    >>> msp.compare(fits).index[0]
    'soi + (1 | site)'
    """
    given: Any = [fits] if isinstance(fits, Fit | xr.Dataset) else fits
    listed = list(given.values() if isinstance(given, Mapping) else given)
    if listed and all(map(is_validation, listed)):
        numbered = {f"model {k}": result for k, result in enumerate(listed)}
        return rank_validations(given if isinstance(given, Mapping) else numbered)
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise InputError(
            "compare takes a list of fits, or a dict from name to fit; or the same of results of "
            "validate. It cannot mix the two."
        )
    estimates = [state_of(fit) for fit in listed]
    names = list(given) if isinstance(given, Mapping) else [e.label() for e in estimates]
    names = [f"{name} #{k}" if names.count(name) > 1 else name for k, name in enumerate(names)]
    scale, scores = _scores(estimates)
    table = pd.DataFrame(scores, pd.Index(names, name="model"), ["loglik", "clic"])
    table = table.assign(
        delta=table["clic"] - table["clic"].min(),
        penalty=table["clic"] / 2 + table["loglik"],
        parameters=[len(e.eta if scale == "unit Fréchet" else e.theta) for e in estimates],
        converged=[estimate.converged for estimate in estimates],
    )
    table = table[["clic", "delta", "loglik", "penalty", "parameters", "converged"]]
    table.attrs["scale"] = scale
    return table.sort_values("clic", kind="stable")
