"""Return levels of single sites, and of several sites at once."""

from __future__ import annotations

from functools import partial
from typing import Any

import xarray as xr

from ..arrays import Floats, Integers, Seed
from ..compat import Draws
from ..data.tails import sign_of
from ..errors import InputError
from ..fits.fit import Fit
from ..likelihoods.gev import frechet_level
from ..likelihoods.marginal import Marginal
from ..prediction.margins import Scenario, gev_parameters, law_of
from ..prediction.points import Points, on_grid
from . import labels
from .extent import Extent, chance_of_at_least, either_name, in_words, sites_needed, tolerance_of
from .joint import Sampling, announced, evaluate
from .labels import Numbers, Sites
from .laws import JointLaw
from .places import margins_of, places_of
from .roots import COMMONEST_RATE, solved_level


def as_site_levels(
    maxima: xr.DataArray, fit: Fit, points: Points | None, name: str
) -> xr.DataArray:
    """Levels of the blocks' maxima over (..., site), as a result in the data's units."""
    result = (sign_of(fit.blocks) * maxima).to_dataset(name=name)
    found = (result if points is None else on_grid(result, points))[name]
    found.attrs = labels.data_attrs(fit)
    labels.warn_of_missing(found, maskable=points is not None)
    return labels.warn_below_zero(found, fit)


def return_level(
    fit: Fit | Any,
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
        Any fit with margins, or a fit of events.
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
    fit, periods = margins_of(fit), labels.as_periods(period)
    gev = labels.broadcast(
        gev_parameters(fit, at, draws, sites, points, random_seed), periods, "period"
    )
    level = law_of(fit, gev).level(1 / gev["_other"].values)
    return as_site_levels(gev["mu"].copy(data=level), fit, points, "return_level")


def _common_level(
    needed: int, within: str, law: JointLaw, margins: Marginal, period: Floats
) -> tuple[Floats, Floats]:
    """In one season, the root lies between its values for independent and for equal sites."""
    sites, z = margins.shape[1], frechet_level(period)
    if needed == 1:
        low = margins.from_frechet(0.99 * z).max(1)
    else:
        low = margins.from_frechet(0.99 * frechet_level(period ** (1 / sites))).min(1)
    if needed == sites:
        high = margins.from_frechet(1.01 * z).min(1)
    else:
        high = margins.from_frechet(1.01 * sites * z).max(1)
    floor = margins.from_frechet(1 / COMMONEST_RATE).min(1) if within == "event" else None

    def chance(level: Floats, rows: Integers) -> tuple[Floats, Floats]:
        found = chance_of_at_least(needed, law.rows(rows), margins[rows].rate(level[:, None]))
        return found.value, found.error

    tolerance = tolerance_of(needed, law, sites)
    return solved_level(chance, 1 / period[:, 0], (low, high), tolerance, floor)


def joint_return_level(
    fit: Fit | Any,
    sites: Sites = None,
    period: Numbers | None = None,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    extent: Extent = "all",
    points: Points | None = None,
    simulations: int | None = None,
    progressbar: bool = True,
    random_seed: Seed = None,
    event: Extent | None = None,
) -> xr.DataArray:
    """The level that `sites` exceed together, with probability 1 / `period` in a block.

    For minima, read "fall below" for "exceed".

    Parameters
    ----------
    fit : Fit, or a fit of events
        From `fit_dependence` or `fit_pairwise`, the sites' maxima fall in one season, and need not
        fall on one day. From `fit_events`, the sites exceed in one event.
    sites : list of str, optional
        All by default.
    period, at, draws
        As for `return_level`.
    extent : {"all", "any"} or int
        How many of the sites exceed: all, at least one, or at least so many.
    points : DataFrame or Dataset, optional
        Ungauged places, as for `predict_margins`. `sites` then names rows of it, by its index.
    simulations : int, optional
        Two sites' maxima have a closed form. More are simulated: by default 1,000 times for each
        draw, or up to 100,000 times without draws.
    progressbar : bool
        Show a bar if the simulation takes over a second.
    random_seed : int or numpy.random.Generator, optional
        For the simulation, and for the coefficients at `points`.
    event : optional
        Another name for `extent`.

    Returns
    -------
    DataArray
        In the data's units, over ([chain, draw,] scenarios..., [period]). If simulated, the
        coordinate `mc_error` holds the Monte Carlo standard error of each value. The attribute
        `within` is "season" or "event".

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> both = msp.joint_return_level(fit, ["SIM01", "SIM02"], 50)
    >>> bool(both < msp.return_level(fit, 50, sites=["SIM01", "SIM02"]).min())
    True
    """
    extent, sampling = (
        either_name(extent, event),
        Sampling.of(simulations, progressbar, random_seed),
    )
    periods, places = labels.as_periods(period), places_of(fit, sites, points)
    if (needed := sites_needed(extent, places)) is None:
        raise InputError("extent must be 'all' or 'any', or a number. For each, use return_level.")
    if "site" in periods.dims:
        raise InputError("A joint return level has one period for all its sites.")
    gev = labels.broadcast(places.margins(at, draws, sampling.rng), periods, "period")
    measure = partial(_common_level, needed, places.within)
    arguments = places.law(gev), gev["_other"].values
    found = places.signed(evaluate(measure, places, draws, gev["mu"], arguments, sampling))
    words = {"event": extent, "extent": in_words(needed, len(places.names))}
    return labels.warn_below_zero(
        announced(found, places, "joint_return_level", **words), places.fit
    )
