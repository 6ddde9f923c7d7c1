from pathlib import Path

import xarray as xr

import pymc_msp as msp


def test_load_opens_the_fit_of_a_grid():
    path = Path(__file__).parent / "saved/fit-3.nc"
    xr.testing.assert_identical(msp.load(path).params, msp.GridFit.load(path).params)
