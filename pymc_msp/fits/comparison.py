"""Ranking fits by the composite likelihood information criterion."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..errors import InputError
from ..estimation import estimators, sandwich
from ..estimation.estimate import KNOWN_MARGINS, MARGINS, PAIRWISE, Estimate
from .fit import Fit


def _same(first: Iterable[np.ndarray], second: Iterable[np.ndarray]) -> bool:
    pairs = zip(first, second, strict=True)
    return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def _terms(estimate: Estimate) -> list[np.ndarray]:
    """The arrays that say which terms a log-likelihood sums."""
    if estimate.method == MARGINS:
        data = estimate.margin_model.data
        return [data.level, data.exposure, data.count, data.values]
    model = estimate.dependence_model
    return [model.pairs.first, model.pairs.second, model.pairs.weight, model.presence]


def _on_data_scale(estimate: Estimate) -> tuple[float, float]:
    """The pairwise log-likelihood with its Jacobian, and a CLIC that counts the margins too."""
    if estimate.method == PAIRWISE or not estimate.converged:
        return estimate.loglik, estimate.clic
    value, scores, _ = estimate.joint_model.evaluate(estimate.theta, hessian=False)
    influence = estimators.corrected(estimate, "none").influence
    return value.sum(), sandwich.clic(value.sum(), scores, influence)


def _label(estimate: Estimate) -> str:
    if estimate.dependence:
        return repr(estimate.dependence.family) + " by M1" * (estimate.method == PAIRWISE)
    formulas = estimate.margin_model.design.formulas
    return f"mu ~ {formulas.mu}; {formulas.prefixes[1]} ~ {formulas.sigma}; xi ~ {formulas.xi}"


def _scores(estimates: list[Estimate]) -> tuple[str, list[tuple[float, float]]]:
    head, methods = estimates[0], {estimate.method for estimate in estimates}
    if MARGINS in methods and len(methods) > 1:
        raise InputError(
            "Step-1 and dependence fits have different likelihoods. Compare each kind."
        )
    if not all(_same(_terms(head), _terms(estimate)) for estimate in estimates):
        what = "data and threshold" if MARGINS in methods else "sites, blocks, pairs and weights"
        raise InputError(f"These fits sum different terms. Refit them with the same {what}.")
    as_fitted = [(estimate.loglik, estimate.clic) for estimate in estimates]
    if MARGINS in methods:
        return "exceedances", as_fitted
    x = [head.log_frechet()]
    if PAIRWISE not in methods and all(_same(x, [e.log_frechet()]) for e in estimates):
        return "unit Fréchet", as_fitted
    if KNOWN_MARGINS in methods or not all(_same([head.maxima], [e.maxima]) for e in estimates):
        raise InputError("These fits are to different maxima, so their CLICs cannot be compared.")
    return "maxima", [_on_data_scale(estimate) for estimate in estimates]


def compare(fits: Mapping[str, Fit] | Iterable[Fit]) -> pd.DataFrame:
    """Rank fits by CLIC, lowest first.

    Step-1 fits must share their exceedances, and dependence fits their pairs. Where margins
    differ, the pairwise log-likelihoods get their Jacobians and the penalty counts the marginal
    coefficients; `table.attrs["scale"]` says which was done.

    Parameters
    ----------
    fits : list of Fit, or dict from name to Fit

    Returns
    -------
    DataFrame
        `clic`, `delta` from the best, `loglik`, `penalty` (the trace term), `parameters` and
        `converged`. A fit that did not converge comes last.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> blocks = msp.demo_blocks()
    >>> fits = {mu: msp.fit_margins(blocks, mu=mu) for mu in ("1", "soi + (1 | site)")}
    >>> msp.compare(fits).index[0]
    'soi + (1 | site)'
    """
    given = [fits] if isinstance(fits, Fit) else fits
    listed = list(given.values() if isinstance(given, Mapping) else given)
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise InputError("compare takes a list of fits, or a dict from name to fit.")
    estimates = [fit._estimate for fit in listed]
    names = list(given) if isinstance(given, Mapping) else [_label(e) for e in estimates]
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
