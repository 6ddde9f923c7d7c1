import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp


@pytest.fixture(scope="session")
def rain():
    return msp.demo_grid()[0]


@pytest.fixture(scope="session")
def gmst():
    return msp.demo_grid()[1]


@pytest.fixture(scope="session")
def heat(gmst):
    """Maxima on 2 × 3 cells, with a bounded tail that warming shifts."""
    values = stats.genextreme(0.2, 33, 1.5).rvs((len(gmst), 2, 3), random_state=3)
    coords = {"year": gmst.index.values, "lat": [50.0, 51.0], "lon": [4.0, 5.0, 6.0]}
    values += 2 * gmst.values[:, None, None]
    return xr.DataArray(values, coords, name="tasmax", attrs={"units": "degC"})


@pytest.fixture
def days():
    """Make daily rain on 2 × 3 cells, with a gap in one."""

    def make(years=12, calendar=None, freq="D"):
        options = {"calendar": calendar, "use_cftime": True} if calendar else {}
        time = xr.date_range("2000", str(2000 + years), freq=freq, inclusive="left", **options)
        values = np.random.default_rng(0).gamma(0.5, 8, (len(time), 2, 3))
        values[400:500, 0, 0] = values[900:903, 1, 1] = np.nan
        coords = {"time": time, "lat": [50.0, 51.0], "lon": [4.0, 5.0, 6.0]}
        return xr.DataArray(values, coords, name="precipitation", attrs={"units": "mm"})

    return make


@pytest.fixture(scope="session")
def as_stations():
    """The blocks of a grid of maxima, with its cells as sites, in C order."""

    def make(maxima, **options):
        values = maxima.values.reshape(len(maxima), -1)
        names = [f"s{k}" for k in range(values.shape[1])]
        table = pd.DataFrame(values, pd.Index(maxima["year"].values, name="year"), names)
        return msp.blocks_from_maxima(table, units=maxima.attrs["units"], **options)

    return make
