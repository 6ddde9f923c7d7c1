"""The paper's figure 3: where two sites' largest values in many years fall together."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter
from scipy.optimize.elementwise import find_root

from ..arrays import Floats, Seed
from ..compat import Draws
from ..data.tails import sign_of
from ..data.titles import site_titles
from ..errors import InputError, listing, warn
from ..fits.fit import Fit
from ..prediction.margins import Scenario
from ..prediction.points import Points
from . import labels
from .labels import DRAW_DIMS, Sites
from .laws import PairLaw
from .places import Places
from .process import Process

_CELLS, _FEWEST_PAIRS, _MOST_PAIRS = 200, 1000, 10_000_000
_STEP = 1e-4


def _coverage(pairs: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each cell, the share of `pairs` at which a kernel estimate of the density is higher."""
    centres, widths = (edges[:, 1:] + edges[:, :-1]) / 2, edges[:, 1] - edges[:, 0]
    spread = np.subtract(*np.quantile(pairs, [0.75, 0.25], axis=0)) / 1.349
    counts = np.histogramdd(pairs, bins=list(edges))[0]
    density = gaussian_filter(counts, spread * len(pairs) ** (-1 / 6) / widths, mode="constant")
    at_pairs = RegularGridInterpolator(centres, density, bounds_error=False, fill_value=0)(pairs)
    return 1 - np.searchsorted(np.sort(at_pairs), density) / len(pairs)


def _fading_maxima(law: PairLaw, n: int, period: float, rng: np.random.Generator) -> Floats:
    """Pairs with distribution function F^period: the first, then the second given it."""
    first, chance = rng.standard_exponential(n) / period, rng.random(n)

    def gap(log_second: Floats, indices: Floats) -> Floats:
        rows, second = indices.astype(int), np.exp(log_second) / period
        own, e = law.rows(rows), first[rows]
        low, high = (own.any(np.column_stack([e * (1 + h), second])).value for h in (-_STEP, _STEP))
        slope, below = (high - low) / (2 * _STEP * e), 1 - (low + high) / 2
        return np.maximum(below, 0) ** (period - 1) * slope * np.exp(period * e) - chance[rows]

    found = find_root(gap, (-30.0, 4.0), args=(np.arange(n),), tolerances={"xatol": 1e-3})
    return np.column_stack([1 / first, period * np.exp(-found.x)])


def largest_pairs(
    process: Process, repeats: int, period: float, rng: np.random.Generator
) -> Floats:
    """(draw, repeat, site): two sites' largest unit Fréchet values in `period` blocks."""
    z, valid = np.full((len(process.valid), repeats, 2), np.nan), np.flatnonzero(process.valid)
    if process.family.max_stable:
        for draw in valid.tolist():
            z[draw] = period * process.field(draw).simulate(repeats, rng)
    else:
        law = PairLaw(process.pair()).rows(np.repeat(valid, repeats))
        z[valid] = _fading_maxima(law, len(valid) * repeats, period, rng).reshape(-1, repeats, 2)
    return z


def return_level_contours(
    fit: Fit,
    sites: Sites,
    period: float,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    points: Points | None = None,
    simulations: int = 100_000,
    random_seed: Seed = None,
) -> xr.DataArray:
    """Highest-density regions for two sites' largest values in `period` blocks.

    As in the paper's figure 3, each draw simulates `period` blocks and keeps each site's maximum,
    so a region holds both the parameters' uncertainty and the weather's. The density is that of
    the logarithms if all values are positive.

    Parameters
    ----------
    fit : Fit
        From `fit_dependence` or `fit_pairwise`.
    sites : list of str
        Two sites.
    period : float
        The number of blocks.
    at, draws
        As for `return_level`, with one value for each covariate.
    points : DataFrame or Dataset, optional
        As for `joint_return_level`.
    simulations : int
        Simulated pairs, shared out over the draws; 1,000 or more.
    random_seed : int or numpy.random.Generator, optional
        For the simulation.

    Returns
    -------
    DataArray
        Over the two sites' levels, `first` and `second`: the probability of the smallest region
        that holds each point. Its contour at 0.95 bounds the 95% region.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> msp.return_level_contours(fit, ["SIM01", "SIM02"], 50, random_seed=1).dims
    ('first', 'second')
    """
    places, periods = Places.of(fit, sites, points), labels.as_periods(period)
    names, rng = places.names, np.random.default_rng(random_seed)
    if len(names) != 2:
        raise InputError(f"Contours are for two sites; got {listing(names)}.")
    if not _FEWEST_PAIRS <= labels.checked_count(simulations, "simulations") <= _MOST_PAIRS:
        raise InputError(f"simulations must be from {_FEWEST_PAIRS:,} to {_MOST_PAIRS:,}.")
    process, gev = Process.of(places, draws), places.margins(at, draws, rng)
    if periods.ndim or set(gev.dims) - {*DRAW_DIMS, "site"}:
        raise InputError("Contours take one period and one value of each covariate. Loop for more.")
    repeats = -(-simulations // len(process.valid))
    z = largest_pairs(process, repeats, float(periods), rng)
    found = sign_of(fit.blocks) * places.law(gev).reshape(-1, 1, 2).from_frechet(z).reshape(-1, 2)
    pairs = found[np.isfinite(found).all(1)]
    if len(pairs) < len(found):
        lost = f"{1 - len(pairs) / len(found):.1%} of the draws have missing or invalid parameters"
        if len(pairs) < _FEWEST_PAIRS / 2:
            raise InputError(f"{lost}, which leaves too few for contours. Check the draws.")
        warn(f"{lost} and are left out, so the regions may be too small.")

    logged = bool((pairs > 0).all())
    pairs = np.log(pairs) if logged else pairs
    low, high = np.quantile(pairs, [0.001, 0.999], axis=0)
    edges = np.linspace(low - (high - low) / 10, high + (high - low) / 10, _CELLS + 1).T
    centres, attrs = (edges[:, 1:] + edges[:, :-1]) / 2, labels.data_attrs(fit)
    titles = site_titles(fit.blocks)[names] if points is None else names
    levels = np.exp(centres) if logged else centres
    axes = {
        dim: (dim, levels[k], {"units": attrs["units"], "site": names[k], "name": title})
        for k, (dim, title) in enumerate(zip(("first", "second"), titles, strict=True))
    }
    scalars = {name: c.variable for name, c in gev.coords.items() if not c.ndim}
    return xr.DataArray(
        _coverage(pairs, edges),
        axes | scalars | {"period": period},
        list(axes),
        "coverage",
        attrs | {"units": "1", "scale": "log" if logged else "linear", "simulations": len(pairs)},
    )
