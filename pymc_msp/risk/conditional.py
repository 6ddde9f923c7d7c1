"""The level at one site, given that others passed theirs."""

import numpy as np
import xarray as xr
from scipy.optimize.elementwise import find_root

from ..arrays import Floats, Seed
from ..compat import Draws
from ..data.tails import sign_of
from ..errors import InputError, listing
from ..fits.fit import Fit
from ..likelihoods.gev import from_frechet, rates_of
from ..prediction.margins import Scenario
from ..prediction.points import Points
from . import labels
from .joint import announced, evaluate
from .labels import GEV, Levels, Numbers
from .laws import Chance, JointLaw
from .places import Places

# In the log of the site's own probability: wide enough to span the steps of a simulated one.
_STEP = 0.2


def _solved(
    law: JointLaw, mu: Floats, sigma: Floats, xi: Floats, levels: Floats, probability: Floats
) -> tuple[Floats, Floats]:
    """The first site's level given the others, by way of its own chance p of passing it.

    log p lies between its values under complete dependence and under independence.
    """
    rows, wanted, rates = np.arange(len(mu)), probability[:, 0], rates_of(levels, mu, sigma, xi)
    rates[:, 0] = np.inf
    given = law.all(rates)
    possible = given.value > 0
    target = np.log(wanted * np.where(possible, given.value, np.nan))

    def rate(log_p: Floats) -> Floats:
        return -np.log1p(-np.exp(np.minimum(log_p, -1e-12)))

    def both(log_p: Floats, rows: np.ndarray) -> Chance:
        at = rows.astype(int)
        return law.rows(at).all(np.column_stack([rate(np.nan_to_num(log_p)), rates[at, 1:]]))

    def gap(log_p: Floats, rows: np.ndarray) -> Floats:
        return np.log(np.maximum(both(log_p, rows).value, 1e-300)) - target[rows.astype(int)]

    def level(log_p: Floats) -> Floats:
        return from_frechet(1 / rate(log_p), mu[:, 0], sigma[:, 0], xi[:, 0])

    tolerances = dict.fromkeys(("fatol", "xatol"), law.tolerance)
    ends = target - _STEP, np.zeros(len(rows))
    root = find_root(gap, ends, args=(rows,), tolerances=tolerances).x
    with np.errstate(invalid="ignore", divide="ignore"):
        parts = both(root, rows).parts - wanted[:, None] * given.parts
        error = np.linalg.norm(parts, axis=-1) / np.exp(target)
        if given.parts.any() or parts.any():
            up, down = np.minimum(root + _STEP, root / 2), root - _STEP
            error *= np.abs((level(up) - level(down)) / (gap(up, rows) - gap(down, rows)))
    return np.where(possible, level(root), np.nan), error


def conditional_level(
    fit: Fit,
    site: str,
    probability: Numbers,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    given: Levels,
    points: Points | None = None,
    simulations: int | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The level that `site` exceeds with this probability, in a block where others exceed theirs.

    It is the inverse of `exceedance_probability(..., given=)`. For a condition on exact values,
    see `simulate(..., given=)`. For minima, read "fall below" for "exceed".

    Parameters
    ----------
    fit : Fit
    site : str
    probability : float or list of float
        Of exceeding the level: 0.5 gives the conditional median. A list becomes a dim.
    at, draws, points, simulations, random_seed
        As for `joint_return_level`. One given site has a closed form.
    given : dict
        Other sites, with the levels that they all exceed. Lists run together along a dim `level`.

    Returns
    -------
    DataArray
        In the data's units. It is NaN, with a warning, where the condition is impossible.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> msp.conditional_level(fit, "SIM01", [0.5, 0.1], given={"SIM02": [60, 80, 100]}).sizes
    Frozen({'level': 3, 'probability': 2})
    """
    known, target = labels.given_sites(given), Places.of(fit, site, points).names
    if len(target) != 1 or target[0] in known:
        raise InputError(
            f"site must be one site, and not among given=, which has {listing(known)}."
        )
    chances = labels.as_numbers(probability, "probability")
    if "site" in chances.dims or not ((chances > 0) & (chances < 1)).all():
        raise InputError(f"probability must lie between 0 and 1, like 0.1; got {chances.values}.")
    places, rng = (
        Places.of(fit, target + known, points).jointly(),
        np.random.default_rng(random_seed),
    )
    levels = sign_of(fit.blocks) * labels.as_levels(given, known).reindex(site=places.names)
    gev = labels.broadcast(places.margins(at, draws, rng), levels, "level").rename(_other="_level")
    gev = labels.broadcast(gev, chances, "probability")
    gev["_level"] = gev["_level"].fillna(gev["mu"])
    arguments = [gev[name] for name in (*GEV, "_level", "_other")]
    found = evaluate(_solved, places, draws, arguments, simulations, rng)
    found = found.copy(data=sign_of(fit.blocks) * found.values)
    found = announced(found, fit, "conditional_level", sites=target, given=known)
    return labels.warn_below_zero(found, fit)
