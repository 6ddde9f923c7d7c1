"""Block maxima and daily records simulated from a fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Draws, pack_draws, unpack_draws
from ..data.seasons import block_dates
from ..data.tails import sign_of
from ..errors import InputError, warn
from ..families.simulation import check_site_count
from ..fits.fit import Fit, state_of
from ..fits.lookup import posterior_of
from ..likelihoods.gev import from_frechet
from ..prediction.margins import Scenario, check_size, gev_parameters
from ..prediction.points import Points, as_sites, on_grid
from . import labels
from .labels import DRAW_DIMS, GEV, Sites
from .places import Places
from .process import Process


def _block_labels(fit: Fit, n: int | None, at: Scenario) -> np.ndarray:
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
    if n is None:
        return observed
    return np.arange(labels.checked_count(n, "n")) + (
        observed[0] if observed.dtype.kind == "i" else 0
    )


def _observed_covariates(
    fit: Fit, blocks: np.ndarray, at: Scenario, gauged: bool
) -> dict[str, xr.DataArray]:
    """The covariates that `at` leaves out: a known block's own, and for others each in turn."""
    margins, known = state_of(fit).margins, fit.blocks.get_index("block")
    rows = known.get_indexer(blocks)
    rows = rows if (rows >= 0).all() else np.arange(len(blocks)) % len(known)
    out = {}
    for name in margins.design.variables if margins else ():
        values = fit.blocks[name].reset_coords(drop=True)
        if name not in at and "block" in values.dims and (gauged or "site" not in values.dims):
            out[name] = xr.DataArray(values.variable.to_base_variable()[{"block": rows}])
            out[name] = out[name].assign_coords(
                {d: blocks if d == "block" else values[d].values for d in values.dims}
            )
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


def through_margins(
    process: Process, gev: xr.Dataset, rng: np.random.Generator, scale: Any = 1.0
) -> np.ndarray:
    """Exact fields, times `scale`, through GEV parameters over ([chain, draw,] ..., site)."""
    shape, count = gev["mu"].shape, len(process.valid)
    z = np.full((count, gev["mu"].size // (count * shape[-1]), shape[-1]), np.nan)
    for draw in np.flatnonzero(process.valid).tolist():
        z[draw] = process.field(draw).simulate(z.shape[1], rng)
    return from_frechet(z.reshape(shape) * scale, *(gev[name].values for name in GEV))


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
    daily: bool = False,
    sites: Sites = None,
    points: Points | None = None,
    random_seed: Any = None,
) -> Any:
    """Exact block maxima, or daily records, from a fit.

    Parameters
    ----------
    fit : Fit
        From `fit_dependence` or `fit_pairwise`. Known margins give unit Fréchet values, and
        blocks made with `tail="lower"` give minima, with their own sign.
    n : int, optional
        The number of blocks; by default those of the fit.
    at : dict, optional
        Covariate values, as for `predict_margins`; a DataArray over `block` is a path through
        time. A covariate left out takes its observed values, repeated in order to fill `n`.
    draws : optional
        Simulate once for each draw.
    daily : bool
        Give independent days, each a max-stable field divided by the days of its block, so that
        their maxima have exactly the fitted law. Only their extremes resemble the data.
    sites, points
        As for `predict_margins`. Site terms are drawn point by point, so a map from them is
        rougher than the truth.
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
    """
    if sites is not None and points is not None:
        raise InputError("Give sites= for stations or points= for ungauged places, not both.")
    stations, at = Places.of(fit, sites), at or {}
    process, rng = Process.of(stations, draws), np.random.default_rng(random_seed)
    blocks = _block_labels(fit, n, at)
    gev = _margins(
        fit, blocks, at, draws, (stations.names if points is None else None, points), rng
    )
    # A masked cell of a grid may lack the elevation that its position needs.
    used = np.flatnonzero(gev["mu"].notnull().any(gev["mu"].dims[:-1]))
    if not len(used):
        raise InputError("No site has known margins. Check the draws and the points.")
    check_site_count(len(used))
    if points is None:
        positions = process.positions[used]
    else:
        positions = state_of(fit).dependence_model.positions_of(gev.isel(site=used))

    dates = _days(fit, blocks) if daily else []
    length = np.array([len(days) for days in dates])
    check_size(gev["mu"].size * (length.mean() if daily else 1))
    scale: Any = 1.0
    if daily:
        block = np.repeat(np.arange(len(blocks)), length)
        time = {"time": np.concatenate(dates)}
        gev = gev.isel(block=xr.DataArray(block, dims="time")).assign_coords(time)
        scale = 1 / length[block, None]
    values = np.full(gev["mu"].shape, np.nan)
    values[..., used] = sign_of(fit.blocks) * through_margins(
        replace(process, positions=positions), gev.isel(site=used), rng, scale
    )
    name = "daily" if daily else "maxima"
    found = gev["mu"].copy(data=values).to_dataset(name=name)
    result = (found if points is None else on_grid(found, points))[name]
    result.attrs = labels.data_attrs(fit) | {"season": fit.blocks.attrs.get("season", "")}
    labels.warn_of_missing(result, maskable=points is not None)
    if draws is None:
        return result
    return _predictive(fit, draws, result, n is None and points is None and not (at or daily))
