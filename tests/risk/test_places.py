"""Joint risk at ungauged points."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

AT, STATIONS, LABELS = {"soi": -1}, ["SIM03", "SIM04", "SIM08"], ["dam", "town", "bridge"]


@pytest.fixture(scope="module")
def points(demo_blocks):
    table = demo_blocks[["x", "y", "elevation_m"]].sel(site=STATIONS).to_dataframe()
    return table.set_axis(LABELS)


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize(
    "measure",
    [
        lambda fit, s, **o: msp.joint_return_level(fit, s, [20, 50], AT, **o),
        lambda fit, s, **o: msp.return_period(fit, s, 80, AT, event="any", **o),
        lambda fit, s, **o: msp.exceedance_probability(fit, s[-1], 80, AT, given=s[:-1], **o),
        lambda fit, s, **o: msp.exceedance_count(fit, 50, sites=s, **o),
        lambda fit, s, **o: msp.exceedance_count(fit, None, AT, sites=s, level=80, **o),
        lambda fit, s, **o: msp.return_level_contours(fit, s[-2:], 50, AT, **o),
    ],
)
def test_a_point_at_a_station_has_its_risk(regional_fit, points, measure, count):
    options = {"simulations": 5000, "random_seed": 1}
    gauged = measure(regional_fit, STATIONS[:count], **options)
    ungauged = measure(regional_fit, LABELS[:count], points=points[::-1], **options)
    np.testing.assert_allclose(ungauged, gauged, rtol=1e-6)


def test_own_levels_of_unlabelled_points_meet_the_closed_form(regional_fit):
    points = pd.DataFrame({"x": [10.0, 60], "y": [300.0, 280], "elevation_m": [100.0, 400]})
    own = msp.return_level(regional_fit, 50, AT, points=points)
    (theta,) = regional_fit.family.extremal_coefficient([[50, -20, 300]])
    both = msp.exceedance_probability(regional_fit, None, own, AT, points=points)
    assert both.item() == pytest.approx(1 - 2 * 0.98 + 0.98**theta)


def test_a_grid_is_a_set_of_points(regional_fit):
    grid = xr.Dataset({"elevation_m": (("y", "x"), [[100, 300]])}, {"x": [0, 50], "y": [9]})
    table = pd.DataFrame({"x": [0, 50], "y": 9, "elevation_m": [100, 300]})
    a, b = (msp.joint_return_level(regional_fit, None, 50, AT, points=p) for p in (grid, table))
    assert a.item() == b.item()


def test_bad_points_are_named(regional_fit, demo_fit, points):
    for fit, sites, table, message in [
        (regional_fit, ["dam", "SIM01"], points, "rows of points.*got SIM01"),
        (regional_fit, None, points.set_axis(["a", "b", "a"]), "a is repeated"),
        (regional_fit, None, points.drop(columns="y"), "no y"),
        (regional_fit, None, points.assign(x=[0, np.nan, 1]), "town have no x"),
        (regional_fit, None, points.drop(columns="elevation_m"), "column of points"),
        (demo_fit, None, points, "Nothing ties"),
    ]:
        with pytest.raises(msp.InputError, match=message):
            msp.joint_return_level(fit, sites, 50, AT, points=table)
