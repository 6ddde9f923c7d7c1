"""How many sites one block brings above their levels."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..compat import Draws
from ..errors import InputError
from ..fits.fit import Fit
from ..fits.lookup import parameter_values, posterior_of
from ..likelihoods.gev import frechet_level
from ..prediction.margins import Scenario
from ..prediction.points import Points
from . import labels
from .joint import JointLaw, announced, evaluate
from .labels import DRAW_DIMS, Sites
from .laws import Chance
from .places import Places
from .probabilities import chance_of, level_rates
from .process import draw_count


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
    points: Points | None = None,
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
    at, draws, sites, points, simulations, random_seed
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
    places, rng = Places.of(fit, sites, points), np.random.default_rng(random_seed)
    if (period is None) == (level is None):
        raise InputError("Give either period=, for each site's own return level, or level=.")
    if at and level is None:
        raise InputError(
            "A site exceeds its own return level equally often in every scenario, so omit at=. To "
            "meet one scenario's levels under another, pass level=return_level(fit, period, at)."
        )
    if level is None:
        rates = _own_rates(fit, places.names, period, draws)
    else:
        rates = level_rates(places, level, at, draws, rng)
    counts = {"count": np.arange(int(at_least), len(places.names) + 1)}
    measure = partial(chance_of, "count") if at_least else _exact_counts
    found = evaluate(measure, places, draws, [rates], simulations, rng, counts)
    return announced(found, fit, "exceedance_count", units="1", at_least=int(at_least))
