"""Single sites whose maxima do not follow their fitted law, which the network's counts can hide."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import false_discovery_control

from ..arrays import Flags, Floats
from ..errors import listing

#: The false discovery rate of each fault. One freak value is weaker evidence against a model.
RATES = {"centre": 0.01, "tail": 0.05, "record": 0.01}
# A smaller shift of a site's mean probability is not worth a change of model, however sure it is.
_LEAST_GAP = 0.08
_GUMBEL_SKEW = 2 * np.log2(3) - 3
_FEWEST_FOR_A_SKEW = 15
# An impossible value counts as one of these, whose chances are below 1 in 100,000.
_LOWEST, _HIGHEST = -2.5, 12.0

_FAULTS = {
    "mild": ("levels too mild", "Give them terms of their own, or add what sets them apart"),
    "severe": ("levels too severe", "Give them terms of their own, or add what sets them apart"),
    "tail": (
        "a heavier tail than fitted",
        'Their long return levels are too mild: fit xi="(1 | site)", with a Pooled prior',
    ),
    "record": (
        "a record that the fit makes almost impossible",
        "Check that value; if it is real, take the upper end of the interval there",
    ),
}


class Misfit(NamedTuple):
    """By site. `p_values` and `rejected` are (fault, site), in the order of `RATES`."""

    gap: Floats  # the mean probability of the maxima, less one half
    skew: Floats  # their L-skewness on the Gumbel scale, less the Gumbel law's
    record: Floats  # the chance, in one block, of the most surprising maximum
    p_values: Floats
    rejected: Flags

    @property
    def faults(self) -> np.ndarray:
        """Each site's first fault, or "". A wrong centre distorts the tail, so it comes first."""
        centre = np.where(self.gap > 0, "mild", "severe")
        return np.select(list(self.rejected), [centre, "tail", "record"], "")


def _l_skewness(x: Floats, n: Floats) -> Floats:
    """Of each column's finite values; SciPy's `lmoment` loops over columns that have gaps."""
    x, below = np.nan_to_num(np.sort(x, axis=0)), np.arange(len(x))[:, None]
    first = below / (n - 1)
    second = first * (below - 1) / (n - 2)
    return (x * (6 * second - 6 * first + 1)).sum(0) / (x * (2 * first - 1)).sum(0)


def site_misfit(x: Floats) -> Misfit:
    """From the maxima on the log Fréchet scale (block, site), which should be standard Gumbel.

    The tests take the law as known. It was fitted to these maxima, so they err towards silence.
    """
    n, held = (~np.isnan(x)).sum(0), np.clip(x, _LOWEST, _HIGHEST)
    with np.errstate(all="ignore"):
        gap = np.nansum(np.exp(-np.exp(-held)) - 0.5, axis=0) / n
        skew = np.where(n >= _FEWEST_FOR_A_SKEW, _l_skewness(held, n) - _GUMBEL_SKEW, np.nan)
        rate = np.exp(-np.fmax.reduce(x, axis=0))
        # The variance of the sample L-skewness of Gumbel values (Hosking and Wallis 1997).
        tail = ndtr(-skew / np.sqrt(0.2326 / n + 0.70 / n**2))
        p_values = np.array([2 * ndtr(-np.abs(gap) * np.sqrt(12 * n)), tail, -np.expm1(-n * rate)])
    adjusted = false_discovery_control(np.nan_to_num(p_values, nan=1.0), axis=1)
    rejected = adjusted <= np.array(list(RATES.values()))[:, None]
    rejected[0] &= np.abs(gap) > _LEAST_GAP
    return Misfit(gap, skew, -np.expm1(-rate), p_values, rejected)


def fault_in_words(fault: str) -> str:
    return _FAULTS[fault][0] if fault else ""


def misfit_in_words(misfit: Misfit, sites: np.ndarray) -> str:
    """The sites at fault, worst first, and what to do; empty if there are none."""
    order = np.lexsort((-np.abs(misfit.gap), np.nanmin(misfit.p_values, axis=0, initial=1)))
    names, faults = sites[order], misfit.faults[order]
    found: dict[str, list[str]] = {}
    for fault, (words, remedy) in _FAULTS.items():
        if (faults == fault).any():
            found.setdefault(remedy, []).append(f"{words} at {listing(names[faults == fault], 12)}")
    parts = (f"{', and '.join(what)}. {remedy}." for remedy, what in found.items())
    return " ".join(part[0].upper() + part[1:] for part in parts)
