"""Block maxima, and through `days` daily records, simulated from a fit."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats, Integers, Seed
from ..compat import Draws, pack_draws, unpack_draws
from ..data.tails import sign_of
from ..data.zeros import never_negative, with_zeros
from ..errors import InputError, listing, warn
from ..fields.laws import Field, check_given_count
from ..fields.simulation import check_site_count
from ..fits.fit import Fit, state_of
from ..fits.lookup import parameter_values
from ..guards import check_size
from ..prediction.margins import Scenario, law_of
from ..prediction.points import Points, as_sites, on_grid
from ..progress import progress_bar
from . import days, labels
from .labels import Levels, Sites
from .places import Places
from .process import Process, draw_count
from .simulated_blocks import block_labels, block_margins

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


def _given_rates(
    fit: Fit, given: Levels, blocks: Integers, at: Scenario, draws: Draws | None, like: xr.DataArray
) -> Floats:
    """1/z of the given values, over `like`'s leading dims and their own sites."""
    names = labels.given_sites(given)
    values = labels.as_levels(given, names)
    if values.dims != ("site",):
        raise InputError("given takes one value for each site. Loop for more.")
    gev = block_margins(fit, blocks, at, draws, (names, None), np.random.default_rng(0))
    sizes = {dim: n for dim, n in like.sizes.items() if dim != "site"} | {"site": len(names)}
    gev = xr.Dataset({name: array.variable.set_dims(sizes) for name, array in gev.items()})
    rates = law_of(fit, gev).rate(sign_of(fit.blocks) * values.values)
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
    process: Process | None,
    shape: tuple[int, ...],
    given: Floats | None,
    rng: np.random.Generator,
    progressbar: bool,
) -> Floats:
    """Unit Fréchet fields over ([chain, draw,] ..., site). Without a process, independent ones."""
    if process is None:
        return 1 / rng.standard_exponential(shape)
    count = len(process.valid)
    z = np.full((count, int(np.prod(shape[:-1])) // count, shape[-1]), np.nan)
    look = {"leave": False, "delay": 1, "disable": not progressbar or count == 1}
    for draw in progress_bar(np.flatnonzero(process.valid).tolist(), "Simulating", **look):
        if given is None:
            z[draw] = process.field(draw).simulate(z.shape[1], rng)
        else:
            z[draw] = _conditional(process.field(draw), given.reshape(*z.shape[:2], -1)[draw], rng)
    return z.reshape(shape)


def _process_at(fit: Fit, draws: Draws | None, gev: xr.Dataset, gauged: bool) -> Process | None:
    if state_of(fit).dependence is None:
        if gev.sizes["site"] > 1:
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
        cells = {dim: result[dim].values for dim in ("block", "site")}
        observed = sign_of(fit.blocks) * with_zeros(fit.blocks)["maxima"].sel(cells)
        groups["observed_data"] = observed.assign_attrs(result.attrs).to_dataset(name="maxima")
        result = result.copy(data=np.where(observed.isnull(), np.nan, result))
    return pack_draws(groups | {"posterior_predictive": result.to_dataset()})


@singledispatch
def simulate_other(fit: Any, *arguments: Any, **options: Any) -> Any:
    """`simulate` for a model that is no `Fit`, and has registered here."""
    raise InputError(f"Expected a fit, as from fit_margins; got a {type(fit).__name__}.")


def simulate(
    fit: Fit | Any,
    n: int | None = None,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    given: Levels | None = None,
    daily: bool = False,
    sites: Sites = None,
    points: Points | None = None,
    progressbar: bool = True,
    random_seed: Seed = None,
) -> Any:
    """Block maxima, daily records or a catalogue of events, from a fit.

    Parameters
    ----------
    fit : Fit, or a fit of events
        From `fit_dependence` or `fit_pairwise`. Known margins give unit Fréchet values, and
        blocks made with `tail="lower"` give minima, with their own sign. A fit of margins alone
        gives independent sites, with a warning. The result of `fit_events` gives events.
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
        law. They follow a fitted cycle. Only each site's extremes resemble the data: for what one
        storm does to several sites, use `fit_events`.
    sites, points
        As for `predict_margins`.
    progressbar : bool
        Show a bar if the draws take over a second.
    random_seed : int or numpy.random.Generator, optional
        It alone sets the result.

    Returns
    -------
    DataArray, or with `draws` ArviZ's container
        `maxima` (block, site) or `daily` (time, site), after any scenario dims; a grid's dims
        replace `site`. With `draws` it is in the group `posterior_predictive`. If it repeats the
        fit's own maxima, it has their gaps and they are in `observed_data`. From `fit_events`,
        a catalogue (event, site) of `n` blocks, with the coordinates `block`, `spell` and
        `frequency`; with `draws`, each block takes one draw of the margins.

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
    if not isinstance(fit, Fit):
        asked = {"given": given, "daily": daily, "sites": sites, "points": points}
        return simulate_other(
            fit, n, at, draws, **asked, progressbar=progressbar, random_seed=random_seed
        )
    if sites is not None and points is not None:
        raise InputError("Give sites= for stations or points= for ungauged places, not both.")
    stations, at = Places.of(fit, sites), at or {}
    rng, known = np.random.default_rng(random_seed), None
    parameter_values(fit, draws, dependence=given is not None)
    if given is not None:
        known = Places.of(fit, labels.given_sites(given))
        check_given_count(len(known.names))
    places = len(stations.names) if points is None else _point_count(fit, points)
    season = len(days.dates_of(fit, np.array([_COMMON_YEAR]))[0]) if daily else 1
    _check_request(fit, n, at, draws, places * season)
    blocks = block_labels(fit, n, at, daily)
    where, same_points = (stations.names if points is None else None, points), deepcopy(rng)
    gev = block_margins(fit, blocks, at, draws, where, rng)
    # A masked cell of a grid may lack the elevation that its position needs.
    used = np.flatnonzero(gev["mu"].notnull().any(gev["mu"].dims[:-1]))
    if not len(used):
        raise InputError("No site has known margins. Check the draws and the points.")
    process = _process_at(fit, draws, gev.isel(site=used), points is None)
    shape = (*gev["mu"].shape[:-1], len(used))
    law, z = law_of(fit, gev)[..., used], None
    if process and known and given is not None:
        rates = _given_rates(fit, given, blocks, at, draws, gev["mu"])
        wider = process.with_places(known)
        z = _fields(wider, shape, rates, rng, progressbar)
    elif not daily or not (process is None or process.family.max_stable):
        # Max-stable days have the right maxima as they are.
        z = _fields(process, shape, None, rng, progressbar)
    if daily:
        days.warn_that_days_are_not_storms(fit, len(used))
        calendar, by_day = days.Calendar.of(fit, blocks), None
        gev = calendar.of_blocks(gev)
        if cycle := days.cycle_of(fit, blocks, at, points is None):
            own = block_margins(fit, blocks, {**at, **cycle}, draws, where, same_points)
            by_day = law_of(fit, calendar.of_days(own).transpose(*gev["mu"].dims))[..., used]
            gev = gev.assign_coords(calendar.covariates(cycle))
        shape = (*shape[:-2], len(calendar.block), len(used))
        simulated = calendar.values(law, by_day, _fields(process, shape, None, rng, progressbar), z)
    else:
        assert z is not None
        simulated = law.from_frechet(z)
    values = np.full(gev["mu"].shape, np.nan)
    values[..., used] = sign_of(fit.blocks) * simulated
    if known and given is not None and points is None and not daily:
        # The way through the unit Fréchet scale and back loses the last digits.
        exact = labels.as_levels(given, known.names).reindex(site=stations.names).values
        values = np.where(np.isnan(values) | np.isnan(exact), values, exact)
    name = "daily" if daily else "maxima"
    found = gev["mu"].copy(data=values).to_dataset(name=name)
    result = (found if points is None else on_grid(found, points))[name]
    result.attrs = labels.data_attrs(fit) | {"season": fit.blocks.attrs.get("season", "")}
    if process is None:
        result.attrs["dependence"] = "none: independent sites"
    labels.warn_of_missing(result, maskable=points is not None)
    if not daily:
        result.attrs["within"] = "season"
        if (result < 0).any() and never_negative(fit.blocks):
            labels.warn_of_negatives(result, "simulated values")
    if draws is None:
        return result
    replicated = n is None and points is None and not (at or daily or known)
    return _predictive(fit, draws, result, replicated)
