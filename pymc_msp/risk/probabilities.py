"""How likely a given event is."""

from functools import partial

import numpy as np
import xarray as xr

from ..arrays import Seed
from ..compat import Draws
from ..data.tails import sign_of
from ..errors import InputError, listing, warn
from ..fits.fit import Fit
from ..likelihoods.gev import rates_of
from ..likelihoods.pairwise import site_chance
from ..prediction.margins import Scenario
from ..prediction.points import Points
from . import labels
from .joint import JointLaw, announced, evaluate
from .labels import GEV, Levels, Sites
from .laws import Chance
from .places import Places

_MOST_RELATIVE_ERROR = 0.25


def level_rates(
    places: Places, level: Levels, at: Scenario | None, draws: Draws | None, rng: Seed
) -> xr.DataArray:
    """Each place's t(level), over ([chain, draw,] ..., site)."""
    levels = sign_of(places.fit.blocks) * labels.as_levels(level, places.names)
    gev = labels.broadcast(places.margins(at, draws, rng), levels, "level")
    return gev["mu"].copy(data=rates_of(*(gev[name].values for name in ("_other", *GEV))))


def chance_of(event: str, law: JointLaw, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    chance = getattr(law, event)(rates)
    return chance.value, chance.error


def _conditional(targets: int, law: JointLaw, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first `targets` sites given the others. One sample serves both terms of the ratio."""
    both = law.all(rates)
    given = law.all(np.where(np.arange(rates.shape[1]) < targets, np.inf, rates))
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = np.minimum(both.value / given.value, 1)
        parts = (both.parts - ratio[:, None] * given.parts) / given.value[:, None]
    return ratio, Chance(ratio, parts).error


def _probability(
    fit: Fit,
    sites: Sites,
    level: Levels,
    at: Scenario | None,
    draws: Draws | None,
    event: str,
    given: Sites,
    points: Points | None,
    simulations: int | None,
    random_seed: Seed,
) -> xr.DataArray:
    if event not in ("all", "any", "each"):
        raise InputError(f"event must be 'all', 'any' or 'each'; got {event!r}.")
    known = [] if given is None else Places.of(fit, given, points).names
    places = Places.of(fit, sites, points)
    targets = [s for s in places.names if sites is not None or s not in known]
    if not targets or set(targets) & set(known):
        raise InputError(f"sites must name other sites than given=, which has {listing(known)}.")
    if known and event == "any":
        raise InputError("given= goes with event='all' or event='each', not with 'any'.")
    places, rng = places.only(targets + known), np.random.default_rng(random_seed)
    (places.only(targets[:1] + known) if event == "each" else places).jointly()
    rates = level_rates(places, level, at, draws, rng)
    if event == "each" and not known:
        found = rates.copy(data=site_chance(rates.values)).assign_attrs(method="closed form")
    elif event == "each":
        groups, one = ([site, *known] for site in targets), partial(_conditional, 1)
        each = [
            evaluate(one, places.only(group), draws, [rates.sel(site=group)], simulations, rng)
            for group in groups
        ]
        like = rates.sel(site=targets)
        found = like.copy(data=np.stack(each, -1)).assign_attrs(each[0].attrs, sites=targets)
        if "mc_error" in each[0].coords:
            found.coords["mc_error"] = like.dims, np.stack([p["mc_error"] for p in each], -1)
    else:
        measure = partial(_conditional, len(targets)) if known else partial(chance_of, event)
        found = evaluate(measure, places, draws, [rates], simulations, rng)
        found = found.assign_attrs(sites=targets)
    if "mc_error" in found.coords:
        rough = int((found["mc_error"] > _MOST_RELATIVE_ERROR * found).sum())
        if rough:
            warn(
                f"{rough:,} of {found.size:,} probabilities have a Monte Carlo error above "
                f"{_MOST_RELATIVE_ERROR:.0%}, and that error is itself unreliable. Raise "
                f"simulations= from {found.attrs['simulations']:,}."
            )
    return found.assign_attrs({"event": event} | ({"given": known} if known else {}))


def exceedance_probability(
    fit: Fit,
    sites: Sites,
    level: Levels,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    event: str = "all",
    given: Sites = None,
    points: Points | None = None,
    simulations: int | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The probability that the maxima of `sites` exceed `level` in one block.

    For minima, that they fall below it.

    Parameters
    ----------
    fit : Fit
    sites : list of str, or None for all
    level : float, list, dict or DataArray
        In the data's units: one for all sites, a list of such (the dim `level`), or each site's
        own, as a dict or along a dim `site`, like a result of `return_level`. Lists in a dict
        run together along the dim `level`.
    at, draws, points, simulations, random_seed
        As for `joint_return_level`.
    event : {"all", "any", "each"}
        Every site exceeds, or at least one does. "each" gives a probability for each site.
    given : list of str, optional
        Condition on all of these other sites exceeding their levels in the same block.

    Returns
    -------
    DataArray
        Over ([chain, draw,] scenarios..., levels...), with the coordinate `mc_error` if
        simulated. It is NaN, with a warning, where the condition is impossible.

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
    found = _probability(
        fit, sites, level, at, draws, event, given, points, simulations, random_seed
    )
    return announced(found, fit, "exceedance_probability", units="1")


def return_period(
    fit: Fit,
    sites: Sites,
    level: Levels,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    event: str = "all",
    points: Points | None = None,
    simulations: int | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The return period of an event, in years: one over its `exceedance_probability`.

    The arguments are that function's. A level beyond the end of a bounded tail gives infinity.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> level = msp.joint_return_level(fit, ["SIM01", "SIM02"], 50)
    >>> msp.return_period(fit, ["SIM01", "SIM02"], level).round(3).item()
    50.0
    """
    found = _probability(
        fit, sites, level, at, draws, event, None, points, simulations, random_seed
    )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        period = found.copy(data=1 / found.values)
        if "mc_error" in found.coords:
            error = found["mc_error"].values
            period.coords["mc_error"] = found.dims, np.where(error == 0, 0, error * period**2)
    return announced(period, fit, "return_period", units="years")
