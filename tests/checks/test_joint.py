"""Joint exceedances and the timing of maxima. Size and power are in `validation.joint_risk`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from pymc_msp.checks.joint import _given_the_fit

XY = np.random.default_rng(0).random((16, 2))
BROWN = msp.BrownResnick(range=1, smoothness=1)


def frechet(family, blocks, seed=1):
    coords = {"x": ("site", XY[:, 0]), "y": ("site", XY[:, 1])}
    return xr.DataArray(family.simulate(XY, blocks, seed), coords, ("block", "site"))


def test_counts_with_gaps_match_a_count_by_hand():
    z = frechet(BROWN, 49).where(np.random.default_rng(2).random((49, 16)) > 0.1)
    fit = msp.fit_dependence(z, msp.BrownResnick())
    found = msp.checks.joint_exceedances(fit, [10, 200], closest=10, n=39, random_seed=1)
    table = z.to_pandas()
    passed = (table.rank() / (table.count() + 1) > 0.9 + 1e-9).to_numpy()
    i, j = np.triu_indices(16, 1)
    both = (passed[:, i] & passed[:, j]).sum(0)[np.argsort(np.hypot(*(XY[i] - XY[j]).T))]
    assert found["bin_pairs"].values.tolist() == [10, 20, 90]
    assert found["observed"][0].values.tolist() == [part.sum() for part in np.split(both, [10, 30])]
    np.testing.assert_array_equal(found["sites_passed"][0], passed.sum(1))
    assert found["sites_expected"][0].sum() == pytest.approx(passed.sum())
    assert found["observed"][1].isnull().all()


def test_independent_sites_expect_the_hypergeometric_mean():
    fit = msp.fit_dependence(frechet(msp.Smith(cov=1e-8), 50), msp.Smith(cov=1e-8))
    found = msp.checks.joint_exceedances(fit, 10, random_seed=1).sel(period=10)
    np.testing.assert_allclose(found["expected"] / found["bin_pairs"], 5 * 5 / 50, rtol=0.05)
    assert found["upper"][0] == pytest.approx(stats.binom(30 * 5, 0.1).ppf(0.975), abs=2)


@pytest.mark.parametrize(
    ("truth", "model", "words"),
    [
        (msp.Inverted(BROWN), msp.BrownResnick(), "overstates.*Try an Inverted"),
        (BROWN, msp.Inverted(msp.BrownResnick()), "understates"),
    ],
)
def test_the_wrong_tail_is_rejected_in_words(truth, model, words):
    fit = msp.fit_dependence(frechet(truth, 400), model)
    found = msp.checks.joint_exceedances(fit, n=99, random_seed=1)
    assert found["rejected"] and pd.Series(found.attrs["verdict"]).str.contains(words).item()


def test_brown_resnick_is_rejected_on_california(california_fit):
    fit = msp.fit_dependence(california_fit.margins, msp.BrownResnick(), "degrees")
    found = msp.checks.joint_exceedances(fit, n=199, random_seed=1)
    closest = found.sel(period=20).isel(bin=0)
    assert found["rejected"] and "overstates" in found.attrs["verdict"]
    assert closest["bin_pairs"] == 60 and closest["observed"] < closest["lower"]


def test_some_sites_workers_and_plots(demo_fit):
    options = {"sites": demo_fit.blocks["site"].values[::-2], "n": 39, "random_seed": 1}
    found = msp.checks.joint_exceedances(demo_fit, [5, 10, 500], **options)
    assert found["bin_pairs"].sum() == 28
    dots = msp.plots.joint_exceedances(found, 10).lines[1].get_ydata()
    np.testing.assert_allclose(dots, (found["observed"] / found["expected"]).sel(period=10))
    assert len(msp.plots.joint_exceedances(found).get_legend().get_texts()) == 3
    dots = msp.plots.sites_per_season(found).lines[1].get_ydata()
    np.testing.assert_array_equal(dots, np.sort(found["sites_passed"].sel(period=10))[::-1])
    colours = msp.plots.concurrence_map(demo_fit, "SIM01").collections[-1].get_array()
    np.testing.assert_allclose(colours, msp.concurrence_probability(demo_fit, "SIM01"))


def test_refusals(demo_fit, demo_blocks):
    for call, message in (
        (lambda: msp.checks.joint_exceedances(demo_fit.margins), "fit_dependence"),
        (lambda: msp.checks.joint_exceedances(demo_fit, 100), "cannot show"),
        (lambda: msp.checks.joint_exceedances(demo_fit, sites="SIM01"), "Choose more"),
        (lambda: msp.checks.joint_exceedances(demo_fit, n=5), "39 or more"),
        (lambda: msp.checks.maxima_timing(demo_blocks, -1), "0 or more"),
        (lambda: msp.checks.maxima_timing(demo_blocks.drop_vars("daily")), "daily records"),
    ):
        with pytest.raises(msp.InputError, match=message):
            call()


@pytest.mark.parametrize("method", ["madogram", "cfg"])
def test_fitted_coefficients_of_an_inverted_model_are_what_each_method_estimates(method):
    truth = msp.Inverted(BROWN)
    found = msp.checks.extremal_coefficients(
        msp.fit_dependence(frechet(truth, 3000), truth), method=method, bins=3
    )
    assert (abs(found["bin_z"]) < 4).all()


def test_timing_of_planted_maxima(record):
    daily = record("1960-01-01", "1999-12-31", "abc").assign_coords(
        x=("site", [0, 1, 9]), y=("site", [0, 0, 0])
    )
    for k, year in enumerate(range(1960, 2000)):
        start = pd.Timestamp(year, 1, 1) + pd.Timedelta(days=8 * k)
        # b follows a by two days in its 30 highest years, and c is dry in ten.
        for site, lag in (("a", 0), ("b", 2 if k >= 10 else 3), ("c", 20)):
            daily.loc[start + pd.Timedelta(days=lag), site] = (
                1 if site == "c" and k < 10 else 10 + k
            )
    found = msp.checks.maxima_timing(msp.make_blocks(daily), bins=3)
    assert found["together"].values.tolist() == [0.75, 0, 0]
    assert found["together_when_rare"].values.tolist() == [1, 0, 0] and found["rare"][0] == 4
    assert found["by_chance"][0] == 0 and "75% of blocks" in found.attrs["verdict"]
    assert found["se"][0] == pytest.approx(np.sqrt(0.75 * 0.25 / 39))
    assert msp.plots.maxima_timing(found).get_ylabel() == "Maxima at most 2 d apart"


def test_timing_of_independent_days_is_chance_or_concurrence(demo_fit):
    days = msp.simulate(
        demo_fit, 1500, {"soi": 0}, daily=True, sites=["SIM01", "SIM02"], random_seed=1
    )
    found = msp.checks.maxima_timing(msp.make_blocks(days, "Dec-Mar"), 0)
    one_storm = msp.concurrence_probability(demo_fit, "SIM01").sel(site="SIM02").item()
    assert abs(found["together"] - (one_storm + (1 - one_storm) / 121)) < 4 * found["se"]
    assert found["by_chance"].item() == pytest.approx(1 / 121, rel=0.1)


def test_coefficients_are_the_rank_madogram_and_the_models():
    z = frechet(BROWN, 200)
    found = msp.checks.joint_exceedances(
        msp.fit_dependence(z, BROWN), closest=1, n=39, random_seed=1
    )
    i, j = np.triu_indices(16, 1)
    distance = np.hypot(*(XY[i] - XY[j]).T)
    ranks = stats.rankdata(z[:, [i[distance.argmin()], j[distance.argmin()]]], axis=0) / 201
    nu = np.abs(np.diff(ranks)).mean() / 2
    assert found["coefficient_observed"][0] == pytest.approx((1 + 2 * nu) / (1 - 2 * nu))
    true = BROWN.extremal_coefficient(found["bin_distance"].values)
    np.testing.assert_allclose(found["coefficient_expected"], true, atol=0.02)


@pytest.mark.slow
def test_records_that_share_their_blocks_scatter_as_new_ones_do(monkeypatch):
    fit = msp.fit_dependence(frechet(BROWN, 30), BROWN)

    def width():
        found = msp.checks.joint_exceedances(fit, 5, n=499, random_seed=1)
        return (found["coefficient_upper"] - found["coefficient_lower"]).mean().item()

    dealt = width()
    monkeypatch.setattr("pymc_msp.checks.joint_tally._NEW_RECORDS", 499)
    assert dealt == pytest.approx(width(), rel=0.1)


def test_draws_are_judged_in_place_of_the_estimate(demo_fit):
    sound = demo_fit.normal_draws(200, random_seed=1).posterior
    sound = sound.to_dataset() if isinstance(sound, xr.DataTree) else sound
    wrong = sound.assign(range=sound["range"] / 5)
    one, two = (
        msp.checks.joint_exceedances(demo_fit, draws=d, n=39, random_seed=1) for d in (sound, wrong)
    )
    assert not one["rejected"] and two["rejected"] and "understates" in two.attrs["verdict"]
    found = msp.checks.extremal_coefficients(demo_fit, draws=wrong)
    family = msp.GeometricGaussian(range=wrong["range"].median().item(), variance=9)
    true = family.extremal_coefficient(found["distance"].values)
    np.testing.assert_allclose(found["fitted"], true, rtol=1e-4)
    lower = sound.assign(mu_Intercept=sound["mu_Intercept"] - 1e3)
    timing = msp.checks.maxima_timing(demo_fit, draws=lower)
    np.testing.assert_allclose(timing["together_when_rare"], timing["together"])


def test_a_large_network_is_judged_by_clusters_from_all_over_it(monkeypatch):
    monkeypatch.setattr("pymc_msp.checks.joint._CLUSTERS", 4)
    xy = np.stack(np.divmod(np.arange(100.0), 10), -1)
    coords = {"x": ("site", xy[:, 0]), "y": ("site", xy[:, 1])}
    z = xr.DataArray(BROWN.simulate(xy, 20, 1), coords, ("block", "site"))
    found = msp.checks.joint_exceedances(msp.fit_dependence(z, BROWN), 5, closest=10, n=39)
    assert found["bin_pairs"].sum() == 190 and "20 of the 100 sites" in found.attrs["verdict"]
    assert found["bin_farthest"][[0, -1]].values == pytest.approx([1, 9 * np.sqrt(2)])


def test_the_fit_is_allowed_for_as_a_refit_would_and_not_by_regression():
    # A value that moves twice as fast as the score with the parameter, but three times by chance.
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((2000, 1))
    left = _given_the_fit(3 * scores, scores, np.array([[4.0]]), np.array([[2.0]]))
    assert left.std() == pytest.approx(1, abs=0.1)
    assert _given_the_fit(3 * scores, scores, np.zeros((1, 1)), np.zeros((1, 1))).std() < 1e-9
