"""The borrowed shape and its error, and the false discovery rate."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pymc_msp as msp
from validation import grids as study


def skew(x):
    return stats.lmoment(x[~np.isnan(x)], 3, standardize=True)


def test_the_shape_is_that_of_the_neighbours_mean_jackknifed_skewness(rain):
    cells = rain[:20, :2, :4].copy()
    cells[3:6, 0, 1], cells[:, 1, 1] = np.nan, np.nan
    found = msp.fit_grid(cells, borrow=1).params["xi_Intercept"]
    pseudo = []
    for x in cells[:, 0, 0].values, cells[:, 1, 0].values, cells[:, 0, 1].dropna("year").values:
        pseudo += [len(x) * skew(x) - (len(x) - 1) * skew(np.delete(x, i)) for i in range(len(x))]
    xi = optimize.brentq(lambda k: 2 * (3**k - 1) / (2**k - 1) - 3 - np.mean(pseudo), -0.9, 0.95)
    assert found[0, 0] == pytest.approx(xi, abs=1e-4)
    assert found[1, 1].isnull()


def test_copies_of_one_cell_tell_no_more_than_it_does(rain):
    alone = rain[:, :1, :1]
    copies = (alone.squeeze(drop=True) + 0 * rain[0, :5, :5]).transpose(*rain.dims)
    one, many = (msp.fit_grid(grid, borrow=9).params["shape_error"] for grid in (alone, copies))
    assert_allclose(many, one.item())
    apart = copies.copy(data=np.random.default_rng(0).permuted(copies.values, axis=0))
    assert msp.fit_grid(apart, borrow=9).params["shape_error"].max() < one.item() / 3


def test_neighbours_that_differ_widen_the_error():
    shapes = np.repeat([-0.2, 0.2], 4)
    values = stats.genextreme(-shapes, 40, 5).rvs((400, 8, 8), random_state=0)
    grid = xr.DataArray(values, {"year": range(400)}, ("year", "y", "x"))
    error = msp.fit_grid(grid, borrow=1).params["shape_error"]
    assert error[:, 3:5].min() > 0.12 and error[:, :2].mean() < 0.04


def test_a_global_grid_has_no_edge_in_longitude(rain):
    globe = rain[:, :3].assign_coords(lon=np.arange(16) * 22.5)
    shape = msp.fit_grid(globe, borrow=2).params["xi_Intercept"]
    turned = msp.fit_grid(globe.roll(lon=5, roll_coords=True), borrow=2).params["xi_Intercept"]
    assert_allclose(turned.sortby("lon"), shape)
    regional = msp.fit_grid(rain[:, :3], borrow=2).params["xi_Intercept"]
    assert_allclose(regional[:, 2:-2], shape[:, 2:-2])
    assert not np.isclose(regional[:, 0], shape[:, 0]).any()


def test_models_lend_nothing_to_each_other(rain):
    models = xr.concat([rain[:, :3, :3], rain[:, :3, :3] ** 2], pd.Index(["a", "b"], name="model"))
    found = msp.fit_grid(models, borrow=1).params.sel(model="a", drop=True)
    xr.testing.assert_equal(found, msp.fit_grid(rain[:, :3, :3], borrow=1).params)
    with pytest.raises(msp.InputError, match="rows and columns"):
        msp.fit_grid(rain[:, 0], borrow=1)


def test_borrowing_mends_a_cell_that_has_no_maximum(heat):
    cells = heat.copy()
    cells[:, 0, 0] = 38 - 5 * np.random.default_rng(0).random(75) ** 2
    with pytest.warns(msp.MspWarning, match="no maximum"):
        msp.fit_grid(cells)
    assert msp.fit_grid(cells, borrow=2).return_level(50)["upper"].notnull().all()


def test_the_interval_of_a_borrowed_shape_is_students(rain):
    fit = msp.fit_grid(rain[:, :2, :2], borrow=1)
    found = fit.coefficient("xi_Intercept")
    reach = stats.t.isf(0.025, 75 / 5) * fit.params["shape_error"]
    assert_allclose(
        [found["upper"] - found["estimate"], found["estimate"] - found["lower"]], [reach] * 2
    )


def test_significance_is_benjamini_and_hochbergs_rule_on_likelihood_ratios(rain, gmst):
    fit = msp.fit_grid(rain, covariates={"gmst": gmst}, mu="1 + gmst", sigma="1 + gmst")
    found = fit.significance("gmst", rate=0.2)
    p = np.sort(found["p_value"].values[found["status"] == 0])
    passed = np.flatnonzero(p <= 0.2 * np.arange(1, len(p) + 1) / len(p))
    assert 0 < found["significant"].sum() == passed.max() + 1 < (p < 0.2).sum()
    assert found.attrs["tested"] == "mu_gmst, log_sigma_gmst"
    # A test and an interval of one coefficient agree.
    one = fit.isel({"lat": 8, "lon": 8})
    chance = one.significance("mu_gmst")["p_value"].item()
    assert one.coefficient("mu_gmst", coverage=1 - chance)["lower"] == pytest.approx(0, abs=0.02)


@pytest.mark.slow
def test_borrowing_cuts_the_error_and_covers_where_cells_share_storms():
    rows = pd.DataFrame(study.intervals(study.Climate(storm=1.0, shape="slope"), 100, grids=60))
    own, borrowed = (rows[rows["borrow"] == k].sum(numeric_only=True) for k in (0, study.RADIUS))
    assert (borrowed["square"] / own["square"]) ** 0.5 < 0.75
    assert 0.02 < (borrowed["too low"] + borrowed["too high"]) / borrowed["cells"] < 0.08


@pytest.mark.slow
def test_false_discoveries_are_held_where_cells_share_storms():
    rows = pd.DataFrame(study.discoveries(study.CLIMATES["Heat"], 100, grids=40))
    false = rows[~rows["half"]].groupby("rule")["false"].mean()
    assert false["rate"] <= 0.1 and false["p < 0.05"] > 0.8
