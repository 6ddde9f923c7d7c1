"""The blocks of a simulation: their labels, their covariates and their margins."""

import numpy as np
import xarray as xr

from ..arrays import Integers
from ..compat import Draws
from ..data.covariates import formula_variable
from ..data.history import without_history
from ..errors import InputError, warn
from ..fits.fit import Fit, state_of
from ..fits.lookup import posterior_of
from ..prediction.margins import Scenario, gev_parameters
from ..prediction.points import Points, as_sites
from .labels import DRAW_DIMS


def observed_rows(fit: Fit, blocks: np.ndarray) -> Integers:
    """The fit's block that lends its covariates to each: the same one, or else each in turn."""
    known = fit.blocks.get_index("block")
    rows = known.get_indexer(blocks)
    gauged = known.get_indexer(without_history(fit.blocks)["block"].values)
    return rows if (rows >= 0).all() else np.resize(gauged, len(blocks))


def block_labels(fit: Fit, n: int | None, at: Scenario, daily: bool) -> np.ndarray:
    observed = without_history(fit.blocks)["block"].values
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
    """The covariates that `at` leaves out, of those that are constant within a block."""
    margins, rows = state_of(fit).margins, observed_rows(fit, blocks)
    out = {}
    for name in margins.design.variables if margins else ():
        values = formula_variable(fit.blocks, name)
        wanted = "block" in values.dims and "day" not in values.dims and name not in at
        if wanted and (gauged or "site" not in values.dims):
            coords = {d: blocks if d == "block" else fit.blocks[d].values for d in values.dims}
            out[name] = xr.DataArray(values[{"block": rows}], coords)
    return out


def block_margins(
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
        gev = places.assign(
            dict.fromkeys(("mu", "sigma", "xi"), ("site", np.ones(places.sizes["site"])))
        )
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
