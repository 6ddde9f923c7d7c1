"""The level at one site, given that others passed theirs."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize.elementwise import find_root

from ..arrays import Floats, Seed
from ..compat import Draws
from ..errors import InputError, listing
from ..fits.fit import Fit
from ..likelihoods.marginal import Marginal
from ..prediction.margins import Scenario
from ..prediction.points import Points
from . import labels
from .joint import Sampling, announced, evaluate
from .labels import Levels, Numbers
from .laws import Chance, JointLaw
from .places import places_of
from .probabilities import how_often_all
from .roots import COMMONEST_RATE

# In the log of the site's own rate: wide enough to span the steps of a simulated probability.
_STEP = 0.2


def _solved(
    within: str, law: JointLaw, margins: Marginal, levels: Floats, probability: Floats
) -> tuple[Floats, Floats]:
    """The first site's level given the others, by way of the log of its own rate there.

    That rate is least under complete dependence.
    """
    rows, wanted, rates = np.arange(len(levels)), probability[:, 0], margins.rate(levels)
    rates[:, 0] = np.inf
    given, level = how_often_all(within, law, rates), margins[:, 0].from_log_frechet
    possible = given.value > 0
    target = np.log(wanted * np.where(possible, given.value, np.nan))

    def both(log_rate: Floats, rows: np.ndarray) -> Chance:
        at = rows.astype(int)
        trial = np.column_stack([np.exp(np.nan_to_num(log_rate)), rates[at, 1:]])
        return how_often_all(within, law.rows(at), trial)

    def gap(log_rate: Floats, rows: np.ndarray) -> Floats:
        return np.log(np.maximum(both(log_rate, rows).value, 1e-300)) - target[rows.astype(int)]

    tolerances = dict.fromkeys(("fatol", "xatol"), law.tolerance)
    ends = target - _STEP, np.full(len(rows), np.log(COMMONEST_RATE))
    root = find_root(gap, ends, args=(rows,), tolerances=tolerances).x
    with np.errstate(invalid="ignore", divide="ignore"):
        parts = both(root, rows).parts - wanted[:, None] * given.parts
        error = np.linalg.norm(parts, axis=-1) / np.exp(target)
        if given.parts.any() or parts.any():
            up, down = root + _STEP, root - _STEP
            error *= np.abs((level(-up) - level(-down)) / (gap(up, rows) - gap(down, rows)))
    return np.where(possible, level(-root), np.nan), error


def conditional_level(
    fit: Fit | Any,
    site: str,
    probability: Numbers,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    given: Levels,
    points: Points | None = None,
    simulations: int | None = None,
    progressbar: bool = True,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The level that `site` exceeds with this probability, when others exceed theirs.

    It is the inverse of `exceedance_probability(..., given=)`. For a condition on exact values,
    see `simulate(..., given=)`. For minima, read "fall below" for "exceed".

    Parameters
    ----------
    fit : Fit, or a fit of events
        The condition holds in the same season, or in the same event.
    site : str
        The site whose level is wanted.
    probability : float or list of float
        Of exceeding the level: 0.5 gives the conditional median. A list becomes a dim.
    at, draws, points, simulations, progressbar, random_seed
        As for `joint_return_level`.
    given : dict
        Other sites, with the levels that they all exceed. Lists run together along a dim `level`.

    Returns
    -------
    DataArray
        In the data's units. It is NaN, with a warning, where the condition is impossible. The
        attribute `within` is "season" or "event".

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> msp.conditional_level(fit, "SIM01", [0.5, 0.1], given={"SIM02": [60, 80, 100]}).sizes
    Frozen({'level': 3, 'probability': 2})
    """
    known, target = labels.given_sites(given), places_of(fit, site, points).names
    if len(target) != 1 or target[0] in known:
        raise InputError(
            f"site must be one site, and not among given=, which has {listing(known)}."
        )
    chances = labels.as_chances(probability)
    if "site" in chances.dims:
        raise InputError("probability is for one site, so drop its dim 'site'.")
    places = places_of(fit, target + known, points).jointly()
    sampling = Sampling.of(simulations, progressbar, random_seed)
    levels = places.signed(labels.as_levels(given, known).reindex(site=places.names))
    gev = labels.broadcast(places.margins(at, draws, sampling.rng), levels, "level")
    gev = labels.broadcast(gev.rename(_other="_level"), chances, "probability")
    arguments = places.law(gev), gev["_level"].fillna(gev["mu"]).values, gev["_other"].values
    found = evaluate(partial(_solved, places.within), places, draws, gev["mu"], arguments, sampling)
    own = places.only(target)
    found = announced(own.signed(found), own, "conditional_level", sites=target, given=known)
    return labels.warn_below_zero(found, own.fit)
