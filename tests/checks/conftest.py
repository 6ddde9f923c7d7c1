import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

DAYS = 92


def _network(seed, *, sites=8, years=50, reach=1.5, spread=0.0, slope=0.0, repeat=1, shift=0.0):
    """Whole daily records, made without the checks' own simulator.

    A block's maximum is GEV(30 + spread·(−1…1) + slope·index, 10, 0.1), with Brown–Resnick
    dependence. Each value is held for `repeat` days, for an extremal index of 1/repeat. `shift`
    folds the days below about the 95th percentile upward, so that only higher thresholds are right.
    """
    rng = np.random.default_rng(seed)
    xy = np.column_stack([np.arange(sites) % 2, np.arange(sites) // 2]).astype(float)
    storms, index = DAYS // repeat, rng.normal(size=years)
    z = msp.BrownResnick(range=reach, smoothness=1).simulate(xy, years * storms, rng)
    mu = 30 + spread * np.linspace(-1, 1, sites) + slope * np.repeat(index, storms)[:, None]
    values = mu + 100 * ((z / storms) ** 0.1 - 1)
    values = values + shift * np.maximum(16 - values, 0)
    time = np.concatenate([pd.date_range(f"{1950 + y}-06-01", periods=DAYS) for y in range(years)])
    coords = {"time": time, "site": [f"s{k}" for k in range(sites)]}
    coords |= {"x": ("site", xy[:, 0]), "y": ("site", xy[:, 1])}
    daily = xr.DataArray(np.repeat(values, repeat, 0), coords, ("time", "site"))
    covariate = xr.DataArray(index, {"block": 1950 + np.arange(years)})
    return msp.make_blocks(daily, season="JJA", covariates={"index": covariate})


@pytest.fixture(scope="session")
def network():
    return _network
