"""The return level that allows for the uncertainty of the fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats, Integers, Seed
from ..compat import Draws
from ..errors import warn
from ..fits.fit import Fit
from ..likelihoods.marginal import Marginal
from ..prediction.margins import Scenario, gev_parameters, law_of
from ..prediction.points import Points
from . import labels
from .labels import DRAW_DIMS, Numbers, Sites
from .levels import as_site_levels
from .places import margins_of
from .roots import where_equal

_DEFAULT_DRAWS = 2000


def level_over_draws(law: Marginal, chance: Floats) -> Floats:
    """For `law` over (row, draw), each row's level whose mean chance of being passed is `chance`.

    Draws that make no law are left out.
    """
    known, out = law.known, np.full(len(chance), np.nan)
    some = known.any(1)
    law, known, chance = law[some], known[some], chance[some]
    own = law.level(chance[:, None])

    def mean_chance(level: Floats, rows: Integers) -> Floats:
        return np.nansum(law[rows].survival(level[:, None]), axis=1) / known[rows].sum(1)

    # A wild draw can put the highest level far out, so the search is on a scale that tames it.
    unit = np.nanmin(np.where(known, law.sigma, np.nan), axis=1)
    low, high = np.nanmin(own, axis=1), np.nanmax(own, axis=1)
    reach = where_equal(
        lambda u, rows: mean_chance(low[rows] + unit[rows] * np.expm1(u), rows),
        chance,
        np.zeros(len(low)),
        np.log1p(np.minimum((high - low) / unit, 1e300)),
        1e-9,
    )
    level = low + unit * np.expm1(reach)
    out[some] = level if law.zero is None else np.where(np.abs(level) < 1e-6 * unit, 0, level)
    return out


def predictive_level(
    fit: Fit | Any,
    period: Numbers,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    sites: Sites = None,
    points: Points | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The level whose chance of being exceeded, averaged over the draws, is 1 / `period`.

    An estimated level is passed too often in later years, because too low an estimate adds more
    risk than too high a one removes. This level allows for that, and is the one to build to. It
    has no interval: the uncertainty is in it.

    Parameters
    ----------
    fit, period, at, sites, points
        As for `return_level`.
    draws : optional
        From `fit.sample`, `fit.bootstrap` or `fit.normal_draws`. By default 2,000 normal draws
        with the fit's own errors, so use `fit.with_correction("jackknife")`.
    random_seed : int or numpy.random.Generator, optional
        For the default draws, and the coefficients at `points`. The default is a fixed seed.

    Returns
    -------
    DataArray
        In the data's units, over (scenarios..., [period,] site).

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), xi="1")
    >>> bool((msp.predictive_level(fit, 100) > msp.return_level(fit, 100)).all())
    True
    """
    fit, periods = margins_of(fit), labels.as_periods(period)
    rng = np.random.default_rng(0 if random_seed is None else random_seed)
    if draws is None:
        draws = fit.normal_draws(_DEFAULT_DRAWS, rng)
    gev = labels.broadcast(gev_parameters(fit, at, draws, sites, points, rng), periods, "period")
    lead = [dim for dim in DRAW_DIMS if dim in gev.dims]
    like = gev["_other"].isel(dict.fromkeys(lead, 0), drop=True)
    law = law_of(fit, gev.transpose(..., *lead)).reshape(like.size, -1)
    lost = (~law.known).sum(1)
    if (partly := lost[lost < law.shape[1]]).any():
        warn(
            f"Up to {partly.max():,} of {law.shape[1]:,} draws have missing or invalid parameters "
            "and are left out, so these levels may be too low."
        )
    level = level_over_draws(law, 1 / like.values.ravel()).reshape(like.shape)
    return as_site_levels(like.copy(data=level), fit, points, "predictive_level")
