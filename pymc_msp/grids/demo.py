"""A simulated grid, for trying things out."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, special

from ..arrays import Floats, Seed
from ..likelihoods.marginal import Marginal


def _shared_chances(shape: tuple[int, ...], width: float, rng: np.random.Generator) -> Floats:
    """Uniform fields on the last two axes, whose normal scores correlate as exp(−(d / width)²)."""
    margin = round(2 * width)
    noise = rng.standard_normal((*shape[:-2], *(n + 2 * margin for n in shape[-2:])))
    weights = np.exp(-2 * (np.arange(-margin, margin + 1) / width) ** 2)
    for axis in (-2, -1):
        noise = ndimage.correlate1d(noise, weights / np.linalg.norm(weights), axis)
    return special.ndtr(noise[..., margin : margin + shape[-2], margin : margin + shape[-1]])


def demo_grid(random_seed: Seed = 0) -> tuple[xr.DataArray, pd.Series]:
    """Simulated yearly maxima of rain on a small grid, and a simulated global temperature.

    Neighbouring cells share their storms. The shape is 0.1 everywhere. Rain grows with warming,
    from nothing in the south to 20% a degree in the north. The north-west corner has no data.

    Parameters
    ----------
    random_seed : int or numpy.random.Generator
        Another seed gives other weather in the same climate.

    Returns
    -------
    rain : DataArray
        In mm, over 75 years and 12 by 16 cells.
    gmst : Series
        In °C of warming, by year.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> rain, gmst = msp.demo_grid()
    >>> rain.sizes
    Frozen({'year': 75, 'lat': 12, 'lon': 16})
    """
    years, lat, lon = np.arange(1950, 2025), 46.25 + np.arange(12) / 2, 2.25 + np.arange(16) / 2
    gmst = 1.3 * np.linspace(0, 1, len(years)) ** 2
    north, east = np.linspace(0, 1, len(lat))[:, None], np.linspace(0, 1, len(lon))
    mu = (30 + 25 * east * (1 - north)) * 1.2 ** (north * gmst[:, None, None])
    chances = _shared_chances(mu.shape, 1.5, np.random.default_rng(random_seed))
    values = np.where(
        north - east > 0.8, np.nan, Marginal(mu, mu / 4, np.array(0.1)).level(chances)
    )
    coords = {
        "year": years,
        "lat": ("lat", lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", lon, {"standard_name": "longitude", "units": "degrees_east"}),
    }
    rain = xr.DataArray(values, coords, list(coords), "precipitation", {"units": "mm"})
    return rain, pd.Series(gmst, pd.Index(years, name="year"), name="gmst")
