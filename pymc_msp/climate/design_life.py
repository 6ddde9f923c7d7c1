"""Risk over a whole path of covariates: the design life level of Rootzén and Katz (2013).

Given its covariates each block is independent, so a level holds throughout with probability
Π (1 − pₜ).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers, Seed
from ..compat import Draws
from ..errors import InputError, listing
from ..fits.fit import Fit, state_of
from ..guards import check_size
from ..likelihoods.marginal import Marginal
from ..likelihoods.pairwise import site_chance
from ..prediction.margins import Scenario, require_used
from ..prediction.points import Points, on_grid
from ..prediction.whole_block import level_of_rate
from ..risk import labels
from ..risk.extent import Extent, chance_of_at_least, in_words, sites_needed, tolerance_of
from ..risk.joint import Sampling, announced, evaluate
from ..risk.labels import Levels, Numbers, Sites
from ..risk.laws import Chance, JointLaw
from ..risk.places import Places, places_of
from ..risk.roots import COMMONEST_RATE, solved_level, where_equal

_TIMES = ("block", "year")
_FILL = (
    "Give a value for every block, as with series.reindex(range(first, last + 1)).interpolate()."
)


def _along_blocks(name: str, value: Any) -> Any:
    """A Series, or a list of the blocks themselves, as a DataArray over `block`."""
    if isinstance(value, pd.Series):
        return xr.DataArray(value.to_numpy(), {"block": value.index.to_numpy()}, ["block"])
    if isinstance(value, xr.DataArray):
        return value.rename(year="block") if "year" in value.dims else value
    if name in _TIMES and np.ndim(value) == 1:
        return xr.DataArray(np.asarray(value), {"block": np.asarray(value)}, ["block"])
    return value


def _checked_labels(name: str, path: xr.DataArray) -> None:
    blocks = path["block"].values
    holes = blocks[path.isnull().any([dim for dim in path.dims if dim != "block"]).values]
    if len(holes):
        raise InputError(f"The path of {name!r} has gaps, at blocks {listing(holes)}. {_FILL}")
    if blocks.dtype.kind == "M":
        raise InputError(f"The path of {name!r} is indexed by date. Index it by year, as ints.")
    if path.get_index("block").has_duplicates:
        raise InputError(f"The path of {name!r} has several values for one block. Keep one.")
    if blocks.dtype.kind in "iuf":
        ordered = np.sort(blocks)
        jumps = [f"{ordered[k]} to {ordered[k + 1]}" for k in np.flatnonzero(np.diff(ordered) != 1)]
        if jumps:
            raise InputError(
                f"The path of {name!r} has gaps: it jumps from {listing(jumps)}, and blocks left "
                f"out would count as free of risk. {_FILL}"
            )


def _path(fit: Fit, at: Scenario) -> tuple[Scenario, np.ndarray]:
    """The scenario in the formulas' own variables, and the blocks that it runs through."""
    at = {n: _along_blocks(n, v) for n, v in at.items()} if isinstance(at, Mapping) else {}
    paths = {n: v for n, v in at.items() if isinstance(v, xr.DataArray) and "block" in v.dims}
    if not paths or not all(path.size for path in paths.values()):
        raise InputError(
            "at= must run over the blocks of the design life: give a Series indexed by year or a "
            "DataArray over 'block', or with no trend at={'block': range(2030, 2080)}."
        )
    for name, path in paths.items():
        _checked_labels(name, path)
    labelled = [path["block"].values for path in paths.values() if "block" in path.indexes]
    blocks = labelled[0] if labelled else next(iter(paths.values()))["block"].values
    if any(path.sizes["block"] != len(blocks) for path in paths.values()) or not all(
        np.array_equal(other, blocks) for other in labelled
    ):
        raise InputError(f"The paths of {listing(paths)} cover different blocks. {_FILL}")
    estimate = state_of(fit)
    require_used(estimate, [name for name in at if name not in _TIMES])
    used = estimate.margin_model.design.variables
    times = dict.fromkeys(_TIMES if labelled else (), _along_blocks("block", blocks))
    return {name: value for name, value in (times | at).items() if name in used}, blocks


def _at_least_once(needed: int, law: JointLaw, rates: Floats) -> Chance:
    """The chance of the event in at least one block, from rates (row, block, site)."""
    rows, blocks, sites = rates.shape
    each = chance_of_at_least(
        needed, law.rows(np.repeat(np.arange(rows), blocks)), rates.reshape(-1, sites)
    )
    value = np.minimum(each.value.reshape(rows, blocks), 1 - 1e-16)
    log_safe = np.log1p(-value).sum(1)
    slopes = np.exp(log_safe)[:, None] / (1 - value)
    parts = np.einsum("rb,rbp->rp", slopes, each.parts.reshape(rows, blocks, -1))
    return Chance(-np.expm1(log_safe), parts)


def _level_of_total(margins: Marginal, rate: Floats) -> Floats:
    """The level at which the rates of `margins` (row, part) add up to `rate` (row)."""
    if margins.open_from is None and margins.zero is None:
        return level_of_rate(np.array([margins.mu, margins.sigma, margins.xi]), 1.0, rate)
    alone = margins.from_frechet(margins.shape[1] / rate[:, None])
    return where_equal(
        lambda y, rows: margins[rows].rate(y[:, None]).sum(1), rate, alone.min(1), alone.max(1)
    )


def _joint_probability(
    needed: int, law: JointLaw, level: Floats, margins: Marginal
) -> tuple[Floats, Floats]:
    chance = _at_least_once(needed, law, margins.rate(level[:, None]))
    return chance.value, chance.error


def _joint_level(
    needed: int, within: str, law: JointLaw, probability: Floats, margins: Marginal
) -> tuple[Floats, Floats]:
    """In one season, the root lies between its values for all and for any of independent sites."""
    (rows, blocks, sites), target = margins.shape, probability[:, 0]
    rate = -np.log1p(-target)
    low = margins.level(site_chance(rate / blocks)[:, None, None] ** (1 / sites)).min((1, 2))
    high = _level_of_total(margins.reshape(rows, -1), rate)
    floor = margins.from_frechet(1 / COMMONEST_RATE).min((1, 2)) if within == "event" else None

    def chance(level: Floats, rows: Integers) -> tuple[Floats, Floats]:
        return _joint_probability(needed, law.rows(rows), level[:, None], margins[rows])

    return solved_level(chance, target, (low, high), tolerance_of(needed, law, sites), floor)


def _over_path(
    levels_wanted: bool,
    places: Places,
    given: xr.DataArray,
    at: Scenario,
    draws: Draws | None,
    extent: Extent,
    sampling: Sampling,
) -> xr.DataArray:
    """Levels from `given` probabilities, or the reverse. Minima are negated on both sides."""
    needed, (scenario, blocks) = sites_needed(extent, places), _path(places.fit, at)
    if "block" in given.dims:
        raise InputError("One level or probability holds for the whole path: drop its 'block' dim.")
    gev = places.margins(scenario, draws, sampling.rng)
    if "block" not in gev.dims:
        gev = gev.drop_vars("block", errors="ignore").expand_dims(block=len(blocks))
    cases = math.prod(n for dim, n in given.sizes.items() if dim not in gev.dims)
    check_size(gev["mu"].size, cases, advice="Thin the draws, or ask for fewer sites at once.")
    gev = labels.broadcast(gev, given, "probability" if levels_wanted else "level")
    gev = gev.drop_vars([name for name, c in gev.coords.items() if "block" in c.dims])
    like = gev["_other"].isel(block=0)
    if needed is None:
        margins = places.law(gev.transpose(..., "block")).reshape(-1, len(blocks))
        if levels_wanted:
            values = _level_of_total(margins, -np.log1p(-like.values.ravel()))
        else:
            values = site_chance(margins.rate(like.values.reshape(-1, 1)).sum(1))
        found = like.copy(data=values.reshape(like.shape)).drop_attrs(deep=False)
    else:
        measure = partial(_joint_probability, needed)
        if levels_wanted:
            measure = partial(_joint_level, needed, places.within)
        margins = places.law(gev.transpose(..., "block", "site"))
        found = evaluate(measure, places, draws, like, [like.values, margins], sampling)
    return found.assign_attrs(blocks=len(blocks), extent=in_words(needed, len(places.names)))


def _finished(found: xr.DataArray, grid: Points | None, places: Places, name: str) -> xr.DataArray:
    if "site" not in found.dims:
        return announced(found, places, name)
    if grid is not None:
        found = on_grid(found.to_dataset(name=name), grid)[name].assign_attrs(found.attrs)
    found = found.rename(name).assign_attrs(places.attrs)
    labels.warn_of_missing(found, maskable=grid is not None)
    return found


def design_level(
    fit: Fit | Any,
    probability: Numbers,
    at: Scenario,
    sites: Sites = None,
    draws: Draws | None = None,
    *,
    extent: Extent = "each",
    points: Points | None = None,
    simulations: int | None = None,
    progressbar: bool = True,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The level that is passed at least once, with this probability, during a path of covariates.

    Parameters
    ----------
    fit : Fit, or a fit of events
        Events at several sites need dependence.
    probability : float or list of float
        For the whole path. A list becomes the dim `probability`.
    at : dict
        As for `predict_margins`, with at least one covariate that runs over the blocks of the
        design life: a Series indexed by year, or a DataArray over `block`. A model with no trend
        takes ``{"block": range(2030, 2080)}``.
    sites, draws, extent, points, simulations, progressbar, random_seed
        As for `attribution`. With several sites in one event, they share one level.

    Returns
    -------
    DataArray
        In the data's units, over ([chain, draw,] other scenario dims..., probability, site).

    Examples
    --------
    >>> import numpy as np, pandas as pd, pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), xi="1", scaling="soi")
    >>> path = pd.Series(np.linspace(0, -1, 50), range(2030, 2080))
    >>> level = msp.design_level(fit, 0.1, {"soi": path})
    >>> msp.design_probability(fit, level, {"soi": path}, "SIM01").round(6).item()
    0.1
    """
    chances = labels.as_chances(probability)
    if "site" in chances.dims and extent != "each":
        raise InputError("An event at several sites has one probability for them all.")
    places, sampling = (
        places_of(fit, sites, points),
        Sampling.of(simulations, progressbar, random_seed),
    )
    found = places.signed(_over_path(True, places, chances, at, draws, extent, sampling))
    found = _finished(found, points if sites is None else None, places, "design_level")
    return labels.warn_below_zero(found, places.fit)


def design_probability(
    fit: Fit | Any,
    level: Levels,
    at: Scenario,
    sites: Sites = None,
    draws: Draws | None = None,
    *,
    extent: Extent = "each",
    points: Points | None = None,
    simulations: int | None = None,
    progressbar: bool = True,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The chance that `level` is passed at least once during a path: `design_level` inverted.

    Parameters
    ----------
    level : float, list, dict or DataArray
        As for `exceedance_probability`: it may differ between sites.
    fit, at, sites, draws, extent, points, simulations, progressbar, random_seed
        As for `design_level`.

    Returns
    -------
    DataArray
        Over ([chain, draw,] other scenario dims..., levels..., site).

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks())
    >>> level = msp.return_level(fit, 100)
    >>> msp.design_probability(fit, level, {"block": range(100)}, "SIM01").round(3).item()
    0.634
    """
    places, sampling = (
        places_of(fit, sites, points),
        Sampling.of(simulations, progressbar, random_seed),
    )
    levels = places.signed(labels.as_levels(level, places.names))
    found = _over_path(False, places, levels, at, draws, extent, sampling)
    found = _finished(found, points if sites is None else None, places, "design_probability")
    return found.assign_attrs(units="1")
