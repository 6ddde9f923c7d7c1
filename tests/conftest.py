import gc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import settings

import pymc_msp as msp
from tests.browser import chromium, visit  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# With PyMC imported, each full collection is slow, and by default they take a twentieth of the run.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data folder ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def california_blocks(shared):
    folder = shared / "data" / "california"
    daily = msp.read_daily(folder / "daily.csv.gz", stations=folder / "stations.csv")
    soi = msp.read_index(shared / "data" / "soi" / "cru.csv")
    with pytest.warns(msp.MspWarning, match="min_blocks"):
        return msp.make_blocks(
            daily,
            season="Dec-Mar",
            years=(1948, 2002),
            max_missing=0.1,
            min_blocks=50,
            covariates={"soi": soi},
        )


@pytest.fixture(scope="session")
def california_fit(california_blocks):
    margins = msp.fit_margins(california_blocks, mu="(1 + soi | site)")
    family = msp.GeometricGaussian("exponential", variance=9)
    return msp.fit_dependence(margins, family, distance="degrees")


@pytest.fixture(scope="session")
def demo_blocks():
    return msp.demo_blocks()


@pytest.fixture(scope="session")
def demo_fit(demo_blocks):
    margins = msp.fit_margins(demo_blocks, mu="(1 + soi | site)")
    return msp.fit_dependence(margins, msp.GeometricGaussian("exponential", variance=9))


@pytest.fixture
def record():
    """Make a daily DataArray that holds `value` at every site."""

    def make(start, end, sites=("a",), value=1.0, calendar=None):
        if calendar:
            time = xr.date_range(start, end, calendar=calendar, use_cftime=True)
        else:
            time = pd.date_range(start, end)
        values = np.full((len(time), len(sites)), value)
        return xr.DataArray(values, {"time": time, "site": list(sites)}, ("time", "site"))

    return make


@pytest.fixture
def save(tmp_path):
    def write(content, name="records.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
