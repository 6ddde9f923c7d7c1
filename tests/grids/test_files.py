"""Real model output in, CF NetCDF out, and saved fits."""

import gzip
import io
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_msp as msp

SAVED = Path(__file__).parent / "saved"
NOW = {"gmst": 1.0}


@pytest.fixture(scope="module")
def cordex(shared):
    path = shared / "formats/more/cordex_tas_AFR-22.nc.gz"
    return path, xr.load_dataset(io.BytesIO(gzip.decompress(path.read_bytes())))


def test_a_rotated_grid_keeps_its_pole_and_its_corners(cordex, tmp_path):
    path, dataset = cordex
    for source in (dataset["tas"], dataset, path):
        with pytest.warns(msp.MspWarning, match="only 5 blocks"):
            fit = msp.fit_grid(source, borrow=2)
        assert_array_equal(fit.maxima, dataset["tas"].groupby("time.year").max())
        fit.return_level(10).to_netcdf(tmp_path / "levels.nc")
        with h5netcdf.File(tmp_path / "levels.nc") as file:
            attrs = dict(file["upper"].attrs)
            assert file["upper"].dimensions == ("rlat", "rlon") and attrs["units"] == "K"
            assert {"lon", "lat"} <= set(attrs["coordinates"].split())
            assert_array_equal(file["lon"], dataset["lon"])
            assert "_FillValue" not in file["rlat"].attrs and file.attrs["format_version"] == 3
            # A lone DataArray has lost the variables that these would name.
            links = [attrs.get("grid_mapping"), file["lon"].attrs.get("bounds")]
            assert all(link in file for link in links if link)
            assert all(links) != isinstance(source, xr.DataArray)


def test_a_year_of_360_days(shared):
    path = shared / "formats/hadgem2_360day_2095.nc"
    with pytest.raises(msp.InputError, match="1 of the 5 blocks"):
        msp.fit_grid(path)
    year = xr.load_dataset(path)["pr"][:, :4, :3]
    runs = xr.concat([year * (1 + k * k / 100) for k in range(10)], "member")
    fit = msp.fit_grid(runs, "Feb", max_missing=0, xi="0")
    assert_array_equal(fit.maxima[0], year[30:60].max("time"))
    assert fit.return_level(10)["estimate"].attrs["units"] == year.attrs["units"]


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
def test_real_days_with_gaps_give_the_levels_of_stations(shared):
    path = shared / "formats/ahccd_1950-2013.nc"
    levels = msp.fit_grid(path, "JJA", variable="tasmax", mu="year").return_level(
        50, {"year": 2013}
    )
    blocks = msp.make_blocks(msp.read_daily(path, variable="tasmax"), "JJA")
    stations = msp.fit_margins(blocks, "(1 + block | site)", threshold=msp.Largest(1))
    wanted = msp.return_level(stations, 50, {"block": 2013}).sel(site=levels["location"].values)
    assert_allclose(levels["estimate"], wanted, 1e-5)


def test_sites_go_back_to_a_rotated_grid(cordex):
    path, dataset = cordex
    highest = msp.read_daily(path, variable="tas").max("time").isel(site=slice(None, None, -1))
    for like in (path, dataset, dataset["tas"]):
        found = msp.to_grid(highest, like)
        assert found.dims == ("rlat", "rlon")
        assert_allclose(found, dataset["tas"].max("time"))
        assert_array_equal(found["lon"], dataset["lon"])
    both = msp.to_grid(highest.to_dataset(name="top").assign(count=3), dataset)
    assert both["top"].attrs["grid_mapping"] in both.coords and both["count"].shape == ()


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
def test_sites_that_were_left_out_are_nan(days):
    grid = days().transpose("lon", "time", "lat").copy()
    grid[2, :, 1] = np.nan
    blocks = msp.make_blocks(msp.read_daily(grid, bbox=[4.5, 0, 9, 60]))
    levels = msp.return_level(msp.fit_margins(blocks, xi="0", threshold=msp.Largest(1)), [10, 50])
    found = msp.to_grid(levels, grid)
    wanted = msp.fit_grid(grid, xi="0").return_level([10, 50])["estimate"].where(grid["lon"] > 4.5)
    xr.testing.assert_allclose(found, wanted)
    assert found.attrs["units"] == "mm"
    assert_allclose(msp.to_grid(levels[0].to_series(), grid), wanted[0])
    with pytest.raises(msp.InputError, match="no cells of like="):
        msp.to_grid(levels, grid[:2])
    with pytest.raises(msp.InputError, match="with a dim 'site'"):
        msp.to_grid(wanted, grid)


@pytest.mark.parametrize(
    "options",
    [
        {"scaling": "gmst", "borrow": 1},
        {"mu": "cr(year, df=3) - 1", "sigma": "gmst", "xi": np.float32(-0.1), "tail": "lower"},
    ],
)
def test_a_saved_fit_answers_as_before(rain, gmst, tmp_path, options):
    runs = xr.concat([rain[:, -3:, :3], rain[:, -3:, :3] + 1], "member")
    fit = msp.fit_grid(runs, covariates={"gmst": gmst}, **options).with_tail("open")
    fit.save(tmp_path / "fit.nc")
    at = NOW | ({"year": 2000} if "mu" in options else {})
    for chunks in (None, {"lat": 2}):
        again = msp.GridFit.load(tmp_path / "fit.nc", chunks)
        found, wanted = again.return_level(50, at).compute(), fit.return_level(50, at)
        xr.testing.assert_allclose(found, wanted)
        assert found.attrs == wanted.attrs and found["upper"].attrs == wanted["upper"].attrs
        assert_array_equal(again.maxima["block"], fit.maxima["block"])
        assert bool(again.status.chunks) == bool(chunks)
    assert_allclose(
        xr.load_dataset(tmp_path / "fit.nc")["coefficients"].sel(coefficient="log_sigma_Intercept"),
        fit.params["log_sigma_Intercept"],
    )


def test_a_file_of_each_version_opens():
    fit = msp.GridFit.load(SAVED / "fit-3.nc")
    xr.testing.assert_allclose(
        fit.return_level([10, 100], NOW), xr.load_dataset(SAVED / "levels-3.nc"), rtol=1e-3
    )


def test_other_files_are_refused(tmp_path):
    saved = xr.load_dataset(SAVED / "fit-3.nc")
    saved.assign_attrs(format_version=99).to_netcdf(tmp_path / "later.nc")
    saved.drop_vars("maxima").to_netcdf(tmp_path / "part.nc")
    (tmp_path / "cut.nc").write_bytes((SAVED / "fit-3.nc").read_bytes()[:3000])
    for path, words in [
        (tmp_path / "later.nc", "Upgrade"),
        (tmp_path / "part.nc", "damaged"),
        (tmp_path / "cut.nc", "damaged"),
        (tmp_path / "absent.nc", "no file"),
        (SAVED / "levels-3.nc", "not a fit saved"),
    ]:
        with pytest.raises(msp.InputError, match=words):
            msp.GridFit.load(path)


def test_a_failure_while_saving_leaves_the_earlier_file(rain, tmp_path):
    (tmp_path / "fit.nc").write_text("earlier")
    broken = rain.chunk().data.map_blocks(lambda block: 1 / 0, meta=np.empty((0, 0, 0)))
    with pytest.raises(ZeroDivisionError):
        msp.fit_grid(rain.copy(data=broken)).save(tmp_path / "fit.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
