"""How likely a given event is."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats, Seed
from ..compat import Draws
from ..errors import InputError, listing, warn
from ..fits.fit import Fit
from ..likelihoods.pairwise import site_chance
from ..prediction.margins import Scenario
from ..prediction.points import Points
from . import labels
from .extent import Extent, chance_of_at_least, either_name, in_words, sites_needed
from .joint import Sampling, announced, evaluate
from .labels import Levels, Sites
from .laws import Chance, JointLaw
from .places import Places, places_of

_MOST_RELATIVE_ERROR = 0.25


def level_rates(
    places: Places, level: Levels | None, at: Scenario | None, draws: Draws | None, rng: Seed
) -> xr.DataArray:
    """Each place's rate at its level, over ([chain, draw,] ..., site)."""
    levels = places.signed(labels.as_levels(level, places.names))
    gev = labels.broadcast(places.margins(at, draws, rng), levels, "level")
    return gev["mu"].copy(data=places.law(gev).rate(gev["_other"].values))


def how_often_all(within: str, law: JointLaw, rates: Floats) -> Chance:
    """What a condition divides by: the chance of such a season, or the rate of such events."""
    found = law.all(rates)
    if within == "season":
        return found
    chance = np.minimum(found.value, 1 - 1e-16)
    return Chance(-np.log1p(-chance), found.parts / (1 - chance)[:, None])


def _unconditional(needed: int, law: JointLaw, rates: Floats) -> tuple[Floats, Floats]:
    chance = chance_of_at_least(needed, law, rates)
    return chance.value, chance.error


def _conditional(targets: int, within: str, law: JointLaw, rates: Floats) -> tuple[Floats, Floats]:
    """The first `targets` sites given the others. One sample serves both terms of the ratio."""
    both = how_often_all(within, law, rates)
    given = how_often_all(within, law, np.where(np.arange(rates.shape[1]) < targets, np.inf, rates))
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = np.minimum(both.value / given.value, 1)
        parts = (both.parts - ratio[:, None] * given.parts) / given.value[:, None]
    return ratio, Chance(ratio, parts).error


def _each_given(
    places: Places, known: list[str], rates: xr.DataArray, draws: Draws | None, sampling: Sampling
) -> xr.DataArray:
    """Each of the other places, given that all the `known` ones exceed."""
    targets, one, each = places.names[: -len(known)], partial(_conditional, 1, places.within), []
    for site in targets:
        group = rates.sel(site=[site, *known])
        own = places.only([site, *known])
        each.append(evaluate(one, own, draws, group, [group.values], sampling))
    like = rates.sel(site=targets)
    found = like.copy(data=np.stack(each, -1)).assign_attrs(each[0].attrs, sites=targets)
    if "mc_error" in each[0].coords:
        found.coords["mc_error"] = like.dims, np.stack([p["mc_error"] for p in each], -1)
    return found


def _probability(
    asked: Places,
    known: list[str],
    level: Levels | None,
    at: Scenario | None,
    draws: Draws | None,
    extent: Extent,
    sampling: Sampling,
) -> xr.DataArray:
    targets, places = asked.names, asked.only(asked.names + known)
    if not targets or set(targets) & set(known):
        raise InputError(f"sites must name other sites than given=, which has {listing(known)}.")
    needed = sites_needed(extent, asked)
    if known and extent not in ("all", "each", len(targets)):
        raise InputError(f"given= goes with extent='all' or 'each', not with {extent!r}.")
    (places.only(targets[:1] + known) if needed is None else places).jointly()
    rates = level_rates(places, level, at, draws, sampling.rng)
    if needed is None and not known:
        found = rates.copy(data=site_chance(rates.values)).assign_attrs(method="closed form")
    elif needed is None:
        found = _each_given(places, known, rates, draws, sampling)
    else:
        measure = (
            partial(_conditional, needed, places.within)
            if known
            else partial(_unconditional, needed)
        )
        found = evaluate(measure, places, draws, rates, [rates.values], sampling)
        found = found.assign_attrs(sites=targets)
    if "mc_error" in found.coords:
        rough = int((found["mc_error"] > _MOST_RELATIVE_ERROR * found).sum())
        if rough:
            warn(
                f"{rough:,} of {found.size:,} probabilities have a Monte Carlo error above "
                f"{_MOST_RELATIVE_ERROR:.0%}, and that error is itself unreliable. Raise "
                f"simulations= from {found.attrs['simulations']:,}."
            )
    words = {"event": extent, "extent": in_words(needed, len(targets))}
    return found.assign_attrs(words | ({"given": known} if known else {}))


def exceedance_probability(
    fit: Fit | Any,
    sites: Sites = None,
    level: Levels | None = None,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    extent: Extent = "all",
    given: Sites = None,
    points: Points | None = None,
    simulations: int | None = None,
    progressbar: bool = True,
    random_seed: Seed = None,
    event: Extent | None = None,
) -> xr.DataArray:
    """The probability that `sites` exceed `level` together in a block.

    For minima, that they fall below it.

    Parameters
    ----------
    fit, sites
        As for `joint_return_level`. One site, or "each", needs only a fit of margins.
    level : float, list, dict or DataArray
        In the data's units: one for all sites, a list of such (the dim `level`), or each site's
        own, as a dict or along a dim `site`, like a result of `return_level`. Lists in a dict
        run together along the dim `level`.
    at, draws, points, simulations, progressbar, random_seed, event
        As for `joint_return_level`.
    extent : {"all", "any", "each"} or int
        All the sites exceed, at least one, or at least so many. "each" answers for each site.
    given : list of str, optional
        Condition on all of these other sites exceeding their levels in the same season, or for a
        fit of events in the same event.

    Returns
    -------
    DataArray
        Over ([chain, draw,] scenarios..., levels...), with the coordinate `mc_error` if
        simulated. It is NaN, with a warning, where the condition is impossible. The attribute
        `within` is "season" or "event".

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> own = msp.return_level(fit, 50)
    >>> msp.exceedance_probability(fit, "SIM01", own).round(6).item()
    0.02
    >>> bool(msp.exceedance_probability(fit, "SIM01", own, given="SIM02") > 0.1)
    True
    """
    places = places_of(fit, sites, points)
    known = [] if given is None else places_of(fit, given, points).names
    if sites is None:
        places = places.only([site for site in places.names if site not in known])
    sampling = Sampling.of(simulations, progressbar, random_seed)
    found = _probability(places, known, level, at, draws, either_name(extent, event), sampling)
    return announced(found, places, "exceedance_probability", units="1")


def return_period(
    fit: Fit | Any,
    sites: Sites = None,
    level: Levels | None = None,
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
    """The return period of an event, in years: one over its `exceedance_probability`.

    Parameters
    ----------
    fit, sites, level, at, draws, extent, points, simulations, progressbar, random_seed, event
        As for `exceedance_probability`.

    Returns
    -------
    DataArray
        Shaped like that function's result. A level beyond the end of a bounded tail gives infinity.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> level = msp.joint_return_level(fit, ["SIM01", "SIM02"], 50)
    >>> msp.return_period(fit, ["SIM01", "SIM02"], level).round(3).item()
    50.0
    """
    places, sampling = (
        places_of(fit, sites, points),
        Sampling.of(simulations, progressbar, random_seed),
    )
    found = _probability(places, [], level, at, draws, either_name(extent, event), sampling)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        period = found.copy(data=1 / found.values)
        if "mc_error" in found.coords:
            error = found["mc_error"].values
            period.coords["mc_error"] = found.dims, np.where(error == 0, 0, error * period**2)
    return announced(period, places, "return_period", units="years")
