"""Risk over a whole path of covariates: the design life level of Rootzén and Katz (2013).

Given its covariates each block is independent, so a level holds throughout with probability
Π (1 − pₜ).
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers, Seed
from ..compat import Draws
from ..data.tails import sign_of
from ..errors import InputError, listing
from ..fits.fit import Fit, state_of
from ..guards import check_size
from ..likelihoods.gev import from_frechet, rates_of
from ..likelihoods.pairwise import site_chance
from ..prediction.margins import Scenario, require_used
from ..prediction.points import Points, on_grid
from ..prediction.whole_block import level_of_rate
from ..risk import labels
from ..risk.joint import announced, evaluate
from ..risk.labels import GEV, Levels, Numbers, Sites
from ..risk.laws import Chance, JointLaw
from ..risk.places import Places
from .events import Extent, chance_of_at_least, in_words, sites_needed, tolerance_of, where_equal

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


def _by_block(parameters: tuple[Floats, ...]) -> Floats:
    """μ for each block, then σ, then ξ, as (3, row, block, site)."""
    return np.reshape(parameters, (3, -1, *parameters[0].shape)).swapaxes(1, 2)


def _joint_probability(
    needed: int, law: JointLaw, level: Floats, *parameters: Floats
) -> tuple[Floats, Floats]:
    chance = _at_least_once(needed, law, rates_of(level[:, None], *_by_block(parameters)))
    return chance.value, chance.error


def _joint_level(
    needed: int, law: JointLaw, probability: Floats, *parameters: Floats
) -> tuple[Floats, Floats]:
    """The root lies between its values for all and for any of independent sites."""
    gev, target = _by_block(parameters), probability[:, 0]
    _, rows, blocks, sites = gev.shape
    rate = -np.log1p(-target)
    each = site_chance(rate / blocks) ** (1 / sites)
    low = from_frechet(-1 / np.log1p(-each)[:, None, None], *gev).min((1, 2))
    high = level_of_rate(gev.reshape(3, rows, -1), 1.0, rate)

    def chance(level: Floats, rows: Integers) -> Chance:
        return _at_least_once(needed, law.rows(rows), rates_of(level[:, None, None], *gev[:, rows]))

    tolerance = tolerance_of(needed, law, probability)
    level = where_equal(lambda y, at: chance(y, at).value, target, low, high, tolerance)
    every, step = np.arange(rows), 0.1 * gev[1].mean((1, 2))
    error = chance(level, every).error
    if error.any():
        error *= 2 * step / (chance(level - step, every).value - chance(level + step, every).value)
    return level, error


def _over_path(
    levels_wanted: bool,
    places: Places,
    given: xr.DataArray,
    at: Scenario,
    draws: Draws | None,
    extent: Extent,
    simulations: int | None,
    random_seed: Seed,
) -> xr.DataArray:
    """Levels from `given` probabilities, or the reverse. Minima are negated on both sides."""
    needed, rng = sites_needed(extent, places), np.random.default_rng(random_seed)
    scenario, blocks = _path(places.fit, at)
    if "block" in given.dims:
        raise InputError("One level or probability holds for the whole path: drop its 'block' dim.")
    gev = places.margins(scenario, draws, rng)
    if "block" not in gev.dims:
        gev = gev.drop_vars("block", errors="ignore").expand_dims(block=len(blocks))
    cases = math.prod(n for dim, n in given.sizes.items() if dim not in gev.dims)
    check_size(gev["mu"].size, cases, advice="Thin the draws, or ask for fewer sites at once.")
    gev = labels.broadcast(gev, given, "probability" if levels_wanted else "level")
    gev = gev.drop_vars([name for name, c in gev.coords.items() if "block" in c.dims])
    like = gev["_other"].isel(block=0)
    if needed is None:
        stacked = np.array([gev[name].transpose(..., "block").values for name in GEV])
        if levels_wanted:
            values = level_of_rate(stacked, 1.0, -np.log1p(-like.values))
        else:
            values = site_chance(rates_of(like.values[..., None], *stacked).sum(-1))
        found = like.copy(data=values).drop_attrs(deep=False)
    else:
        measure = partial(_joint_level if levels_wanted else _joint_probability, needed)
        arguments = [like, *(gev[name].isel(block=b) for name in GEV for b in range(len(blocks)))]
        found = evaluate(measure, places, draws, arguments, simulations, rng)
    return found.assign_attrs(blocks=len(blocks), extent=in_words(needed, len(places.names)))


def _finished(found: xr.DataArray, grid: Points | None, fit: Fit, name: str) -> xr.DataArray:
    if "site" not in found.dims:
        return announced(found, fit, name)
    if grid is not None:
        found = on_grid(found.to_dataset(name=name), grid)[name].assign_attrs(found.attrs)
    found = found.rename(name).assign_attrs(labels.data_attrs(fit))
    labels.warn_of_missing(found, maskable=grid is not None)
    return found


def design_level(
    fit: Fit,
    probability: Numbers,
    at: Scenario,
    sites: Sites = None,
    draws: Draws | None = None,
    *,
    extent: Extent = "each",
    points: Points | None = None,
    simulations: int | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The level that is passed at least once, with this probability, during a path of covariates.

    Parameters
    ----------
    fit : Fit
    probability : float or list of float
        For the whole path. A list becomes the dim `probability`.
    at : dict
        As for `predict_margins`, with at least one covariate that runs over the blocks of the
        design life: a Series indexed by year, or a DataArray over `block`. A model with no trend
        takes ``{"block": range(2030, 2080)}``.
    sites, draws, extent, points, simulations, random_seed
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
    chances = labels.as_numbers(probability, "probability")
    if not ((chances > 0) & (chances < 1)).all():
        raise InputError(f"probability must lie between 0 and 1, like 0.1; got {probability!r}.")
    if "site" in chances.dims and extent != "each":
        raise InputError("An event at several sites has one probability for them all.")
    places = Places.of(fit, sites, points)
    found = _over_path(True, places, chances, at, draws, extent, simulations, random_seed)
    found = found.copy(data=sign_of(fit.blocks) * found.values)
    found = _finished(found, points if sites is None else None, fit, "design_level")
    return labels.warn_below_zero(found, fit)


def design_probability(
    fit: Fit,
    level: Levels,
    at: Scenario,
    sites: Sites = None,
    draws: Draws | None = None,
    *,
    extent: Extent = "each",
    points: Points | None = None,
    simulations: int | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The chance that `level` is passed at least once during a path: `design_level` inverted.

    `level` is as for `exceedance_probability`, and may differ between sites. The other arguments
    are those of `design_level`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks())
    >>> level = msp.return_level(fit, 100)
    >>> msp.design_probability(fit, level, {"block": range(100)}, "SIM01").round(3).item()
    0.634
    """
    places = Places.of(fit, sites, points)
    levels = sign_of(fit.blocks) * labels.as_levels(level, places.names)
    found = _over_path(False, places, levels, at, draws, extent, simulations, random_seed)
    found = _finished(found, points if sites is None else None, fit, "design_probability")
    return found.assign_attrs(units="1")
