"""Return levels of a weighted mean over sites, such as a catchment's rain in one storm."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Seed
from ..compat import Draws
from ..errors import InputError, listing
from ..likelihoods.marginal import Marginal
from ..prediction.margins import Scenario
from ..prediction.points import Points
from ..risk import labels
from ..risk.joint import Sampling, announced, evaluate
from ..risk.labels import Numbers, Sites
from .fit import EventFit, state_of_events
from .laws import EventLaw, in_rounds
from .places import EventPlaces
from .spells import Frequency

# Values are read off a table in steps of severity, which moves none by over 0.1% of σ.
_STEP, _HIGHEST = 1 / 32, 24


def value_table(margins: Marginal, frequency: Frequency) -> Floats:
    """(site, step): the values of sites with these margins, for `values_at`."""
    severity = np.arange(0, _HIGHEST + 2 * _STEP, _STEP)
    return margins.from_log_frechet(frequency.log_frechet(severity)[:, None]).T


def values_at(table: Floats, severity: Floats) -> Floats:
    """One site's values, from its row of `value_table`."""
    at = np.minimum(severity, _HIGHEST) / np.float32(_STEP)
    step = at.astype(np.intp)
    return table.take(step) + (at - step) * np.diff(table).take(step)


def _highest_means(law: EventLaw, margins: Marginal, weights: Floats) -> Floats:
    """For each spell, the highest weighted mean among its events."""
    sample, total = law.sample, np.zeros((1, 1))
    for site, table in enumerate(value_table(margins, law.spells.frequency)):
        course = law.spells.profiles[..., site][sample.source] * sample.severity[:, site, None]
        total = total + values_at(weights[site] * table, course)
    return total.max(1)


def _levels(
    weights: Floats, periods: Floats, law: EventLaw, margins: Marginal
) -> tuple[Floats, Floats]:
    """(row, period): the levels of the mean, and their Monte Carlo errors."""
    sample, found = law.sample, np.empty((2, margins.shape[0], len(periods)))
    wanted = law.spells.frequency.spells(-np.log1p(-1 / periods))
    for row in range(margins.shape[0]):
        means = _highest_means(law, margins[row], weights)
        order = np.argsort(-means)
        above = sample.rate[order].cumsum() - sample.rate[order] / 2
        level = partial(np.interp, xp=above, fp=means[order])
        for k, spells in enumerate(wanted):
            chosen = order[above < spells]
            rounds = in_rounds(sample, chosen, np.zeros_like(chosen), 1)[0]
            noise = rounds.std(ddof=1) / np.sqrt(len(rounds))
            found[:, row, k] = level(spells), (level(spells - noise) - level(spells + noise)) / 2
    return found[0], found[1]


def _shares(weights: Numbers | Mapping[str, float] | None, names: list[str]) -> Floats:
    """The weights in the order of `names`, with a sum of one."""
    if weights is None:
        return np.full(len(names), 1 / len(names))
    if (named := _by_name(weights)) is not None:
        if absent := [name for name in names if name not in named.index]:
            raise InputError(f"weights has no value for {listing(absent)}. Give one for each site.")
        weights = named[names].to_numpy()
    values = np.asarray(weights)
    if values.shape != (len(names),) or values.dtype.kind not in "iuf":
        raise InputError(
            f"weights must be one number for each of the {len(names)} sites, in a list or by name; "
            f"got {weights!r:.80}."
        )
    if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
        raise InputError("weights must be finite and not negative, and one must be positive.")
    return values / values.sum()


def _by_name(weights: object) -> pd.Series | None:
    if isinstance(weights, xr.DataArray) and weights.ndim == 1 and "site" in weights.indexes:
        weights = weights.to_series()
    if not isinstance(weights, Mapping | pd.Series):
        return None
    named = pd.Series(weights).rename(index=str)
    if named.index.has_duplicates:
        raise InputError(f"weights names {listing(named.index[named.index.duplicated()])} twice.")
    return named


def areal_level(
    events: EventFit,
    period: Numbers,
    sites: Sites = None,
    weights: Numbers | Mapping[str, float] | None = None,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    points: Points | None = None,
    simulations: int | None = None,
    progressbar: bool = True,
    random_seed: Seed = None,
) -> xr.Dataset:
    """The level that a mean over sites passes in one event, with probability 1 / `period` a block.

    For minima, the level that it falls below. With a `window` of several days, the mean is of
    each site's highest day in the event.

    Parameters
    ----------
    events : EventFit
        From `fit_events`.
    period : float or list of float
        In blocks, which are years. A list becomes the dim `period`.
    sites : list of str, optional
        Of one variable. By default those that `weights` names, or else all.
    weights : list, dict, Series or DataArray, optional
        Such as the area that each site stands for. Only their proportions count. Equal by default.
    at, draws, points, simulations, progressbar, random_seed
        As for `joint_return_level`.

    Returns
    -------
    Dataset
        Over ([chain, draw,] scenarios..., [period]): `level`, in the data's units, and
        `reduction_factor`, which is that level over the weighted mean of the sites' own. The
        coordinate `level_mc_error` is the level's Monte Carlo standard error.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> storms = msp.fit_events(msp.fit_margins(msp.demo_blocks(), xi="1"))
    >>> found = msp.areal_level(storms, 100, ["SIM01", "SIM02", "SIM05"], random_seed=1)
    >>> bool(0.8 < found["reduction_factor"] < 1)
    True
    """
    state, periods = state_of_events(events), labels.as_periods(period)
    if periods.ndim > 1 or "site" in periods.dims:
        raise InputError("period must be a number or a list of numbers.")
    if sites is None and (named := _by_name(weights)) is not None:
        sites = list(named.index)
    places = EventPlaces.among(state, sites, points)
    if points is None and len(variables := state.network.fits_of(places.names)) > 1:
        raise InputError(
            f"A mean is of one variable, and these sites have {listing(variables)}. Choose, as "
            f"with sites={next(iter(variables))!r}."
        )
    shares = _shares(weights, places.names)
    places = places.only([name for name, w in zip(places.names, shares, strict=True) if w])
    shares, sampling = shares[shares > 0], Sampling.of(simulations, progressbar, random_seed)
    gev = places.margins(at, draws, sampling.rng)
    both = labels.broadcast(gev, periods, "period")
    own = both["mu"].copy(data=places.law(both).level(1 / both["_other"].values))
    mean = (own * xr.Variable("site", shares)).sum("site", skipna=False)
    if len(shares) == 1:
        found = mean.assign_attrs(method="closed form", sites=places.names)
    else:
        measure = partial(_levels, shares, periods.values.ravel())
        extra = {"_period": np.arange(periods.size)}
        found = evaluate(measure, places, draws, gev["mu"], [places.law(gev)], sampling, extra)
        error = mean.dims, found["mc_error"].values.reshape(mean.shape)
        found = mean.copy(data=found.values.reshape(mean.shape)).assign_attrs(found.attrs)
        found = found.assign_coords(mc_error=error)
    level = announced(places.signed(found), places, "level")
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = found.dims, found.values / mean.values, {"units": "1"}
    result = xr.Dataset({"level": level, "reduction_factor": factor}, attrs=level.attrs)
    result.attrs["weights"] = shares
    return result.rename(mc_error="level_mc_error") if "mc_error" in result.coords else result
