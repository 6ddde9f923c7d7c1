"""Return levels of single sites, and of several sites at once."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize.elementwise import find_root

from ..arrays import Seed
from ..compat import Draws
from ..data.tails import sign_of
from ..errors import InputError
from ..fits.fit import Fit
from ..likelihoods.gev import frechet_level, from_frechet, rates_of
from ..prediction.margins import Scenario, gev_parameters
from ..prediction.points import Points, on_grid
from . import labels
from .joint import JointLaw, announced, evaluate
from .labels import GEV, Numbers, Sites
from .laws import Chance
from .places import Places

# A share of the root's bracket: wide enough to span the small steps of a simulated probability.
_STEP = 0.05


def return_level(
    fit: Fit,
    period: Numbers,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    sites: Sites = None,
    points: Points | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The level that a site's block maximum exceeds with probability 1 / `period`.

    For blocks made with `tail="lower"`, the level that the block minimum falls below.

    Parameters
    ----------
    fit : Fit
    period : float or list of float
        In blocks, which are years. A list becomes the dim `period`.
    at, draws, sites, points, random_seed
        As for `predict_margins`.

    Returns
    -------
    DataArray
        In the data's units, over ([chain, draw,] scenarios..., [period,] site).

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> msp.return_level(fit, [10, 100], at={"soi": [-1, 0, 1]}).sizes
    Frozen({'soi': 3, 'period': 2, 'site': 16})
    """
    periods = labels.as_periods(period)
    gev = labels.broadcast(
        gev_parameters(fit, at, draws, sites, points, random_seed), periods, "period"
    )
    level = from_frechet(frechet_level(gev["_other"]), *(gev[name] for name in GEV))
    result = (sign_of(fit.blocks) * level).to_dataset(name="return_level")
    found = (result if points is None else on_grid(result, points))["return_level"]
    found.attrs = labels.data_attrs(fit)
    labels.warn_of_missing(found, maskable=points is not None)
    return labels.warn_below_zero(found, fit)


def _common_level(
    event: str, law: JointLaw, mu: np.ndarray, sigma: np.ndarray, xi: np.ndarray, period: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The root lies between its values under complete dependence and under independence."""
    sites, rows = mu.shape[1], np.arange(len(mu))
    z = frechet_level(period)
    ends = (frechet_level(period ** (1 / sites)), z) if event == "all" else (z, sites * z)
    pick = np.min if event == "all" else np.max
    low, high = (
        pick(from_frechet(end * margin, mu, sigma, xi), axis=1)
        for end, margin in zip(ends, (0.99, 1.01), strict=True)
    )

    def chance(share: np.ndarray, rows: np.ndarray) -> Chance:
        level = (low[rows] + share * (high - low)[rows])[:, None]
        return getattr(law.rows(rows), event)(rates_of(level, mu[rows], sigma[rows], xi[rows]))

    def gap(share: np.ndarray, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(int)
        return np.log(np.maximum(chance(share, rows).value * period[rows, 0], 1e-300))

    tolerances = dict.fromkeys(("fatol", "xatol"), law.tolerance)
    share = find_root(gap, (0.0, 1.0), args=(rows,), tolerances=tolerances).x
    error = chance(share, rows).error * period[:, 0]
    if error.any():
        error *= 2 * _STEP / np.abs(gap(share + _STEP, rows) - gap(share - _STEP, rows))
    return low + share * (high - low), error * (high - low)


def joint_return_level(
    fit: Fit,
    sites: Sites,
    period: Numbers,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    event: str = "all",
    points: Points | None = None,
    simulations: int | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The level that all of `sites` exceed in one block, with probability 1 / `period`.

    The maxima need not fall on the same day. For minima, read "fall below" for "exceed".

    Parameters
    ----------
    fit : Fit
        From `fit_dependence` or `fit_pairwise`.
    sites : list of str, or None for all
    period, at, draws
        As for `return_level`.
    event : {"all", "any"}
        "any" gives the level that at least one of the sites exceeds.
    points : DataFrame or Dataset, optional
        Ungauged places, as for `predict_margins`. `sites` then names rows of it, by its index.
    simulations : int, optional
        Two sites have a closed form. More are simulated: by default 1,000 times for each draw,
        or up to 100,000 times without draws.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    DataArray
        In the data's units, over ([chain, draw,] scenarios..., [period]). If simulated, the
        coordinate `mc_error` holds the Monte Carlo standard error of each value.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> both = msp.joint_return_level(fit, ["SIM01", "SIM02"], 50)
    >>> bool(both < msp.return_level(fit, 50, sites=["SIM01", "SIM02"]).min())
    True
    """
    if event not in ("all", "any"):
        raise InputError(f"event must be 'all' or 'any'; got {event!r}.")
    periods, places = labels.as_periods(period), Places.of(fit, sites, points).jointly()
    if "site" in periods.dims:
        raise InputError("A joint return level has one period for all its sites.")
    rng = np.random.default_rng(random_seed)
    gev = labels.broadcast(places.margins(at, draws, rng), periods, "period")
    arguments = [gev[name] for name in (*GEV, "_other")]
    found = evaluate(partial(_common_level, event), places, draws, arguments, simulations, rng)
    found = found.copy(data=sign_of(fit.blocks) * found.values)
    return labels.warn_below_zero(announced(found, fit, "joint_return_level", event=event), fit)
