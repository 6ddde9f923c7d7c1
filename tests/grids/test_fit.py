"""A cell's estimates against those of stations and of SciPy, and cells that cannot be fitted."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import pymc_msp as msp
from pymc_msp.grids.estimates import Status

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def own(formula):
    return formula if formula in ("0", 0.1) else f"({formula} | site)"


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.parametrize(
    ("formulas", "tail"),
    [
        ({}, "upper"),
        ({"mu": "1 + gmst", "sigma": "1 + gmst"}, "upper"),
        ({"mu": "1 + gmst + I(gmst**2)", "xi": "0"}, "upper"),
        ({"xi": "1 + gmst"}, "upper"),
        ({"scaling": "0 + gmst"}, "upper"),
        ({"mu": "1 + gmst", "xi": 0.1}, "upper"),
        ({"scaling": "0 + gmst"}, "lower"),
    ],
)
def test_a_cell_equals_a_station(rain, gmst, as_stations, formulas, tail):
    cells = rain[:, :2, :2].copy()
    cells[5:12, 0, 1] = np.nan
    cells = cells if tail == "upper" else cells.copy(data=300 - cells)
    fit = msp.fit_grid(cells, covariates={"gmst": gmst}, tail=tail, **formulas)
    blocks = as_stations(cells, covariates={"gmst": gmst}, tail=tail)
    written = {
        name: own(text) for name, text in ({"mu": "1", "sigma": "1", "xi": "1"} | formulas).items()
    }
    stations = msp.fit_margins(blocks, **written)
    for name, values in stations.params.items():
        assert_allclose(fit.params[name].values.ravel(), values, rtol=1e-5, atol=1e-5)
    at = {"gmst": 1.2} if "gmst" in str(formulas) else None
    levels = fit.return_level(100, at, coverage=None)
    assert list(levels) == ["estimate", "status"]
    assert_allclose(levels["estimate"].values.ravel(), msp.return_level(stations, 100, at), 1e-5)


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_zeros_have_a_chance_of_their_own_as_at_stations(rain, as_stations, tail):
    cells = rain[:, 0, :2].copy()
    cells = cells if tail == "upper" else cells.copy(data=200 - cells)
    cells[::15, 0] = 0
    fit, stations = msp.fit_grid(cells, tail=tail), msp.fit_margins(as_stations(cells, tail=tail))
    assert fit.params["zero_chance"].values.tolist() == [5 / 75, 0]
    levels = fit.return_level([5, 12, 100])
    assert_allclose(levels["estimate"], msp.return_level(stations, [5, 12, 100]), 1e-5)
    assert ((levels["lower"] <= levels["estimate"]) & (levels["estimate"] <= levels["upper"])).all()
    if tail == "lower":
        # One year in 15 was dry, so one in 12 may well be, and one in 100 surely is.
        assert levels["lower"][1, 0] == 0 < levels["estimate"][1, 0]
        assert levels["upper"][2, 0] == 0
        period = fit.return_period(0.0).isel(lon=0)
        wilson = stats.binomtest(5, 75).proportion_ci(method="wilson")
        assert_allclose([period["upper"], period["lower"]], 1 / np.array(wilson), 0.1)


def test_never_a_lower_likelihood_than_scipy(heat):
    params = msp.fit_grid(heat[:, 0]).params
    for k, series in enumerate(heat[:, 0].values.T):
        mu, log_sigma, xi = (params[f"{n}_Intercept"][k].item() for n in ("mu", "log_sigma", "xi"))
        theirs = stats.genextreme.fit(series, 0.1, loc=series.mean(), scale=series.std())
        assert_allclose((-xi, mu, np.exp(log_sigma)), theirs, atol=1e-3)
        assert stats.genextreme.nnlf((-xi, mu, np.exp(log_sigma)), series) <= stats.genextreme.nnlf(
            theirs, series
        )


@pytest.mark.parametrize(
    ("far", "near"),
    [
        ({"mu": "1 + year + I(year**2)"}, {"mu": "1 + t + I(t**2)"}),
        ({"scaling": "year"}, {"scaling": "t"}),
    ],
)
def test_neither_units_nor_a_covariates_origin_matter(rain, far, near):
    cells, t = rain[:, :2, :2], (rain["year"] - 1990) / 10
    flux = msp.fit_grid(cells / 86400, **far).return_level(100, {"year": 2020})
    depth = msp.fit_grid(cells, covariates={"t": t}, **near).return_level(100, {"t": 3})
    for name in ("estimate", "lower", "upper"):
        assert_allclose(86400 * flux[name], depth[name], 1e-5)


def test_a_cell_that_fails_is_nan_with_its_reason(rain, gmst):
    cells = rain[:, 0, :10].copy()
    cells[:, 1], cells[8:, 2], cells[:, 3], cells[:, 4] = np.nan, np.nan, 7.0, 0.0
    cells[3, 5], cells[3, 6], cells[3, 7], cells[3, 8] = -9999, 1e20, 9999, -1
    cells[:, 9] = 100 - np.random.default_rng(0).random(75) ** 4
    with pytest.warns(msp.MspWarning, match="8 of 9 cells with data.*3 with a code.*borrow="):
        fit = msp.fit_grid(cells, covariates={"gmst": gmst}, scaling="gmst")
    levels = fit.return_level(100, {"gmst": 1})
    meanings = dict(
        zip(levels.status.flag_values, levels.status.flag_meanings.split(), strict=True)
    )
    assert [meanings[k] for k in levels["status"].values] == [
        "fitted", "no_data", "too_few_blocks", "constant", "constant", *["missing_code"] * 3,
        "negative_values", "no_maximum",
    ]  # fmt: skip
    assert (
        levels[["estimate", "lower", "upper"]]
        .isel(lon=slice(1, None))
        .isnull()
        .to_dataarray()
        .all()
    )
    alone = msp.fit_grid(cells[:, 0], covariates={"gmst": gmst}, scaling="gmst")
    xr.testing.assert_identical(alone.return_level(100, {"gmst": 1}), levels.isel(lon=0))
    assert "3 missing_code" in repr(fit)


def test_the_numbers_of_the_reasons_never_change():
    assert [status.name for status in sorted(Status)][:7] == [
        "fitted", "no_data", "too_few_blocks", "missing_code", "constant", "negative_values",
        "no_maximum",
    ]  # fmt: skip


def test_results_keep_dims_order_coordinates_and_units(rain, gmst):
    turned = rain[:, ::-4, :3].transpose("lon", "year", "lat").expand_dims(model=["a", "b"], axis=2)
    turned = turned.assign_coords(height=2.0, area=(("lat", "lon"), np.ones((3, 3))))
    fit = msp.fit_grid(turned, covariates={"gmst": gmst}, mu="1 + gmst")
    levels = fit.return_level([10, 100], {"gmst": [0, 1, 2]})
    assert levels["upper"].dims == ("gmst", "period", "lon", "model", "lat")
    assert levels["upper"].attrs["units"] == "mm"
    for name in ("lat", "lon", "model", "height", "area"):
        xr.testing.assert_identical(levels[name].variable, turned[name].variable)
    assert (levels["estimate"].isnull() == turned.isnull().all("year")).all()
    plain = msp.fit_grid(rain[:, 3, 2], covariates={"gmst": gmst}, mu="1 + gmst")
    one = levels.sel(gmst=2, period=10, model="b", lat=rain["lat"][3], lon=rain["lon"][2])
    assert one["upper"] == plain.return_level(10, {"gmst": 2})["upper"]


def test_stacked_cells_unstack_and_the_input_is_left_alone(rain):
    land = rain[:, -3:, :4].stack(cell=["lat", "lon"]).dropna("cell")
    before = land.copy(deep=True)
    found = msp.fit_grid(land).return_level(10)["upper"].unstack()
    xr.testing.assert_equal(
        found, msp.fit_grid(rain[:, -3:, :4]).return_level(10)["upper"].dropna("lon", how="all")
    )
    xr.testing.assert_identical(land, before)
    assert not land["lat"].encoding


def test_a_covariate_that_no_formula_uses_is_told(heat, gmst):
    with pytest.warns(msp.MspWarning, match="No formula uses gmst"):
        msp.fit_grid(heat, covariates={"gmst": gmst})


def test_a_categorical_covariate(rain):
    phase = pd.Series(np.resize(["cold", "warm", "neutral"], 75), rain["year"].values)
    shifted = rain[:, 0, 0] + 20 * (phase.values == "warm")
    fit = msp.fit_grid(shifted, covariates={"phase": phase}, mu="1 + phase")
    levels = fit.return_level(10, {"phase": ["cold", "warm"]})["estimate"]
    assert levels.diff("phase").item() == pytest.approx(20, abs=5)
    found = fit.significance("phase")
    assert found.attrs["tested"].count("phase") == 2 and found["significant"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mu": "1 + soi"}, "'soi', which is not a covariate"),
        ({"mu": "1 + lat"}, "'lat', which is not a covariate"),
        ({"mu": "1 + year + I(2 * year)"}, "collinear"),
        ({"mu": "1 + s(year)"}, "no smooth"),
        ({"mu": "0"}, "needs a term"),
        ({"mu": 3}, "is a formula"),
        ({"scaling": "1"}, "needs a term"),
        ({"scaling": "year"}, "are in degC"),
        ({"xi": 2}, "from -0.9 to 1"),
        ({"xi": "0", "borrow": 2}, "one shape"),
        ({"borrow": 0}, "whole number"),
        ({"borrow": True}, "whole number"),
        ({"duration": 3}, "holds maxima already"),
        ({"years": (1950, 1952)}, "3 of the 5 blocks"),
        ({"years": (1800, 1850)}, "lie outside"),
        ({"min_blocks": 99}, "more than the grid's 75"),
        ({"tail": "open"}, "'upper'"),
        ({"covariates": [1]}, "must map names"),
        ({"covariates": {"g": pd.Series(1.0, range(1950, 2000))}}, "missing for block 2000"),
        ({"covariates": {"g": xr.DataArray(np.ones((75, 2)), dims=("year", "lat"))}}, "along lat"),
        ({"variable": "pr"}, "Leave it out"),
    ],
)
def test_bad_arguments_are_refused(heat, options, words):
    with pytest.raises(msp.InputError, match=words):
        msp.fit_grid(heat, **options)


def test_bad_grids_are_refused(heat, days):
    for grid, words in [
        (heat.values, "not a ndarray"),
        (heat.rename(year="step"), "one dimension 'time'"),
        (heat.drop_vars("year"), "one dimension 'time'"),
        (heat.sel(lat=slice(60, 40)), "empty along lat"),
        (heat.astype(str), "not numbers"),
        (heat.assign_coords(year=heat["year"] + 0.5), "whole years"),
        (xr.concat([heat, heat[:1]], "year"), "several values for 1950"),
        (days().resample(time="MS").max(), "monthly or seasonal"),
        (days()[:200], "no Jan-Dec block"),
        (days(1, freq="6h"), "give a duration"),
    ]:
        with pytest.raises(msp.InputError, match=words):
            msp.fit_grid(grid)
