"""The chance that one storm sets the extremes of two places."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..compat import Draws
from ..errors import InputError
from ..families import summaries
from ..fits.fit import Fit, state_of
from ..fits.lookup import posterior_of
from ..guards import check_size
from ..prediction.points import Points, as_sites, on_grid
from ..spatial.metrics import lags_between
from . import labels
from .labels import DRAW_DIMS, Sites
from .places import Places
from .process import Process

_VALUES_AT_ONCE = 200_000


def concurrence_probability(
    fit: Fit,
    site: str,
    draws: Draws | None = None,
    *,
    sites: Sites = None,
    points: Points | None = None,
) -> xr.DataArray:
    """The probability that one storm sets the maximum both at `site` and at each other place.

    This is the extremal concurrence probability (Dombry, Ribatet and Stoev 2018). A max-stable
    model has the same one for a block as for a century. Where dependence fades it is the limit
    for long records, to which an inverted part adds nothing. `checks.maxima_timing` shows what
    the dates of the observed maxima say.

    Parameters
    ----------
    fit : Fit
        A fit with dependence.
    site : str
        A station of the fit.
    draws : optional
        As for `return_level`.
    sites, points
        The other places: stations, all by default, or points or a grid with coordinates.

    Returns
    -------
    DataArray
        Over ([chain, draw,] site), or a grid's dims. `plots.concurrence_map` draws it.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> msp.concurrence_probability(fit, "SIM01").sel(site="SIM01").round(6).item()
    1.0
    """
    if sites is not None and points is not None:
        raise InputError("Give sites= for stations or points= for ungauged places, not both.")
    origin, others = Places.of(fit, site), Places.of(fit, sites)
    if len(origin.names) != 1:
        raise InputError("site must be one station. Give the others as sites=.")
    process, estimate = Process.of(origin, draws), state_of(fit)
    if points is None:
        where = xr.Dataset(coords=estimate.site_coords()).sel(site=others.names)
    else:
        where = as_sites(points)
    count, size = len(process.valid), where.sizes["site"]
    check_size(count, size, advice=labels.FEWER_VALUES)
    # A masked cell of a grid may lack the elevation that its position needs.
    heights = [name for name in where.coords if name in ("elevation_m", "elevation")]
    used = np.arange(size)
    if process.family.dimensions == 3 and heights:
        used = np.flatnonzero(where[heights[0]].notnull())
    lags = lags_between(
        process.positions, estimate.dependence_model.positions_of(where.isel(site=used))
    )

    found = np.full((count, size), np.nan)
    for part in np.array_split(np.flatnonzero(process.valid), 1 + count * size // _VALUES_AT_ONCE):
        values = {name: np.repeat(v[part], len(used)) for name, v in process.values.items()}
        if len(part):
            law = process.family.pair_law(np.tile(lags, (len(part), 1)), values)
            found[np.ix_(part, used)] = summaries.concurrence_probability(law).reshape(
                len(part), -1
            )
    lead = {} if draws is None else {dim: posterior_of(draws)[dim].values for dim in DRAW_DIMS}
    name, found = "concurrence_probability", found.reshape(*process.shape, size)
    result = where.assign_coords(lead).assign({name: ((*lead, "site"), found)})
    out = (result if points is None else on_grid(result, points))[name]
    out.attrs = {"units": "1", "origin": origin.names[0]}
    labels.warn_of_missing(out, maskable=points is not None)
    return out
