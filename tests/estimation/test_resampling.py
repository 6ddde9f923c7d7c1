import arviz as az
import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import pymc_msp as msp
from pymc_msp.errors import quietly
from pymc_msp.estimation.resampling import refit_all
from pymc_msp.estimation.support import warn_of_ruled_out
from pymc_msp.fits.lookup import posterior_of
from pymc_msp.models.margins import MarginModel
from validation.weather import weather

DRAWS = ("chain", "draw")


def test_normal_draws_have_the_sandwich_covariance(demo_fit):
    draws = posterior_of(demo_fit.normal_draws(20_000, random_seed=1))
    assert list(draws) == list(demo_fit.params)
    ratio = draws["mu_soi"].std(DRAWS) / demo_fit.se["mu_soi"]
    assert ratio.values == pytest.approx(1, abs=0.03)
    log_range, shape = np.log(draws["range"][0]), draws["xi_Intercept"][0, :, 0]
    names = ["range", "xi_Intercept[SIM01]"]
    per_unit = np.array([1 / float(demo_fit.params["range"]), 1])
    wanted = demo_fit.cov.loc[names, names].values * np.outer(per_unit, per_unit)
    assert np.cov(log_range, shape) == pytest.approx(wanted, rel=0.08)
    xr.testing.assert_identical(draws, posterior_of(demo_fit.normal_draws(20_000, random_seed=1)))


def test_arviz_summarises_them(demo_fit):
    table = az.summary(demo_fit.normal_draws(200, random_seed=1), kind="stats")
    assert set(table.index) == set(demo_fit.summary().index)


def test_a_replicate_is_the_fit_to_the_resampled_blocks(demo_fit):
    picked = np.random.default_rng(0).integers(50, size=50)
    level = demo_fit.blocks["daily"].quantile(0.98, ["block", "day"]).values
    blocks = demo_fit.blocks.isel(block=picked).assign_coords(block=np.arange(50))
    margins = msp.fit_margins(blocks, mu="(1 + soi | site)", threshold=msp.Level(level))
    wanted = msp.fit_dependence(margins, msp.GeometricGaussian(variance=9))
    values = refit_all(demo_fit._estimate, [np.bincount(picked, minlength=50)])[0].values
    gaps = (demo_fit._estimate.dataset(values) - wanted.params) / wanted.se
    assert abs(gaps).to_dataarray().max() < 0.01


def test_failed_replicates_are_counted(demo_blocks):
    with pytest.warns(msp.MspWarning, match="fewer than"):
        fit = msp.fit_margins(demo_blocks.isel(block=slice(14), site=[1]), threshold=msp.Largest(1))
    with pytest.warns(msp.MspWarning, match="of 60 bootstrap replicates did not converge"):
        draws = posterior_of(fit.bootstrap(60, random_seed=0))
    assert 0 < draws.attrs["failed"] == 60 - draws.sizes["draw"]
    assert draws["xi_Intercept"].min() > -1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
def test_workers_do_not_change_the_result(demo_fit):
    def run(**options):
        return posterior_of(demo_fit.bootstrap(60, random_seed=4, **options))

    alone = run()
    xr.testing.assert_identical(run(n_jobs=2), alone)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        xr.testing.assert_identical(run(), alone)
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0


def test_joblibs_multiprocessing_gives_the_same_replicates(demo_fit):
    wanted = demo_fit.margins.bootstrap(30, 1).posterior["mu_soi"].values
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        found = demo_fit.margins.bootstrap(30, 1).posterior["mu_soi"].values
    np.testing.assert_array_equal(found, wanted)


def test_a_replicate_with_no_maximum_gives_up_early(monkeypatch):
    values = 35 + np.random.default_rng(0).uniform(0, 3, 30)
    with pytest.warns(msp.MspWarning):
        fit = msp.fit_margins(msp.blocks_from_maxima(pd.Series(np.append(values, 39.0))))
        fit.normal_draws(100, 0)
    calls, jets = [], MarginModel.jets
    monkeypatch.setattr(MarginModel, "jets", lambda *given: calls.append(1) or jets(*given))
    # Many copies of the highest value that is left send ξ below −1.
    counts = np.append(np.where(values == values.max(), 20.0, 1.0), 0.0)
    assert not fit._estimate.refit(counts).converged.any()
    assert len(calls) < 250


def test_draws_that_rule_out_a_maximum_are_named_and_marked():
    blocks = weather("heat", 0, sites=4, blocks=25).blocks
    fit = msp.fit_margins(blocks, "(1 + gmst | site)", threshold=msp.Peaks(0.95))
    with pytest.warns(msp.MspWarning, match="end point below an observed maximum"):
        draws = fit.normal_draws(500, 1)
    p = draws.posterior
    end = (
        p["mu_Intercept"]
        + p["mu_gmst"] * blocks["gmst"]
        - np.exp(p["log_sigma_Intercept"]) / p["xi_Intercept"]
    )
    wanted = ((end < blocks["maxima"]) & (p["xi_Intercept"] < 0)).any(["site", "block"])
    assert 0 < wanted.mean() < 1
    np.testing.assert_array_equal(draws.sample_stats["outside_support"], wanted)


@pytest.mark.parametrize(
    "work",
    [
        lambda fit: fit.normal_draws(10**10),
        lambda fit: fit.bootstrap(10**10),
        lambda fit: fit.family.simulate(np.eye(2), 10**11),
        lambda fit: msp.simulate_t_process(msp.Schlather(range=1), np.eye(2), 10**5, 10**5),
    ],
)
def test_absurd_sizes_are_refused(demo_fit, work):
    with pytest.raises(msp.InputError, match="the limit is"):
        work(demo_fit)


@pytest.mark.filterwarnings("error::pymc_msp.MspWarning")
def test_end_points_are_told_of_only_where_they_reach_an_interval(demo_blocks):
    with quietly():
        fit = msp.fit_margins(demo_blocks.isel(site=slice(2)), threshold=msp.Largest(1))
    estimate = fit._estimate
    short = np.where(np.arange(6) == 2, -0.9, estimate.beta)
    few, many = (np.array([short] * n + [estimate.beta] * (100 - n)) for n in (2, 3))
    assert warn_of_ruled_out(estimate, few, "").sum() == 2
    assert warn_of_ruled_out(fit.with_tail("open")._estimate, many, "").sum() == 3
    with pytest.warns(msp.MspWarning, match=r"3% of draws.*with_tail"):
        warn_of_ruled_out(estimate, many, "")
