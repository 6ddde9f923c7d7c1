import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.data.seasons import block_dates
from pymc_msp.likelihoods.gev import from_frechet

YEARS = np.arange(1950, 2020)
GMST = pd.Series(np.linspace(0, 1.1, len(YEARS)) ** 2, YEARS)


def summers(mu, sigma, xi, sites=4, seed=0):
    """Independent days whose summer maxima are GEV, with parameters by year or constant."""
    xy = np.column_stack([30.0 * np.arange(sites), 20.0 * (np.arange(sites) % 2)])
    rng = np.random.default_rng(seed)
    z = msp.BrownResnick(range=80, smoothness=1).simulate(xy, 92 * len(YEARS), rng) / 92
    by_day = [np.repeat(np.broadcast_to(v, len(YEARS)), 92)[:, None] for v in (mu, sigma, xi)]
    coords = {"time": np.concatenate(block_dates(YEARS, "JJA")), "site": list("abcdefgh")[:sites]}
    coords |= {"x": ("site", xy[:, 0]), "y": ("site", xy[:, 1])}
    return xr.DataArray(from_frechet(z, *by_day), coords, ("time", "site"), attrs={"units": "mm"})


def with_dependence(margins):
    return msp.fit_dependence(margins, msp.BrownResnick(smoothness=1))


@pytest.fixture(scope="package")
def gmst():
    return GMST


@pytest.fixture(scope="package")
def rain():
    growth = np.exp(0.15 * GMST.values)
    return summers(40 * growth, 10 * growth, 0.1).clip(0)


@pytest.fixture(scope="package")
def rain_blocks(rain):
    return msp.make_blocks(rain, "JJA", covariates={"gmst": GMST})


@pytest.fixture(scope="package")
def rain_fit(rain_blocks):
    return with_dependence(msp.fit_margins(rain_blocks, xi="1", scaling="gmst", threshold=0.97))


@pytest.fixture(scope="package")
def heat():
    return summers(30 + 2 * GMST.values, 1.5, -0.25, seed=1).assign_attrs(units="degC")


@pytest.fixture(scope="package")
def heat_fit(heat):
    blocks = msp.make_blocks(heat, "JJA", covariates={"gmst": GMST})
    return with_dependence(msp.fit_margins(blocks, "(1 + gmst | site)", xi="1", threshold=0.97))


@pytest.fixture(scope="package")
def cold_fit(heat):
    """`heat_fit` in a mirror."""
    blocks = msp.make_blocks(-heat, "JJA", covariates={"gmst": GMST}, tail="lower")
    return with_dependence(msp.fit_margins(blocks, "(1 + gmst | site)", xi="1", threshold=0.97))
