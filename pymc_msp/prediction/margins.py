"""GEV parameters under covariate scenarios, at stations or at ungauged points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..compat import Draws
from ..errors import InputError, listing, warn
from ..estimation.estimate import Estimate
from ..fits.fit import Fit, state_of
from ..fits.lookup import parameter_values, posterior_of, site_indices
from .points import Points, as_sites, on_grid
from .ungauged import coefficients_at

Scenario = Mapping[str, Any]

_MOST_VALUES = 100_000_000


def check_size(values: float) -> None:
    """Refuse a result that would not fit in memory, before it is made."""
    if values > _MOST_VALUES:
        raise InputError(
            f"That is {values:,.0f} values; the limit is {_MOST_VALUES:,}. Thin the draws, as with "
            "draws.sel(draw=slice(None, None, 10)), or ask for fewer points, scenarios or blocks."
        )


def _scenario_array(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        array = value
    elif np.ndim(value) > 1 or not np.size(value):
        raise InputError(f"at[{name!r}] must be a value, a list of values, or a DataArray.")
    else:
        values = np.asarray(value)
        array = xr.DataArray(values, {name: values}, [name] * values.ndim)
    if array.isnull().any():
        raise InputError(f"at[{name!r}] has missing values.")
    return array


def covariates_at(
    estimate: Estimate, at: Scenario | None, sites: xr.Dataset, gauged: bool
) -> dict[str, xr.DataArray]:
    """Each variable of the formulas: from `at`, else the sites' own, else its mean over blocks."""
    used, blocks, at = estimate.margin_model.design.variables, estimate.blocks, at or {}
    unused = [name for name in at if name not in used]
    if unused:
        raise InputError(
            f"at= names {listing(unused)}, which the formulas do not use; they use "
            f"{listing(used) or 'no covariate'}."
        )
    out = {}
    for name in used:
        trained = blocks[name].reset_coords(drop=True)
        if name in at:
            value = _scenario_array(name, at[name])
            if trained.dtype.kind in "iuf" and value.dtype.kind not in "iuf":
                raise InputError(f"at[{name!r}] must be numbers; got {at[name]!r}.")
        elif not gauged and "site" in trained.dims:
            if name not in sites.coords:
                raise InputError(f"The formulas use {name!r}: give it as a column of points.")
            value = sites[name]
        elif "block" not in trained.dims:
            value = trained
        elif trained.dtype.kind not in "iuf":
            raise InputError(f"Choose a value of {name!r} with at={{{name!r}: ...}}.")
        else:
            value = trained.mean("block")
            value = value if value.ndim else _scenario_array(name, float(value))
            warn(f"{name} is set to its mean over the blocks. Choose with at={{{name!r}: ...}}.")
        if "site" in value.dims and "site" in value.coords:
            value = value.sel(site=sites["site"].values)
        out[name] = value
    return out


def gev_parameters(
    fit: Fit,
    at: Scenario | None = None,
    draws: Draws | None = None,
    sites: str | Sequence[str] | None = None,
    points: Points | None = None,
    random_seed: Any = None,
    jointly: bool = False,
) -> xr.Dataset:
    """`mu`, `sigma` and `xi` with dims ([chain, draw,] scenario dims..., site).

    For minima they describe the negated values. Points stay along `site`: see `on_grid`.
    """
    values, estimate = parameter_values(fit, draws), state_of(fit)
    if estimate.margins is None:
        raise InputError("This fit has unit Fréchet margins, so it has no levels in data units.")
    design = estimate.margins.design
    if points is None:
        chosen = site_indices(fit, sites)
        where, values = (
            xr.Dataset(coords=estimate.site_coords()).isel(site=chosen),
            values.isel(site=chosen),
        )
    elif sites is not None:
        raise InputError("Give sites= for stations or points= for ungauged places, not both.")
    else:
        where = as_sites(points)
    covariates = covariates_at(estimate, at, where, gauged=points is None)
    frame = xr.Dataset({f"_{name}": v for name, v in covariates.items()}, where.coords)
    sizes = {dim: n for dim, n in frame.sizes.items() if dim != "site"} | {
        "site": where.sizes["site"]
    }
    lead: dict[Any, int] = {
        dim: values.sizes[dim] for dim in ("chain", "draw") if dim in values.dims
    }
    check_size(np.prod([*lead.values(), *sizes.values()], dtype=float))
    if points is not None:
        posterior = None if draws is None else posterior_of(draws)
        values = coefficients_at(estimate, values, posterior, where, random_seed, jointly)

    data = {name: frame[f"_{name}"].variable.set_dims(sizes).values for name in covariates}
    columns = design.columns_at(data, tuple(sizes.values()))
    order: dict[Any, int] = {**lead, **dict.fromkeys(sizes, 1), "site": sizes["site"]}
    local = np.stack([values[name].variable.set_dims(order).values for name in design.names], -1)
    mu, sigma, xi = np.broadcast_arrays(*design.gev_at(local, columns))
    if (sigma <= 0).any():
        warn(
            f"σ is not positive in {np.mean(sigma <= 0):.1%} of cases, which are set to NaN. "
            "The log link avoids this."
        )
    gev = {"mu": mu, "sigma": np.where(sigma > 0, sigma, np.nan), "xi": xi}
    coords: dict[Any, Any] = {**frame.coords, **{dim: values[dim].values for dim in lead}}
    return xr.Dataset({name: ((*lead, *sizes), np.array(v)) for name, v in gev.items()}, coords)


def predict_margins(
    fit: Fit,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    sites: str | Sequence[str] | None = None,
    points: Points | None = None,
    random_seed: Any = None,
) -> xr.Dataset:
    """The GEV parameters of a block maximum, at stations or at ungauged points.

    Parameters
    ----------
    fit : Fit
    at : dict, optional
        Covariate values. A list becomes a dim of that name; DataArrays that share a dim vary
        together. A covariate left out is set to its mean, with a warning.
    draws : optional
        From `fit.sample`, `fit.bootstrap` or `fit.normal_draws`.
    sites : list of str, optional
        Some of the fit's sites; all by default.
    points : DataFrame or Dataset, optional
        Ungauged points, or a grid, with coordinates and any station columns that the formulas
        use. Site terms then need draws in which they have `Pooled` or `Spatial` priors.
    random_seed : optional
        For the coefficients at `points`, which are drawn point by point.

    Returns
    -------
    Dataset
        `mu`, `sigma` and `xi`. For minima, those of the negated values.

    Examples
    --------
    >>> import pandas as pd, pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="1 + elevation_m", sigma="1", xi="1")
    >>> msp.predict_margins(fit, points=pd.DataFrame({"elevation_m": [100, 800]}))["mu"].shape
    (2,)
    """
    gev = gev_parameters(fit, at, draws, sites, points, random_seed)
    return gev if points is None else on_grid(gev, points)
