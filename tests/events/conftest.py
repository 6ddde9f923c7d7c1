import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import pymc_msp as msp
from pymc_msp.data.seasons import block_dates
from pymc_msp.errors import quietly

DAYS = 92
XY = np.array([[0, 0], [10, 5], [25, 0], [15, 30], [60, 40], [45, 10]], float)


class Weather:
    """Gaussian weather at six sites, whose every probability can be simulated directly."""

    sites = tuple("abcdef")

    @staticmethod
    def scores(blocks=50, seed=0, reach=150.0, memory=0.0):
        rng = np.random.default_rng(seed)
        noise = rng.standard_normal((blocks, DAYS + 30, len(XY)))
        noise = noise @ np.linalg.cholesky(np.exp(-cdist(XY, XY) / reach)).T
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=1)[:, 30:]

    @staticmethod
    def rain(scores):
        """Dry on 60% of days, and exponential on the rest."""
        return (-10 * np.log(np.minimum(stats.norm.sf(scores) / 0.4, 1))).round(1) + 0.0

    @classmethod
    def blocks(cls, values, units="mm", first=1961, season="JJA", **options):
        years, sites = first + np.arange(len(values)), values.shape[2]
        coords = {
            "time": np.concatenate(block_dates(years, season)),
            "site": list(cls.sites[:sites]),
            "x": ("site", XY[:sites, 0], {"units": "km"}),
            "y": ("site", XY[:sites, 1], {"units": "km"}),
        }
        daily = xr.DataArray(values.reshape(-1, sites), coords, ("time", "site"))
        return msp.make_blocks(daily.assign_attrs(units=units), season, **options)

    @classmethod
    def margins(cls, values, units="mm", mu=None, threshold=0.97, **options):
        with quietly():
            blocks = cls.blocks(values, units, **options)
            return msp.fit_margins(blocks, mu=mu, xi="1", threshold=threshold)


@pytest.fixture(scope="session")
def weather():
    return Weather


@pytest.fixture(scope="session")
def storms():
    return msp.fit_events(Weather.margins(Weather.rain(Weather.scores(100))))


@pytest.fixture(scope="session")
def storm_draws(storms):
    return storms.normal_draws(20, random_seed=1)


@pytest.fixture(scope="session")
def catalogue(storms):
    return msp.simulate(storms, 10_000, random_seed=1)


@pytest.fixture(scope="session")
def heat():
    """Spells of a week, in summers that warm by 3 °C for each unit of `gmst`."""
    gmst = xr.DataArray(np.linspace(0, 2, 40), {"block": 1961 + np.arange(40)})
    values = 25 + 3 * Weather.scores(40, 2, memory=0.8) + 3 * gmst.values[:, None, None]
    options = {"covariates": {"gmst": gmst}, "threshold": msp.Largest(1)}
    return msp.fit_events(Weather.margins(values, "degC", "gmst + (1 | site)", **options))


def block_maxima(values):
    return values.to_pandas().groupby(values["block"].values).max()


@pytest.fixture(scope="session")
def maxima_of():
    return block_maxima
