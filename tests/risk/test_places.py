"""Joint risk at ungauged points."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import pymc_msp as msp
from pymc_msp.risk.places import Places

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


def test_near_points_share_the_error_of_a_spatial_term(demo_blocks):
    fit = msp.fit_margins(demo_blocks, sigma="1", xi="1")
    # Every draw is the same, so all the spread is that of the Gaussian process.
    state = fit.params.reset_coords(drop=True).assign(
        mu_Intercept_mean=40.0, mu_Intercept_tilt=0 * fit.params["mu_Intercept"]
    )
    prior = msp.Spatial(sd=3, range=100, nugget=0.2)
    draws = state.expand_dims(chain=[0], draw=np.arange(3000))
    draws.attrs["priors"] = json.dumps({"mu_Intercept": prior._settings()})
    points = pd.DataFrame({"x": [-40.0, -42, 150], "y": [0.0, 5, 150]})
    mu = Places.of(fit, None, points).margins(None, draws, 0)["mu"].values[0]

    xy = np.vstack([points, np.column_stack([demo_blocks["x"], demo_blocks["y"]])])
    prior = 9 * (0.8 * np.exp(-cdist(xy, xy) / 100) + 0.2 * np.eye(len(xy)))
    expected = np.linalg.inv(np.linalg.inv(prior)[:3, :3])
    assert expected[0, 1] > 0.5 * expected[0, 0]
    np.testing.assert_allclose(np.cov(mu.T), expected, atol=0.08 * expected.max())
    alone = msp.predict_margins(fit, draws=draws, points=points, random_seed=1)["mu"].values[0]
    np.testing.assert_allclose(alone.var(0), np.diag(expected), rtol=0.1)
    np.testing.assert_allclose(alone.mean(0), mu.mean(0), atol=0.2)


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
