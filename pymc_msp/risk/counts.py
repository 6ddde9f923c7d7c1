"""How many sites one block brings above their levels."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats, Seed
from ..compat import Draws
from ..errors import InputError
from ..fits.fit import Fit
from ..fits.lookup import posterior_of
from ..likelihoods.gev import frechet_level
from ..prediction.margins import Scenario
from ..prediction.points import Points
from . import labels
from .joint import Sampling, announced, evaluate
from .labels import DRAW_DIMS, Levels, Numbers, Sites
from .laws import Chance, JointLaw
from .places import Places, places_of
from .probabilities import level_rates
from .process import draw_count

_QUESTIONS = {
    "own": "How many sites pass their true return levels, whatever those are? The levels move "
    "with each draw, so only the dependence is uncertain.",
    "fixed": "How many sites pass these fixed levels? Margins and dependence are both uncertain.",
    "by draw": "How many sites pass the levels that were given for each draw?",
}


def _at_least(law: JointLaw, rates: Floats) -> tuple[Floats, Floats]:
    chance = law.count(rates)
    return chance.value, chance.error


def _exact_counts(law: JointLaw, rates: Floats) -> tuple[Floats, Floats]:
    value, parts = law.count(rates)
    value = np.maximum(-np.diff(value, prepend=1, append=0), 0)
    return value, Chance(value, np.diff(parts, axis=1, prepend=0, append=0)).error


def _own_rates(places: Places, period: Numbers, draws: Draws | None) -> xr.DataArray:
    """A site's own return level has the same rate whatever its margins."""
    places.require_own(draws)
    lead = {dim: posterior_of(draws)[dim].values for dim in DRAW_DIMS[: len(draw_count(draws))]}
    frame = xr.DataArray(np.zeros(len(places.names)), {"site": places.names}).expand_dims(lead)
    periods = labels.broadcast(frame.to_dataset(name="mu"), labels.as_periods(period), "period")
    return 1 / xr.apply_ufunc(frechet_level, periods["_other"])


def _estimated_levels(places: Places, period: Numbers, at: Scenario | None) -> xr.DataArray:
    gev = labels.broadcast(places.margins(at, None, None), labels.as_periods(period), "period")
    return places.signed(gev["mu"].copy(data=places.law(gev).level(1 / gev["_other"].values)))


def exceedance_count(
    fit: Fit | Any,
    period: Numbers | None = None,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    sites: Sites = None,
    level: Levels | None = None,
    fixed_levels: bool = False,
    at_least: bool = True,
    points: Points | None = None,
    simulations: int | None = None,
    progressbar: bool = True,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The probability that at least so many sites exceed their own levels in one block.

    With `draws` there are two questions. `period` alone asks about the true return levels, which
    move with each draw: a narrow interval, for the dependence alone. `fixed_levels=True` asks
    about the levels as estimated, which is what is built to: a far wider one.

    Parameters
    ----------
    fit : Fit, or a fit of events
        For events, the count is that of the block's widest event.
    period : float or list of float
        Each site's level is its own return level. Unless the levels are fixed, the answer is the
        same in every scenario.
    at, draws, sites, points, simulations, progressbar, random_seed
        As for `joint_return_level`.
    level : optional
        In place of `period`: fixed levels, as for `exceedance_probability`. They may be one
        scenario's return levels, to be met under another.
    fixed_levels : bool
        Hold the return levels of `period` at their estimates under `at`.
    at_least : bool
        False gives the probability of exactly each count, from 0 up.

    Returns
    -------
    DataArray
        Probabilities along a last dim `count`, from 1 to the number of sites, with the
        coordinate `mc_error` if simulated. The attribute `levels` is "own" or "fixed", `within`
        is "season" or "event", and `question` says in words what was asked.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> counts = msp.exceedance_count(fit, 50, random_seed=1)
    >>> counts.sum().round(2).item()  # 16 sites, each once in 50 years
    0.32
    """
    places = places_of(fit, sites, points).jointly()
    sampling = Sampling.of(simulations, progressbar, random_seed)
    if (period is None) == (level is None):
        raise InputError("Give either period=, for each site's own return level, or level=.")
    if fixed_levels and period is not None:
        level = _estimated_levels(places, period, at)
    if at and level is None:
        raise InputError(
            "A site exceeds its own return level equally often in every scenario, so omit at=. To "
            "meet one scenario's levels under another, pass level=return_level(fit, period, at)."
        )
    if level is not None:
        rates = level_rates(places, level, at, draws, sampling.rng)
        kind = "by draw" if "draw" in getattr(level, "dims", ()) else "fixed"
    elif period is not None:
        rates, kind = _own_rates(places, period, draws), "own"
    if period is not None and "period" not in rates.coords and not np.ndim(period):
        rates = rates.assign_coords(period=period)
    counts = {"count": np.arange(int(at_least), len(places.names) + 1)}
    measure = _at_least if at_least else _exact_counts
    found = evaluate(measure, places, draws, rates, [rates.values], sampling, counts)
    found = found.assign_attrs(levels=kind, question=_QUESTIONS[kind])
    return announced(found, places, "exceedance_count", units="1", at_least=int(at_least))
