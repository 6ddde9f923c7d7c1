"""Does each site's record agree with its own levels?"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..compat import Draws
from ..estimation.misfit import fault_in_words, misfit_in_words, site_misfit
from ..fits.fit import Fit
from ..fits.lookup import estimate_of
from .residuals import log_frechet


def sites(fit: Fit, *, draws: Draws | None = None) -> pd.DataFrame:
    """Name the sites whose maxima do not follow their fitted law. It needs no simulation.

    A network's counts can be perfect while one site's levels are far out. Each site is tested for
    three faults: a wrong centre, a heavier tail than fitted, and a record that the fit makes almost
    impossible. Each test holds its false discovery rate over the sites.

    Parameters
    ----------
    fit : Fit
        The fit to judge.
    draws : optional
        From `fit.sample` or the like. The check then judges their median return levels.

    Returns
    -------
    DataFrame
        For each site: its number of `blocks`; `gap`, the mean probability of its maxima less one
        half; `skew`, how much more skewed they are than fitted; `record_period`, the fitted return
        period of its most surprising maximum; the least `p_value` of the three tests, times three;
        whether it is `rejected`; and the `reason`. `attrs["verdict"]` says it in words.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> msp.checks.sites(fit).attrs["verdict"]
    'No single site disagrees with its levels.'
    """
    estimate_of(fit, margins=True)
    x, names = log_frechet(fit, draws), fit.blocks.get_index("site")
    misfit = site_misfit(x)
    with np.errstate(divide="ignore"):
        columns = {
            "blocks": (~np.isnan(x)).sum(0),
            "gap": misfit.gap,
            "skew": misfit.skew,
            "record_period": 1 / misfit.record,
            "p_value": np.minimum(3 * np.fmin.reduce(misfit.p_values), 1),
            "rejected": misfit.rejected.any(0),
            "reason": [fault_in_words(fault) for fault in misfit.faults],
        }
    table = pd.DataFrame(columns, names)
    words = misfit_in_words(misfit, names.to_numpy())
    table.attrs["verdict"] = words or "No single site disagrees with its levels."
    return table
