"""How likely a given event is, and how many sites a block brings above their levels."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..compat import Draws
from ..errors import InputError, listing, warn
from ..inference.fit import Fit
from ..inference.prediction import Scenario, gev_parameters, parameter_values, posterior_of
from ..likelihoods.gev import frechet_level
from . import labels
from .joint import JointLaw, announced, evaluate
from .labels import DRAW_DIMS, GEV, Sites
from .laws import Chance, site_chance
from .levels import rates_of
from .process import draw_count

_MOST_RELATIVE_ERROR = 0.25


def _rates(
    fit: Fit, sites: list[str], level: Any, at: Scenario | None, draws: Draws | None
) -> xr.DataArray:
    levels = labels.sign_of(fit) * labels.as_levels(level, sites)
    gev = labels.broadcast(gev_parameters(fit, at, draws, sites), levels, "level")
    return gev["mu"].copy(data=rates_of(*(gev[name].values for name in ("_other", *GEV))))


def _chance(event: str, law: JointLaw, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    level: Any,
    at: Scenario | None,
    draws: Draws | None,
    event: str,
    given: Sites,
    simulations: int | None,
    random_seed: Any,
) -> xr.DataArray:
    if event not in ("all", "any", "each"):
        raise InputError(f"event must be 'all', 'any' or 'each'; got {event!r}.")
    known = [] if given is None else labels.site_names(fit, given)
    targets = [s for s in labels.site_names(fit, sites) if sites is not None or s not in known]
    if not targets or set(targets) & set(known):
        raise InputError(f"sites must name other sites than given=, which has {listing(known)}.")
    if known and event == "any":
        raise InputError("given= goes with event='all' or event='each', not with 'any'.")
    rates, rng = _rates(fit, targets + known, level, at, draws), np.random.default_rng(random_seed)
    if event == "each" and not known:
        found = rates.copy(data=site_chance(rates.values)).assign_attrs(method="closed form")
    elif event == "each":
        groups = (rates.sel(site=[site, *known]) for site in targets)
        each = [
            evaluate(partial(_conditional, 1), fit, draws, [group], simulations, rng)
            for group in groups
        ]
        like = rates.sel(site=targets)
        found = like.copy(data=np.stack(each, -1)).assign_attrs(each[0].attrs, sites=targets)
        if "mc_error" in each[0].coords:
            found.coords["mc_error"] = like.dims, np.stack([p["mc_error"] for p in each], -1)
    else:
        measure = partial(_conditional, len(targets)) if known else partial(_chance, event)
        found = evaluate(measure, fit, draws, [rates], simulations, rng).assign_attrs(sites=targets)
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
    level: Any,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    event: str = "all",
    given: Sites = None,
    simulations: int | None = None,
    random_seed: Any = None,
) -> xr.DataArray:
    """The probability that the maxima of `sites` exceed `level` in one block.

    For minima, that they fall below it.

    Parameters
    ----------
    fit : Fit
    sites : list of str, or None for all
    level : float, list, dict or DataArray
        In the data's units: one for all sites, a list of such (the dim `level`), or each site's
        own, as a dict or along a dim `site`, like a result of `return_level`.
    at, draws, simulations, random_seed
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
    found = _probability(fit, sites, level, at, draws, event, given, simulations, random_seed)
    return announced(found, fit, "exceedance_probability", units="1")


def return_period(
    fit: Fit,
    sites: Sites,
    level: Any,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    event: str = "all",
    simulations: int | None = None,
    random_seed: Any = None,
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
    found = _probability(fit, sites, level, at, draws, event, None, simulations, random_seed)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        period = found.copy(data=1 / found.values)
        if "mc_error" in found.coords:
            error = found["mc_error"].values
            period.coords["mc_error"] = found.dims, np.where(error == 0, 0, error * period**2)
    return announced(period, fit, "return_period", units="years")


def _exact_counts(law: JointLaw, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    value, parts = law.count(rates)
    value = np.maximum(-np.diff(value, prepend=1, append=0), 0)
    return value, Chance(value, np.diff(parts, axis=1, prepend=0, append=0)).error


def _own_rates(fit: Fit, sites: list[str], period: Any, draws: Draws | None) -> xr.DataArray:
    """A site's own return level has the same rate whatever its margins."""
    parameter_values(fit, draws)
    lead = {dim: posterior_of(draws)[dim].values for dim in DRAW_DIMS[: len(draw_count(draws))]}
    frame = xr.DataArray(np.zeros(len(sites)), {"site": sites}).expand_dims(lead)
    periods = labels.broadcast(frame.to_dataset(name="mu"), labels.as_periods(period), "period")
    return 1 / frechet_level(periods["_other"])


def exceedance_count(
    fit: Fit,
    period: Any = None,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    sites: Sites = None,
    level: Any = None,
    at_least: bool = True,
    simulations: int | None = None,
    random_seed: Any = None,
) -> xr.DataArray:
    """The probability that at least so many sites exceed their own levels in one block.

    Parameters
    ----------
    fit : Fit
    period : float or list of float
        Each site's level is its own return level. The answer is then the same in every scenario,
        and `draws` carry only the uncertainty of the dependence.
    at, draws, sites, simulations, random_seed
        As for `joint_return_level`; all sites by default.
    level : optional
        In place of `period`: fixed levels, as for `exceedance_probability`. They may be one
        scenario's return levels, to be met under another.
    at_least : bool
        False gives the probability of exactly each count, from 0 up.

    Returns
    -------
    DataArray
        Probabilities along a last dim `count`, from 1 to the number of sites, with the
        coordinate `mc_error` if simulated.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> counts = msp.exceedance_count(fit, 50, random_seed=1)
    >>> counts.sum().round(2).item()  # 16 sites, each once in 50 years
    0.32
    """
    names = labels.site_names(fit, sites)
    if (period is None) == (level is None):
        raise InputError("Give either period=, for each site's own return level, or level=.")
    if at and level is None:
        raise InputError(
            "A site exceeds its own return level equally often in every scenario, so omit at=. To "
            "meet one scenario's levels under another, pass level=return_level(fit, period, at)."
        )
    if level is None:
        rates = _own_rates(fit, names, period, draws)
    else:
        rates = _rates(fit, names, level, at, draws)
    counts = {"count": np.arange(int(at_least), len(names) + 1)}
    measure = partial(_chance, "count") if at_least else _exact_counts
    found = evaluate(measure, fit, draws, [rates], simulations, random_seed, counts)
    return announced(found, fit, "exceedance_count", units="1", at_least=int(at_least))
