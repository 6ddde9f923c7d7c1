"""A fit's own maxima, against the levels that it or its draws give."""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Floats
from ..compat import Draws
from ..data.zeros import with_zeros
from ..families import Family
from ..fits.fit import Fit
from ..fits.lookup import estimate_of, parameter_values
from ..likelihoods.marginal import Marginal
from ..prediction.record import laws_of_record


def _medians(
    fit: Fit, draws: Draws | None, measure: Callable[[Marginal, slice], Floats]
) -> Iterator[tuple[slice, Floats]]:
    values = parameter_values(fit, draws)
    count = values.sizes.get("chain", 1) * values.sizes.get("draw", 1)
    for rows, law in laws_of_record(fit, fit.blocks, draws, count):
        found = measure(law, rows)
        yield rows, (np.median if law.known.all() else np.nanmedian)(found, axis=0)


def log_frechet(fit: Fit, draws: Draws | None = None) -> Floats:
    """x = log z of the maxima (block, site): NaN at gaps and zeros, and ±∞ if impossible.

    With draws it is their median, which is the value under their median return levels.
    """
    estimate = estimate_of(fit)
    x = estimate.log_frechet(keep_outside=True)
    if estimate.margins is None or (draws is None and fit.tail == "gev"):
        return x

    def measure(law: Marginal, rows: slice) -> Floats:
        smooth = Marginal(law.mu, law.sigma, law.xi, law.open_from)
        return smooth.log_frechet(np.nan_to_num(estimate.maxima[rows]))

    for rows, middle in _medians(fit, draws, measure):
        x[rows] = middle
    return np.where(np.isnan(estimate.maxima), np.nan, x)


def family_under(fit: Fit, draws: Draws | None = None) -> Family:
    """The fitted family; with draws, at their medians."""
    estimate = estimate_of(fit, dependence=True)
    if draws is None:
        return estimate.family
    values = parameter_values(fit, draws, dependence=True)
    kinds = estimate.dependence_model.kinds
    return estimate.family.with_settings({name: float(values[name].median()) for name in kinds})


def passing(fit: Fit, periods: Floats, draws: Draws | None = None) -> Floats:
    """(block, site, period): 1 where a maximum passed its level, 0 where not, and NaN at gaps."""
    y = with_zeros(fit.blocks)["maxima"].values[..., None]
    levels = np.empty((*y.shape[:2], len(periods)))

    def measure(law: Marginal, rows: slice) -> Floats:
        return np.stack([law.level(1 / period) for period in periods], -1)

    for rows, middle in _medians(fit, draws, measure):
        levels[rows] = middle
    return np.where(np.isnan(y), np.nan, y > levels)
