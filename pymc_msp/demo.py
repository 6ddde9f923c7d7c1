"""A small simulated network with known truth, for trying the package without data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .data.blocks import make_blocks
from .data.seasons import block_dates
from .families import GeometricGaussian
from .likelihoods.gev import from_frechet

SEASON, FIRST_YEAR, BLOCKS, SITES = "Dec-Mar", 1970, 50, 16
FAMILY = GeometricGaussian("exponential", range=400, variance=9)


def demo_network(random_seed: Any = 0) -> tuple[xr.DataArray, pd.Series, xr.Dataset]:
    """Simulated daily rain (time, site), a simulated monthly index, and the true parameters."""
    rng = np.random.default_rng(random_seed)
    grid = np.indices((4, SITES // 4)).reshape(2, -1).T
    xy = (75 * grid + rng.uniform(0, 55, grid.shape)).round(1)
    elevation = (50 + 3 * xy[:, 0] * rng.uniform(0.3, 1, SITES)).round()
    coords = {
        "site": [f"SIM{s + 1:02}" for s in range(SITES)],
        "x": ("site", xy[:, 0], {"units": "km"}),
        "y": ("site", xy[:, 1], {"units": "km"}),
        "elevation_m": ("site", elevation),
    }
    mu = 35 + 0.02 * elevation + rng.normal(0, 2, SITES)
    slope, sigma, xi = -5 + 0.012 * xy[:, 1], 0.3 * mu, rng.normal(0.1, 0.03, SITES)
    truth = {"mu_Intercept": mu, "mu_soi": slope, "log_sigma_Intercept": np.log(sigma)}
    truth["xi_Intercept"] = xi

    years, soi = FIRST_YEAR + np.arange(BLOCKS), rng.normal(0, 1, BLOCKS).round(2)
    months = pd.date_range(f"{FIRST_YEAR}-07", periods=12 * BLOCKS, freq="MS")
    dates = pd.DatetimeIndex(np.concatenate(block_dates(years, SEASON)))
    block = np.asarray(dates.year - (dates.month < 7) - FIRST_YEAR)
    # The largest of a block's days then has exactly the true GEV and max-stable law.
    z = FAMILY.simulate(xy, len(dates), rng) / np.bincount(block)[block, None]
    rain = from_frechet(z, mu + slope * soi[block, None], sigma, xi).clip(0).round(1)
    attrs = {"units": "mm", "variable": "simulated precipitation"}
    return (
        xr.DataArray(rain, {"time": dates, **coords}, ("time", "site"), attrs=attrs),
        pd.Series(np.repeat(soi, 12), months, name="soi"),
        xr.Dataset({k: ("site", v) for k, v in truth.items()} | {"range": FAMILY.range}, coords),
    )


def demo_blocks(random_seed: Any = 0) -> xr.Dataset:
    """Blocks of simulated winter rain: 16 sites, 50 winters, and a simulated index `soi`.

    The truth has μ linear in `soi`, ξ near 0.1, and geometric Gaussian dependence with an
    exponential correlation, range 400 km and variance 9. The sites have `x`, `y` and `elevation_m`.

    Parameters
    ----------
    random_seed : int or numpy.random.Generator
        Another seed gives other weather.

    Returns
    -------
    Dataset
        As from `make_blocks`.

    Examples
    --------
    >>> demo_blocks()["maxima"].shape
    (50, 16)
    """
    daily, soi, _ = demo_network(random_seed)
    return make_blocks(daily, season=SEASON, covariates={"soi": soi})
