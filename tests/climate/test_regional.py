import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

TIME = pd.date_range("2000-01-01", "2003-12-31")


def stations(values, units, x=(0, 10, 20), y=(0, 0, 0)):
    coords = {"time": TIME, "site": list("abcd")[: len(x)], "x": ("site", list(x))}
    coords["y"] = "site", list(y)
    return xr.DataArray(values, coords, ("time", "site"), attrs={"units": units})


@pytest.mark.parametrize("units", ["degC", "mm"])
def test_gaps_do_not_move_the_mean(units):
    rng, summer = np.random.default_rng(1), TIME.month.isin([6, 7, 8])[:, None]
    weather, own = rng.gamma(0.5, 8, (len(TIME), 1)), np.where(summer, [1, 2, 9], [1, 3, 4])
    whole = stations(weather + own if units == "degC" else weather * own, units)
    gappy = whole.where((whole["site"] != "c") | (whole["time"].dt.year < 2002))
    gappy[:30, 0] = np.nan
    found = msp.regional_mean(gappy, {"a": 2, "b": 1, "c": 1})
    np.testing.assert_allclose(found.squeeze(), whole.values @ [0.5, 0.25, 0.25], rtol=1e-4)
    assert found.attrs["units"] == units
    assert msp.make_blocks(found, "JJA")["maxima"].shape == (4, 1)


def test_days_with_few_stations_are_missing():
    records = stations(np.ones((len(TIME), 3)), "mm")
    records[:5, :2] = np.nan
    with pytest.warns(msp.MspWarning, match="On 5 of 1,461 days under 50%"):
        assert msp.regional_mean(records, min_coverage=0.5).isnull().sum() == 5
    assert (msp.regional_mean(records, mask=["c"]) == 1).all()


def test_a_cluster_of_stations_counts_for_its_ground():
    records = stations(np.tile([0.0, 0, 0, 1], (len(TIME), 1)), "mm", (0, 0, 0, 100), (0, 0, 0, 0))
    assert msp.regional_mean(records, "area")[0].item() == pytest.approx(0.5, abs=0.01)


def test_cells_count_by_their_area():
    lat, lon = np.arange(0.5, 60), np.array([358.0, 359, 0, 1])
    values = np.sin(np.radians(lat))[:, None] * np.ones((2, 3, 1, 4))
    coords = {"member": ["r1", "r2"], "time": TIME[:3], "lat": lat, "lon": lon}
    grid = xr.DataArray(values, coords, list(coords)).where(lambda g: g["lon"] != 359)
    # The mean of sin(latitude) over a zone of the sphere is midway between its edges' values.
    for records in grid, grid.rename(lat="rlat", lon="rlon"), grid.transpose("lon", ...):
        np.testing.assert_allclose(msp.regional_mean(records), np.sin(np.pi / 3) / 2, rtol=1e-4)
    south = msp.regional_mean(grid, mask=grid["lat"] < 30)
    assert south.dims == ("member", "time", "site")
    np.testing.assert_allclose(south, 0.25, rtol=1e-4)
    cells = grid.stack(site=["lat", "lon"], create_index=False).assign_coords(site=range(240))
    np.testing.assert_allclose(msp.regional_mean(cells), msp.regional_mean(grid))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": ["a", "z"]}, "mask has site z"),
        ({"mask": []}, "No place is inside"),
        ({"weights": {"a": 1}}, "for every place"),
        ({"weights": {"a": 1, "b": -1, "c": 1}}, "0 or more"),
        ({"weights": "height"}, "neither 'area' nor"),
        ({"weights": [1, 2, 3]}, "a dict by site"),
        ({"min_coverage": 50}, "from 0 to 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(msp.InputError, match=message):
        msp.regional_mean(stations(np.ones((len(TIME), 3)), "mm"), **options)
