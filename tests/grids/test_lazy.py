"""With dask: nothing runs early, and neither chunks nor a cluster change a result."""

import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr

import pymc_msp as msp


def answers(grid, gmst, borrow):
    fit = msp.fit_grid(grid, covariates={"gmst": gmst}, scaling="gmst", borrow=borrow)
    found = [fit.params, fit.return_level([10, 100], {"gmst": 1}), fit.significance("gmst")]
    if not borrow:
        found.append(fit.attribution({"block": 2020}, {"gmst": 1}, {"gmst": 0}))
    return found


def refuse(*args, **kwargs):
    raise AssertionError("something was computed")


@pytest.mark.parametrize(
    ("borrow", "chunks"),
    [(None, {"year": 7, "lat": 4}), (2, {"lat": 3, "lon": (1, 7)}), (9, {"lon": 4})],
)
def test_chunks_change_nothing_and_nothing_runs_early(rain, gmst, borrow, chunks):
    grid = rain[:, 5:, :8]
    if borrow == 2:
        grid = grid.assign_coords(lon=np.arange(8) * 45.0)
    with dask.config.set(scheduler=refuse):
        lazy = answers(grid.chunk(chunks), gmst, borrow)
    for found, wanted in zip(lazy, answers(grid, gmst, borrow), strict=True):
        assert all(values.chunks for values in found.values())
        xr.testing.assert_identical(found.compute(), wanted)


def test_days_are_read_once_and_only_for_the_cells_asked_for(days):
    read = []
    daily = days().chunk(time=1500, lat=1)
    spy = daily.data.map_blocks(
        lambda b, block_id: read.append(block_id) or b, meta=np.empty((0, 0, 0))
    )
    fit = msp.fit_grid(daily.copy(data=spy), xi="0")
    assert "Lazy" in repr(fit) and not read
    fit.return_level(10).isel(lat=1).compute()
    assert sorted(read) == [(k, 1, 0) for k in range(3)]
    kept = fit.compute()
    read.clear()
    assert kept.return_level(10)["upper"].chunks is None and not read


def test_a_lazy_fit_tells_of_failures_when_it_is_computed(rain):
    fit = msp.fit_grid(rain[:, 0].where(rain["lon"] > 3, 5.0).chunk())
    with pytest.warns(msp.MspWarning, match="2 with the same value"):
        fit.compute()


@pytest.mark.slow
def test_a_cluster_gives_the_same_result(days, tmp_path):
    from distributed import Client, LocalCluster

    daily = days(20)
    options = {"season": "DJF", "duration": 2, "mu": "year", "borrow": 1}
    wanted = msp.fit_grid(daily, **options).return_level(50, {"year": 2019})
    daily.chunk(time=2000, lon=2).to_zarr(tmp_path / "days.zarr", consolidated=False)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
        Client(cluster),
    ):
        stored = xr.open_zarr(tmp_path / "days.zarr", consolidated=False)
        for source in (stored["precipitation"], stored):
            fit = msp.fit_grid(source, **options)
            xr.testing.assert_identical(fit.return_level(50, {"year": 2019}).compute(), wanted)
        fit.save(tmp_path / "fit.nc")
    again = msp.GridFit.load(tmp_path / "fit.nc").return_level(50, {"year": 2019})
    xr.testing.assert_allclose(again, wanted)


@pytest.mark.slow
def test_dask_is_optional():
    code = (
        "import sys; sys.modules['dask'] = None; import pymc_msp as msp; "
        "fit = msp.fit_grid(msp.demo_grid()[0], borrow=2, mu='year'); fit.significance('year'); "
        "print(int(fit.return_level(10, {'year': 2000})['upper'].count()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "186"
