"""One site's exact likelihood, priors on levels, and pooling between catchments."""

import json
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_msp as msp

LAPLACE = {"method": "laplace", "random_seed": 1}
NUTS = {"chains": 2, "cores": 1, "draws": 1500, "random_seed": 1}
EXPERT = {500: pm.Normal.dist(480, 80)}
pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


@pytest.fixture(scope="module")
def kamp(shared):
    return json.loads((shared / "data" / "textbook" / "kamp.json").read_text())


def kamp_fit(kamp, name):
    peaks = pd.Series({int(year): v for year, v in kamp["peaks"].items()}, name="Kamp")
    rows = [("Kamp", int(y), int(y), *ends) for y, ends in kamp["interval_floods"].items()]
    rows.append(("Kamp", 1600, 1950, None, 300))
    history = pd.DataFrame(rows, columns=["site", "first", "last", "lower", "upper"])
    history = history if "history" in name else None
    return msp.fit_margins(msp.blocks_from_maxima(peaks.loc[: int(name[5:9])], history=history))


def interval_of(fit, draws):
    return np.quantile(msp.return_level(fit, 100, draws=draws), [0.05, 0.95])


@pytest.mark.parametrize(
    "options", [LAPLACE, pytest.param(NUTS, marks=pytest.mark.slow)], ids=["laplace", "nuts"]
)
@pytest.mark.parametrize(
    "name",
    [
        "1951-2005",
        pytest.param("1951-2001", marks=pytest.mark.slow),
        pytest.param("1951-2001 with history", marks=pytest.mark.slow),
        pytest.param("1951-2005 with history", marks=pytest.mark.slow),
    ],
)
def test_the_kamps_published_intervals(kamp, name, options):
    fit = kamp_fit(kamp, name)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "adjust='none'")
        draws = fit.sample(adjust="none", **options)
    assert interval_of(fit, draws) == pytest.approx(kamp["expected"][name]["q100"][1:], rel=0.1)


@pytest.mark.parametrize(
    "options", [LAPLACE, pytest.param(NUTS, marks=pytest.mark.slow)], ids=["laplace", "nuts"]
)
def test_the_kamp_with_an_experts_500_year_flood(kamp, options):
    fit = kamp_fit(kamp, "1951-2001 with history")
    draws = fit.sample(level_priors=EXPERT, **options)
    assert draws.posterior.attrs["adjust"] == "none"
    assert interval_of(fit, draws) == pytest.approx([206, 299], rel=0.1)
    wanted = stats.norm.logpdf(msp.return_level(fit, 500, draws=draws).squeeze(), 480, 80)
    assert draws.log_prior["level_500"].values == pytest.approx(wanted)


@pytest.fixture(scope="module")
def network(demo_blocks):
    return msp.fit_margins(demo_blocks.isel(site=slice(4)), xi="1")


def test_a_level_prior_at_one_site_of_a_network_combines_as_normals_do(network):
    before = msp.return_level(network, 20, draws=network.sample(**LAPLACE), sites="SIM02")
    mean, sd = before.mean().item(), before.std().item()
    draws = network.sample(level_priors={20: {"SIM02": pm.Normal.dist(mean - sd, sd)}}, **LAPLACE)
    after = msp.return_level(network, 20, draws=draws, sites="SIM02")
    assert after.mean().item() == pytest.approx(mean - sd / 2, abs=0.1 * sd)
    assert after.std().item() == pytest.approx(sd / 2**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pm.Normal.dist(), "a dict by return period"),
        ({1: pm.Normal.dist()}, "return period above 1"),
        ({50: 480}, "needs a distribution"),
        ({50: pm.Normal.dist([1, 2])}, "for each of 4 site"),
        ({50: {"Zwettl": pm.Normal.dist()}}, "names Zwettl"),
    ],
)
def test_bad_level_priors_are_named(network, given, message):
    with pytest.raises(msp.InputError, match=message):
        network.sample(level_priors=given, **LAPLACE)


def test_a_level_prior_in_the_wrong_units_is_not_met_by_a_few_draws(network):
    with pytest.raises(msp.ConvergenceError, match="Check the units"):
        network.sample(level_priors={50: pm.Normal.dist(3, 0.5)}, **LAPLACE)


@pytest.fixture(scope="module")
def danube(shared):
    folder = shared / "data" / "danube"
    daily = msp.read_daily(folder / "daily.csv.gz", stations=folder / "stations.csv")
    return msp.make_blocks(daily, "JJA", years=(1960, 2010))


@pytest.mark.parametrize("rule", [msp.Peaks(0.9, run=5), msp.Largest(1)], ids=repr)
def test_pooling_leaves_the_danubes_shape_among_the_plain_estimates(danube, rule):
    fit = msp.fit_margins(danube, threshold=rule)
    shared = msp.fit_margins(danube, xi="1", threshold=rule).params["xi_Intercept"].item()
    low, high = sorted([fit.params["xi_Intercept"].mean().item(), shared])
    draws = fit.sample({"xi_Intercept": msp.Pooled()}, chains=1, **LAPLACE)
    shape = draws.posterior["xi_Intercept"].mean("site")
    assert low - shape.std() / 4 < shape.mean() < high + shape.std() / 4


@pytest.mark.parametrize("formulas", [{"mu_link": "log", "xi": "1"}, {"scaling": "(1 | site)"}])
def test_an_ungauged_catchment_gets_its_twins_flood(shared, danube, formulas):
    rivers = msp.river_distance(pd.read_csv(shared / "data" / "danube" / "stations.csv"))
    fit = msp.fit_margins(danube.drop_sel(site="D02"), threshold=msp.Largest(1), **formulas)
    prior = msp.Spatial("1 + np.log(area_km2_approx)", distance=rivers)
    priors = {name: prior for name, values in fit.params.items() if values.ndim}
    draws = fit.sample(priors, chains=1, draws=200, **LAPLACE)
    point = danube["maxima"].sel(site=["D02"]).isel(block=0, drop=True).to_dataframe()
    flood = msp.return_level(fit, 2, draws=draws, points=point, random_seed=1)
    own = danube["maxima"].sel(site="D02").median().item()
    assert 0 < flood.quantile(0.025) < own < flood.quantile(0.975) < 3 * own
    with pytest.raises(msp.InputError, match="no row for elsewhere"):
        msp.return_level(fit, 2, draws=draws, points=point.set_axis(["elsewhere"]))
