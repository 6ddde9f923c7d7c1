import numpy as np
import pytest
import xarray as xr

import pymc_msp as msp


@pytest.fixture
def result():
    values = np.arange(202.0).reshape(2, 101).T.reshape(1, 101, 2)
    return xr.DataArray(
        values, {"site": ["a", "b"]}, ("chain", "draw", "site"), attrs={"units": "mm"}
    )


def test_quantiles_and_units(result):
    found = msp.interval(result, 0.9)
    np.testing.assert_allclose(found.to_dataframe(), [[50, 5, 95], [151, 106, 196]])
    assert found["upper"].attrs["units"] == "mm"


def test_nan_draws_are_counted_and_warned_of(result):
    result[0, :2, 0] = np.nan
    with pytest.warns(msp.MspWarning, match="2 of 101 draws are NaN"):
        found = msp.interval(result)
    assert found["missing"].values.tolist() == [2, 0] and found["median"][0] == 51


def test_an_infinite_end_stays_infinite(result):
    result[0, 90:, 0] = np.inf
    found = msp.interval(result).sel(site="a")
    assert (found["median"], found["upper"], found["infinite"]) == (50, np.inf, 11 / 101)
    result[0, :, 0] = np.inf
    assert (msp.interval(result).sel(site="a")[["lower", "upper"]].to_dataarray() == np.inf).all()


def test_a_dataset_of_results(result):
    found = msp.interval(xr.Dataset({"level": result, "ratio": (result / 2).drop_attrs()}), 0.9)
    assert found["upper"].sel(site="a").values.tolist() == [95, 47.5]
    assert found["units"].values.tolist() == ["mm", ""]


def test_share_of_noise(result):
    found = msp.interval(result.assign_coords(mc_error=xr.full_like(result, 10)))
    np.testing.assert_allclose(found["mc_share"], 100 / np.arange(101).var(ddof=1))


def test_refusals(result):
    with pytest.raises(msp.InputError, match="Pass draws="):
        msp.interval(result.isel(chain=0, draw=0))
    with pytest.raises(msp.InputError, match="between 0 and 1"):
        msp.interval(result, 95)


def test_a_table_begins_with_the_interval_and_keeps_the_stations(demo_fit, demo_draws):
    table = msp.interval(msp.return_level(demo_fit, 50, {"soi": 0}, demo_draws)).to_dataframe()
    assert list(table)[:3] == ["median", "lower", "upper"]
    assert table["elevation_m"].tolist() == demo_fit.blocks["elevation_m"].values.tolist()
