"""Block maxima and daily records simulated from a fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers, Seed
from ..compat import Draws, pack_draws, unpack_draws
from ..data.covariates import formula_variable
from ..data.seasons import block_dates
from ..data.tails import sign_of
from ..errors import InputError, listing, warn
from ..fields.laws import Field, check_given_count
from ..fields.simulation import check_site_count
from ..fits.fit import Fit, state_of
from ..fits.lookup import parameter_values, posterior_of
from ..guards import check_size
from ..likelihoods.gev import from_frechet, rates_of
from ..prediction.margins import Scenario, gev_parameters
from ..prediction.points import Points, as_sites, on_grid
from . import labels
from .labels import DRAW_DIMS, GEV, Levels, Sites
from .places import Places
from .process import Process, draw_count

# A value this far down has probability below 1e-60.
_HIGHEST_GIVEN_RATE = 140.0
_COMMON_YEAR = 2001


def _point_count(fit: Fit, points: Points) -> int:
    """The number of points, if those that are not masked are few enough to simulate."""
    table, estimate = as_sites(points), state_of(fit)
    if estimate.dependence:
        names = estimate.margins.design.variables if estimate.margins else ()
        masked = np.zeros(table.sizes["site"], bool)
        for name in set(names) & set(table.coords):
            masked |= table[name].isnull().values
        check_site_count(max(int((~masked).sum()), 1))
    return table.sizes["site"]


def _check_request(
    fit: Fit, n: int | None, at: Scenario, draws: Draws | None, per_block: int
) -> None:
    """Refuse too large a result before any of it is made."""
    dims: dict[object, int] = {"block": fit.blocks.sizes["block"]}
    for name, value in at.items():
        dims |= value.sizes if isinstance(value, xr.DataArray) else {name: np.size(value)}
    if n is not None:
        dims["block"] = labels.checked_count(n, "n")
    check_size(*dims.values(), *draw_count(draws), per_block, advice=labels.FEWER_VALUES)


def _block_labels(fit: Fit, n: int | None, at: Scenario, daily: bool) -> np.ndarray:
    observed = fit.blocks["block"].values
    paths = [v for v in at.values() if isinstance(v, xr.DataArray) and "block" in v.dims]
    if np.ndim(at.get("block", 0)) and not paths:
        paths = [xr.DataArray(at["block"], {"block": at["block"]})]
    if paths:
        if n is not None and n != paths[0].sizes["block"]:
            raise InputError(f"n={n}, but at= runs over {paths[0].sizes['block']} blocks. Omit n.")
        if "block" in paths[0].coords:
            return paths[0]["block"].values
        n = paths[0].sizes["block"]
    # An ensemble's blocks are named for their year and member, which no time axis can hold.
    ensemble = "year" in fit.blocks.coords and observed.dtype.kind not in "iu"
    if n is None and not (ensemble and daily):
        return observed
    years = fit.blocks["year"].values if ensemble else observed
    first = years[0] if years.dtype.kind in "iu" else 0
    return first + np.arange(len(observed) if n is None else n)


def _observed_covariates(
    fit: Fit, blocks: np.ndarray, at: Scenario, gauged: bool
) -> dict[str, xr.DataArray]:
    """The covariates that `at` leaves out: a known block's own, and for others each in turn."""
    margins, known = state_of(fit).margins, fit.blocks.get_index("block")
    rows = known.get_indexer(blocks)
    rows = rows if (rows >= 0).all() else np.arange(len(blocks)) % len(known)
    out = {}
    for name in margins.design.variables if margins else ():
        values = formula_variable(fit.blocks, name)
        wanted = "block" in values.dims and "day" not in values.dims and name not in at
        if wanted and (gauged or "site" not in values.dims):
            coords = {d: blocks if d == "block" else fit.blocks[d].values for d in values.dims}
            out[name] = xr.DataArray(values[{"block": rows}], coords)
    return out


def _margins(
    fit: Fit,
    blocks: np.ndarray,
    at: Scenario,
    draws: Draws | None,
    where: tuple[list[str] | None, Points | None],
    rng: np.random.Generator,
) -> xr.Dataset:
    """GEV parameters over (..., block, site), with each block's covariates as coordinates."""
    sites, points = where
    if state_of(fit).margins is None:
        if at:
            raise InputError("This fit has unit Fréchet margins, which take no covariates.")
        places = fit.blocks[["site"]].sel(site=sites) if points is None else as_sites(points)
        gev = places.assign(dict.fromkeys(GEV, ("site", np.ones(places.sizes["site"]))))
        if draws is not None:
            gev = gev.expand_dims({dim: posterior_of(draws)[dim].values for dim in DRAW_DIMS})
        return gev.expand_dims(block=blocks).transpose(..., "block", "site")

    observed = _observed_covariates(fit, blocks, at, points is None)
    gaps = {name: values.isnull() | values.isin([""]) for name, values in observed.items()}
    filled = {n: v.where(~gaps[n], v.values[~gaps[n].values][0]) for n, v in observed.items()}
    gev = gev_parameters(fit, {**at, **filled}, draws, sites, points, rng)
    if "block" not in gev.dims:
        gev = gev.drop_vars("block", errors="ignore").expand_dims(block=len(blocks))
    gev = gev.assign_coords(block=blocks)
    for name, values in {**at, **observed}.items():
        if name in gaps and gaps[name].any():
            warn(f"{name} is unknown in some blocks at some sites, which are simulated as NaN.")
            gev = gev.where(~gaps[name].sel(site=gev["site"].values))
        if name not in gev.coords and getattr(values, "dims", None) == ("block",):
            gev.coords[name] = "block", values.values
    lead = [dim for dim in DRAW_DIMS if dim in gev.dims]
    return gev.transpose(*lead, ..., "block", "site")


def _days(fit: Fit, blocks: np.ndarray) -> list[np.ndarray]:
    season = fit.blocks.attrs.get("season")
    if not season or blocks.dtype.kind not in "iu" or len(pd.unique(blocks)) < len(blocks):
        raise InputError(
            "Daily records need a season and blocks named for distinct years. Make the blocks "
            "with make_blocks, or with blocks_from_maxima(..., season=...)."
        )
    return block_dates(blocks, season, fit.blocks.attrs.get("calendar", "standard"))


def _given_rates(
    fit: Fit, given: Levels, blocks: Integers, at: Scenario, draws: Draws | None, like: xr.DataArray
) -> Floats:
    """1/z of the given values, over `like`'s leading dims and their own sites."""
    names = labels.given_sites(given)
    values = labels.as_levels(given, names)
    if values.dims != ("site",):
        raise InputError("given takes one value for each site. Loop for more.")
    gev = _margins(fit, blocks, at, draws, (names, None), np.random.default_rng(0))
    sizes = {dim: n for dim, n in like.sizes.items() if dim != "site"} | {"site": len(names)}
    mu, sigma, xi = (gev[name].variable.set_dims(sizes).values for name in GEV)
    rates = rates_of(sign_of(fit.blocks) * values.values, mu, sigma, xi)
    outside = (rates == 0) | (rates > _HIGHEST_GIVEN_RATE)
    if outside.any():
        which = listing(np.array(names)[outside.reshape(-1, len(names)).any(0)])
        words = f"The value given for {which} is outside the range of its fitted distribution"
        if outside.any(-1).all():
            raise InputError(f"{words}. Check it and its units.")
        warn(f"{words} in {outside.any(-1).mean():.1%} of the fields, which are NaN.")
    return np.where(outside, np.nan, rates)


def _conditional(field: Field, rates: Floats, rng: np.random.Generator) -> Floats:
    """For each row of `rates`, a field at the other sites, given these at its last ones."""
    free = field.sites - rates.shape[1]
    z, known = np.full((len(rates), free), np.nan), np.flatnonzero(np.isfinite(rates).all(1))
    cases, case = np.unique(rates[known], axis=0, return_inverse=True)
    for k, one in enumerate(cases):
        rows = known[case == k]
        z[rows] = field.conditional(np.arange(free, field.sites), 1 / one, len(rows), rng)[:, :free]
    return z


def _fields(
    process: Process | None, shape: tuple[int, ...], given: Floats | None, rng: np.random.Generator
) -> Floats:
    """Unit Fréchet fields over ([chain, draw,] ..., site). Without a process, independent ones."""
    if process is None:
        return 1 / rng.standard_exponential(shape)
    count = len(process.valid)
    z = np.full((count, int(np.prod(shape[:-1])) // count, shape[-1]), np.nan)
    for draw in np.flatnonzero(process.valid).tolist():
        if given is None:
            z[draw] = process.field(draw).simulate(z.shape[1], rng)
        else:
            z[draw] = _conditional(process.field(draw), given.reshape(*z.shape[:2], -1)[draw], rng)
    return z.reshape(shape)


def _with_maxima(days: Floats, maxima: Floats, length: Integers) -> Floats:
    """Days (..., time, site) moved so that each block's largest is its one of `maxima`.

    A site's rates 1/z are exponential, so their excesses over the least are independent of it.
    Replacing the least thus leaves each site's days independent, with their own law.
    """
    rates = 1 / days
    least = np.minimum.reduceat(rates, np.cumsum(length) - length, axis=-2)
    return 1 / (rates - np.repeat(least, length, -2) + np.repeat(1 / maxima, length, -2))


def _daily_fields(
    process: Process | None, shape: tuple[int, ...], length: Integers, rng: np.random.Generator
) -> Floats:
    days = _fields(process, (*shape[:-2], int(length.sum()), shape[-1]), None, rng)
    return days / np.repeat(length, length)[:, None]


def _process_at(fit: Fit, draws: Draws | None, gev: xr.Dataset, gauged: bool) -> Process | None:
    if state_of(fit).dependence is None:
        warn(
            "This fit has margins only, so its sites are simulated as independent. For joint "
            "events, simulate from the result of fit_dependence."
        )
        return None
    check_site_count(gev.sizes["site"])
    process = Process.of(Places.of(fit, gev["site"].values.tolist() if gauged else None), draws)
    if gauged:
        return process
    return replace(process, positions=state_of(fit).dependence_model.positions_of(gev))


def _predictive(fit: Fit, draws: Draws, result: xr.DataArray, replicated: bool) -> Draws:
    groups = {"posterior": draws} if isinstance(draws, xr.Dataset) else unpack_draws(draws)
    groups.pop("observed_data", None)
    if replicated:
        observed = sign_of(fit.blocks) * fit.blocks["maxima"].sel(site=result["site"].values)
        groups["observed_data"] = observed.assign_attrs(result.attrs).to_dataset(name="maxima")
        result = result.copy(data=np.where(observed.isnull(), np.nan, result))
    return pack_draws(groups | {"posterior_predictive": result.to_dataset()})


def simulate(
    fit: Fit,
    n: int | None = None,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    given: Levels | None = None,
    daily: bool = False,
    sites: Sites = None,
    points: Points | None = None,
    random_seed: Seed = None,
) -> Any:
    """Exact block maxima, or daily records, from a fit.

    Parameters
    ----------
    fit : Fit
        From `fit_dependence` or `fit_pairwise`. Known margins give unit Fréchet values, and
        blocks made with `tail="lower"` give minima, with their own sign. A fit of margins alone
        gives independent sites, with a warning.
    n : int, optional
        The number of blocks; by default those of the fit.
    at : dict, optional
        Covariate values, as for `predict_margins`; a DataArray over `block` is a path through
        time. A covariate left out takes its observed values, repeated in order to fill `n`.
    draws : optional
        Simulate once for each draw.
    given : dict, optional
        Stations with the exact values of their maxima, in the data's units: at most 10, or 5 for
        a `MaxMixture`. Every block is simulated given them, also at `points`.
    daily : bool
        Give days that are independent at each site, and whose maxima have exactly the fitted
        law. Only their extremes resemble the data.
    sites, points
        As for `predict_margins`.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    DataArray, or with `draws` ArviZ's container
        `maxima` (block, site) or `daily` (time, site), after any scenario dims; a grid's dims
        replace `site`. With `draws` it is in the group `posterior_predictive`. If it repeats the
        fit's own maxima, it has their gaps and they are in `observed_data`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> margins = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> fit = msp.fit_dependence(margins, msp.BrownResnick())
    >>> msp.simulate(fit, 1000, at={"soi": -1}, random_seed=1).shape
    (1000, 16)
    >>> days = msp.simulate(fit, daily=True, random_seed=1)
    >>> msp.make_blocks(days, "Dec-Mar", covariates={"soi": days["soi"]})["maxima"].shape
    (50, 16)
    >>> wet = msp.simulate(fit, 100, at={"soi": -1}, given={"SIM01": 120}, random_seed=1)
    >>> wet.sel(site="SIM01").mean().item()
    120.0
    """
    if sites is not None and points is not None:
        raise InputError("Give sites= for stations or points= for ungauged places, not both.")
    stations, at = Places.of(fit, sites), at or {}
    rng, known = np.random.default_rng(random_seed), None
    parameter_values(fit, draws, dependence=given is not None)
    if given is not None:
        known = Places.of(fit, labels.given_sites(given))
        check_given_count(len(known.names))
    places = len(stations.names) if points is None else _point_count(fit, points)
    season = len(_days(fit, np.array([_COMMON_YEAR]))[0]) if daily else 1
    _check_request(fit, n, at, draws, places * season)
    blocks = _block_labels(fit, n, at, daily)
    gev = _margins(
        fit, blocks, at, draws, (stations.names if points is None else None, points), rng
    )
    # A masked cell of a grid may lack the elevation that its position needs.
    used = np.flatnonzero(gev["mu"].notnull().any(gev["mu"].dims[:-1]))
    if not len(used):
        raise InputError("No site has known margins. Check the draws and the points.")
    process = _process_at(fit, draws, gev.isel(site=used), points is None)
    shape = (*gev["mu"].shape[:-1], len(used))
    dates = _days(fit, blocks) if daily else []

    if process and known and given is not None:
        rates = _given_rates(fit, given, blocks, at, draws, gev["mu"])
        wider = replace(process, positions=np.vstack([process.positions, known.positions()]))
        z = _fields(wider, shape, rates, rng)
    elif daily and (process is None or process.family.max_stable):
        z = None  # Max-stable days have the right maxima as they are.
    else:
        z = _fields(process, shape, None, rng)
    if daily:
        length = np.array([len(days) for days in dates])
        days = _daily_fields(process, shape, length, rng)
        z = days if z is None else _with_maxima(days, z, length)
        block = xr.DataArray(np.repeat(np.arange(len(blocks)), length), dims="time")
        gev = gev.isel(block=block).assign_coords(time=np.concatenate(dates))
    mu, sigma, xi = (gev[name].values[..., used] for name in GEV)
    values = np.full(gev["mu"].shape, np.nan)
    values[..., used] = sign_of(fit.blocks) * from_frechet(z, mu, sigma, xi)
    if known and given is not None and points is None and not daily:
        # The way through the unit Fréchet scale and back loses the last digits.
        for site, value in zip(
            known.names, labels.as_levels(given, known.names).values, strict=True
        ):
            here = np.array(stations.names) == site
            values[..., here] = np.where(np.isnan(values[..., here]), np.nan, value)
    name = "daily" if daily else "maxima"
    found = gev["mu"].copy(data=values).to_dataset(name=name)
    result = (found if points is None else on_grid(found, points))[name]
    result.attrs = labels.data_attrs(fit) | {"season": fit.blocks.attrs.get("season", "")}
    if process is None:
        result.attrs["dependence"] = "none: independent sites"
    labels.warn_of_missing(result, maskable=points is not None)
    if draws is None:
        return result
    replicated = n is None and points is None and not (at or daily or known)
    return _predictive(fit, draws, result, replicated)
