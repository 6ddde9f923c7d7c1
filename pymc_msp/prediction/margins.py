"""GEV parameters under covariate scenarios, at stations or at ungauged points."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats, Seed
from ..compat import Draws
from ..data.covariates import formula_variable
from ..data.tails import of_minima
from ..errors import InputError, listing, warn
from ..estimation.estimate import Estimate
from ..fits.fit import Fit, state_of
from ..fits.lookup import named_indices, parameter_values, posterior_of, site_indices
from ..guards import check_size
from ..likelihoods.marginal import Marginal
from ..models.design import Design
from ..spatial.distances import near_longitude
from .points import Points, as_sites, on_grid
from .ungauged import coefficients_at
from .whole_block import gev_of_mixture, typical_days

Scenario = Mapping[str, Any]
#: The name of the chance that a block's value is zero, where a fit has one.
ZERO = "zero_chance"

FEWER_VALUES = (
    "Thin the draws, as with draws.sel(draw=slice(None, None, 10)), or ask for fewer points, "
    "scenarios or blocks."
)
_VALUES_AT_ONCE = 2_000_000
# A covariate further than this many times its range from that range is taken for a slip. The year
# 2100 after 25 years of record, or 4 °C of warming after 50, is nearer.
_FAR_OUTSIDE = 5.0


def scenario_array(name: str, value: Any, argument: str = "at") -> xr.DataArray:
    """One covariate of a scenario. A list becomes a dim of its name."""
    if isinstance(value, xr.DataArray):
        array = value
    elif np.ndim(value) > 1 or not np.size(value):
        raise InputError(f"{argument}[{name!r}] must be a value, a list of values, or a DataArray.")
    else:
        values = np.asarray(value)
        array = xr.DataArray(values, {name: values}, [name] * values.ndim)
    if array.isnull().any():
        raise InputError(f"{argument}[{name!r}] has missing values.")
    return array


def require_used(estimate: Estimate, names: Sequence[str], argument: str = "at") -> None:
    """Refuse a scenario that sets something on which the margins do not depend."""
    if estimate.margins is None:
        raise InputError("This fit has unit Fréchet margins, so it has no levels in data units.")
    used = estimate.margins.design.variables
    unused = [name for name in names if name not in used]
    if unused:
        raise InputError(
            f"{argument}= names {listing(unused)}, which the formulas do not use; they use "
            f"{listing(used) or 'no covariate'}. Correct the name, or fit a model that has it."
        )


def _as_the_stations(lon: xr.DataArray, blocks: xr.Dataset) -> xr.DataArray:
    """Longitudes moved by whole turns to lie nearest the stations' own."""
    if "lon" not in blocks.coords or not {lon.dtype.kind, blocks["lon"].dtype.kind} <= set("iuf"):
        return lon
    stations = blocks["lon"].values
    if np.nanmax(stations) - np.nanmin(stations) > 180:
        # The formula was fitted across the cut of the stations' convention, so that cut stays.
        stations = np.array([np.nanmax(stations) + np.nanmin(stations)]) / 2
    return lon.copy(data=near_longitude(lon.values, stations))


def warn_if_far(name: str, value: xr.DataArray, trained: xr.DataArray) -> None:
    if not {value.dtype.kind, trained.dtype.kind} <= set("iuf"):
        return
    low, high = float(np.nanmin(trained.values)), float(np.nanmax(trained.values))
    far = np.maximum(low - value.values, value.values - high) > _FAR_OUTSIDE * (high - low)
    if high > low and far.any():
        warn(
            f"{name} = {listing((f'{v:.4g}' for v in np.unique(value.values[far])), 3)} is far "
            f"outside the {low:.4g} to {high:.4g} on which the model was fitted, so the result "
            f"rests on the formula alone. Give {name} in the same units, and from the same "
            "baseline, as in the fit."
        )


def covariates_at(
    estimate: Estimate, at: Scenario | None, sites: xr.Dataset, gauged: bool
) -> dict[str, xr.DataArray]:
    """Each variable of the formulas: from `at`, else the sites' own, else its mean over blocks.

    One that changes within a block is left out, unless `at` or the points give it.
    """
    blocks, at = estimate.blocks, at or {}
    require_used(estimate, list(at))
    out = {}
    for name in estimate.margin_model.design.variables:
        variable = formula_variable(blocks, name)
        labels = {"site": blocks["site"].values} if "site" in variable.dims else {}
        trained = xr.DataArray(variable, labels)
        if name in at:
            value = scenario_array(name, at[name])
            if trained.dtype.kind in "iuf" and value.dtype.kind not in "iuf":
                raise InputError(f"at[{name!r}] must be numbers; got {at[name]!r}.")
        elif not gauged and "site" in trained.dims:
            if name not in sites.coords:
                raise InputError(f"The formulas use {name!r}: give it as a column of points.")
            value = sites[name]
        elif "day" in trained.dims:
            continue
        elif "block" not in trained.dims:
            value = trained
        elif trained.dtype.kind not in "iuf":
            raise InputError(f"Choose a value of {name!r} with at={{{name!r}: ...}}.")
        else:
            value = trained.mean("block")
            value = value if value.ndim else scenario_array(name, float(value))
            warn(f"{name} is set to its mean over the blocks. Choose with at={{{name!r}: ...}}.")
        if "site" in value.dims and "site" in value.coords:
            if lacking := sorted(set(sites["site"].values) - set(value["site"].values)):
                raise InputError(f"{name!r} has no value for {listing(lacking)}. Supply one.")
            value = value.sel(site=sites["site"].values)
        out[name] = _as_the_stations(value, blocks) if name == "lon" else value
        warn_if_far(name, out[name], trained)
    return out


@dataclass(frozen=True)
class _Conditions:
    """The design at some scenarios and sites, on each kind of day that a block holds."""

    design: Design
    frame: xr.Dataset
    sizes: dict[Hashable, int]  # the scenario dims, then site
    columns: Floats  # (*sizes, kind of day, coefficient)
    shares: Floats  # (site or 1, kind of day)

    @classmethod
    def of(
        cls, estimate: Estimate, at: Scenario | None, where: xr.Dataset, gauged: bool
    ) -> _Conditions:
        covariates, design = (
            covariates_at(estimate, at, where, gauged),
            estimate.margin_model.design,
        )
        frame = xr.Dataset({f"_{name}": v for name, v in covariates.items()}, where.coords)
        sizes = {dim: n for dim, n in frame.sizes.items() if dim != "site"}
        sizes["site"] = where.sizes["site"]
        within = [name for name in design.variables if name not in covariates]
        days, shares = typical_days(estimate.blocks, within, where["site"].values)
        shape = (*sizes.values(), shares.shape[1])
        check_size(np.prod(shape, dtype=float), advice=FEWER_VALUES)
        data = {n: frame[f"_{n}"].variable.set_dims(sizes).values[..., None] for n in covariates}
        return cls(design, frame, sizes, design.columns_at(data | days, shape), shares)

    def gev(self, local: Floats) -> Floats:
        """(μ, σ, ξ) as (3, row, *sizes) from local coefficients (row, site, coefficient)."""
        local = np.expand_dims(local, (*range(1, len(self.sizes)), -2))
        out = np.empty((3, len(local), *self.sizes.values()))
        step = max(_VALUES_AT_ONCE // self.columns[..., 0].size, 1)
        for start in range(0, len(local), step):
            rows = slice(start, start + step)
            by_day = np.array(np.broadcast_arrays(*self.design.gev_at(local[rows], self.columns)))
            if self.shares.shape[1] == 1:
                out[:, rows] = by_day[..., 0]
            else:
                out[:, rows] = gev_of_mixture(by_day, self.shares)
        return out


def gev_of_coefficients(
    estimate: Estimate, at: Scenario | None, site: int | str
) -> Callable[[Floats], tuple[Floats, ...]]:
    """μ, σ and ξ at one station, by position or name, as a function of its inner coefficients.

    The function takes (..., coefficient), and gives arrays over (..., scenario dims).
    """
    if isinstance(site, str):
        site = int(named_indices(estimate.blocks.get_index("site"), site, "a site of this fit")[0])
    where = xr.Dataset(coords=estimate.site_coords()).isel(site=[site])
    conditions = _Conditions.of(estimate, at, where, gauged=True)

    def gev(local: Floats) -> tuple[Floats, ...]:
        given = estimate.margin_model.design.centring.given(local)
        found = conditions.gev(given.reshape(-1, 1, local.shape[-1]))
        return tuple(found.reshape(3, *local.shape[:-1], *found.shape[2:-1]))

    return gev


def gev_parameters(
    fit: Fit,
    at: Scenario | None = None,
    draws: Draws | None = None,
    sites: str | Sequence[str] | None = None,
    points: Points | None = None,
    random_seed: Seed = None,
) -> xr.Dataset:
    """`mu`, `sigma` and `xi` with dims ([chain, draw,] scenario dims..., site).

    For minima they describe the negated values. Points stay along `site`: see `on_grid`.
    """
    values, estimate = parameter_values(fit, draws), state_of(fit)
    if points is None:
        chosen = site_indices(fit, sites)
        where = xr.Dataset(coords=estimate.site_coords()).isel(site=chosen)
        values = values.isel(site=chosen)
    elif sites is not None:
        raise InputError("Give sites= for stations or points= for ungauged places, not both.")
    else:
        where = as_sites(points)
    conditions = _Conditions.of(estimate, at, where, gauged=points is None)
    lead: dict[Hashable, int] = {d: values.sizes[d] for d in ("chain", "draw") if d in values.dims}
    sizes = lead | conditions.sizes
    check_size(np.prod(list(sizes.values()), dtype=float), advice=FEWER_VALUES)
    zero = values.get(ZERO)
    if points is not None:
        zero, values = (
            None if zero is None else zero.mean("site"),
            values.drop_vars(ZERO, errors="ignore"),
        )
        posterior = None if draws is None else posterior_of(draws)
        if "lon" in where.coords:
            where = where.assign_coords(
                lon=_as_the_stations(where["lon"], estimate.blocks).variable
            )
        values = coefficients_at(estimate, values, posterior, where, random_seed)

    order, names = lead | {"site": sizes["site"]}, conditions.design.names
    local = np.stack([values[name].variable.set_dims(order).values for name in names], -1)
    mu, sigma, xi = conditions.gev(local.reshape(-1, *local.shape[-2:])).reshape(3, *sizes.values())
    if (sigma <= 0).any():
        warn(
            f"σ is not positive in {np.mean(sigma <= 0):.1%} of cases, which are set to NaN. "
            "The log link avoids this."
        )
    gev = {"mu": mu, "sigma": np.where(sigma > 0, sigma, np.nan), "xi": xi}
    if zero is not None:
        gev[ZERO] = zero.variable.set_dims(sizes).values
    coords = {**conditions.frame.coords, **{dim: values[dim].values for dim in lead}}
    return xr.Dataset({name: (tuple(sizes), v) for name, v in gev.items()}, coords)


def open_from(fit: Fit) -> float | None:
    """The return period above which the fit's tail is open; None if it is the GEV's."""
    return getattr(state_of(fit).specification, "open_from", None)


def law_of(fit: Fit, gev: xr.Dataset) -> Marginal:
    """The fit's law at parameters from `gev_parameters`, in the shape that they have now."""
    mu, sigma, xi = (gev[name].values for name in ("mu", "sigma", "xi"))
    zero = gev[ZERO].values if ZERO in gev else None
    return Marginal(mu, sigma, xi, open_from(fit), zero, of_minima(fit.blocks))


def marginal_law(
    fit: Fit,
    at: Scenario | None = None,
    draws: Draws | None = None,
    sites: str | Sequence[str] | None = None,
    points: Points | None = None,
    random_seed: Seed = None,
) -> tuple[Marginal, xr.DataArray]:
    """The law over ([chain, draw,] scenario dims..., site), and an array with those labels."""
    gev = gev_parameters(fit, at, draws, sites, points, random_seed)
    return law_of(fit, gev), gev["mu"].rename(None)


def predict_margins(
    fit: Fit,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    sites: str | Sequence[str] | None = None,
    points: Points | None = None,
    random_seed: Seed = None,
) -> xr.Dataset:
    """The GEV parameters of a block maximum, at stations or at ungauged points.

    Parameters
    ----------
    fit : Fit
        Any fit with margins.
    at : dict, optional
        Covariate values. A list becomes a dim of that name; DataArrays that share a dim vary
        together. A covariate left out is set to its mean, with a warning. One that changes
        within a block runs through its observed values, which gives the whole block's maximum.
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
        `mu`, `sigma` and `xi`. For minima, those of the negated values. If some blocks were zero,
        these describe the others, and `zero_chance` is the chance of such a block. An open tail
        does not show here: it changes the law above its 4-year level, and no parameter.

    Examples
    --------
    >>> import pandas as pd, pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="1 + elevation_m", sigma="1", xi="1")
    >>> msp.predict_margins(fit, points=pd.DataFrame({"elevation_m": [100, 800]}))["mu"].shape
    (2,)
    """
    gev = gev_parameters(fit, at, draws, sites, points, random_seed)
    return gev if points is None else on_grid(gev, points)
