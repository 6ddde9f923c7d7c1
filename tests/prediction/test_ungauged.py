import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import pymc_msp as msp
from pymc_msp.families.correlations import CORRELATIONS
from pymc_msp.prediction.surfaces import random_fields
from pymc_msp.priors.hierarchical import spatial_correlation


@pytest.mark.parametrize("kind", CORRELATIONS)
def test_a_far_point_leaves_the_correlation_at_a_station_alone(kind):
    hyper = {"range": 5.0, "nugget": 0.0}
    alone = spatial_correlation(np, np.array([0.0, 10]), kind, hyper)
    with_far = spatial_correlation(np, np.array([0.0, 10, 1e6]), kind, hyper)
    assert with_far[:2].tolist() == alone.tolist()
    assert with_far[0] == pytest.approx(1, abs=2e-6)


@pytest.mark.parametrize("kind", CORRELATIONS)
def test_random_fields_have_their_correlation(kind):
    xy = np.random.default_rng(0).uniform(0, 20, (10, 2))
    fields = random_fields(kind, 7.0, xy, 20_000, np.random.default_rng(1))
    wanted = spatial_correlation(np, cdist(xy, xy), kind, {"range": 7.0, "nugget": 0.0})
    # A finite sum of waves misses by up to 1/√(2·waves).
    assert np.sqrt(np.mean((np.cov(fields.T) - wanted) ** 2)) < 1024**-0.5


@pytest.fixture(scope="module")
def fit(demo_blocks):
    return msp.fit_margins(demo_blocks, sigma="1", xi="1")


def same_draws(fit, prior, count):
    """Every draw is the estimate, so that all the spread is the prior's."""
    state = fit.params.reset_coords(drop=True).assign(mu_Intercept_mean=40.0)
    settings = json.dumps({"mu_Intercept": prior._settings()})
    return state.expand_dims(chain=[0], draw=np.arange(count)).assign_attrs(priors=settings)


def test_points_follow_universal_kriging(fit):
    draws = same_draws(fit, msp.Spatial(sd=3, range=100, nugget=0.2), 6000)
    points = pd.DataFrame({"x": [-90.0, -40, 150], "y": [0.0, 45, 150]})
    mu = msp.predict_margins(fit, draws=draws, points=points, random_seed=0)["mu"].values[0]

    xy = np.vstack([points, np.column_stack([fit.blocks["x"], fit.blocks["y"]])])
    shape = 0.8 * np.exp(-cdist(xy, xy) / 100) + 0.2 * np.eye(len(xy))
    between_stations = (1 - shape[3:, 3:].mean()) * 16 / 15
    precision = np.linalg.inv(9 / between_stations * shape + 1e7)
    covariance = np.linalg.inv(precision[:3, :3])
    mean = -covariance @ precision[:3, 3:] @ fit.params["mu_Intercept"].values
    assert covariance[0, 1] > 0.25 * covariance[0, 0]
    assert np.cov(mu.T) == pytest.approx(covariance, abs=0.08 * covariance.max())
    assert mu.mean(0) == pytest.approx(mean, abs=0.15)


@pytest.mark.parametrize("prior", [msp.Pooled(sd=3), msp.Spatial(sd=3, range=100, nugget=0.5)])
def test_a_draw_is_one_surface_whatever_else_is_asked_for(fit, prior):
    draws = same_draws(fit, prior, 50)
    grid = xr.Dataset(coords={"x": np.arange(0, 200.0), "y": [30.0, 31]})
    whole, part = (
        msp.predict_margins(fit, draws=draws, points=g, random_seed=0)["mu"]
        for g in (grid, grid.sel(x=[7.0]))
    )
    assert whole.diff("x").std() < 0.25 * whole.std("draw").mean()
    xr.testing.assert_allclose(whole.sel(x=[7.0]), part, atol=1e-4)


def test_a_models_grid_gives_one_point_for_each_cell(demo_blocks):
    fit = msp.fit_margins(demo_blocks, mu="1 + elevation_m", sigma="1", xi="1")
    plain = xr.Dataset(
        {"elevation_m": (("y", "x"), [[1.0, 2, 3], [4, 5, 6]])}, {"x": [0, 1, 2], "y": [0, 1]}
    )
    model = plain.assign(
        x_bnds=(("x", "bnds"), np.zeros((3, 2))),
        pr=(("time", "y", "x"), np.zeros((4, 2, 3))),
        crs=0,
    ).assign_coords(time=pd.date_range("2000", periods=4))
    once = plain.expand_dims(time=pd.date_range("2000", periods=1))
    wanted = msp.predict_margins(fit, points=plain)
    for grid in (model, once):
        xr.testing.assert_equal(msp.predict_margins(fit, points=grid), wanted)


def test_terms_that_go_together_at_the_stations_do_so_at_a_new_place(demo_blocks):
    wetness = xr.DataArray(np.linspace(0.6, 1.6, 16), dims="site")
    blocks = demo_blocks.assign({n: demo_blocks[n] * wetness for n in ("daily", "maxima")})
    fit = msp.fit_margins(blocks, xi="1")
    draws = fit.sample(
        dict.fromkeys(["mu_Intercept", "log_sigma_Intercept"], msp.Pooled()),
        method="laplace",
        random_seed=1,
        progressbar=False,
    )
    stations = [draws.posterior[n].values for n in ("mu_Intercept", "log_sigma_Intercept")]
    seen = np.corrcoef([(v - v.mean(-1, keepdims=True)).ravel() for v in stations])[0, 1]
    far = msp.predict_margins(fit, draws=draws, points=pd.DataFrame({"x": [900], "y": [900]}))
    mu, log_sigma = far["mu"].values.ravel(), np.log(far["sigma"].values.ravel())
    # Shrunk for 16 stations, and diluted by the regional means' own error.
    wanted = seen * 13 / 16 * 16 / 17
    assert seen > 0.7 and np.corrcoef(mu, log_sigma)[0, 1] == pytest.approx(wanted, abs=0.06)
    between = draws.posterior["log_sigma_Intercept_sd"].values.ravel()
    regional = draws.posterior["log_sigma_Intercept_mean"].values.ravel()
    assert log_sigma.var() == pytest.approx(np.mean(between**2) + regional.var(), rel=0.15)


def test_released_draws_pooled_the_intercept_as_given_and_new_ones_at_the_centre(demo_blocks):
    fit = msp.fit_margins(
        demo_blocks.assign(soi=demo_blocks["soi"] + 10), mu="soi + (1 | site)", sigma="1", xi="1"
    )
    old, slope = same_draws(fit, msp.Pooled(sd=1e-9), 10), fit.params["mu_soi"].item()
    points, centre = pd.DataFrame({"x": [0.0], "y": [0.0]}), fit.blocks["soi"].mean().item()
    for draws, wanted in ((old, 40 + centre * slope), (old.assign_attrs(pooled_at="centre"), 40)):
        mu = msp.predict_margins(fit, {"soi": centre}, draws, points=points)["mu"]
        assert mu.values == pytest.approx(wanted, abs=0.05)
