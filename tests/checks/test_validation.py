import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from pymc_msp.checks import later_counts
from validation import later
from validation.weather import weather

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
QUICK = {"n": 200, "random_seed": 1}


def maxima_blocks(values, **options):
    sites = values.shape[1]
    coords = {"block": 1950 + np.arange(len(values)), "site": [f"s{k}" for k in range(sites)]}
    coords |= {"x": ("site", 10.0 * np.arange(sites)), "y": ("site", np.arange(sites) % 3 * 7.0)}
    return msp.blocks_from_maxima(xr.DataArray(values, coords, ("block", "site")), **options)


def gumbel(seed, years=50, sites=6):
    return np.random.default_rng(seed).gumbel(40, 10, (years, sites))


def changed(blocks, where):
    """Other values, in other steps, wherever the mask is true."""
    daily = blocks["daily"].where(~where, (1.7 * blocks["daily"] + 5).round())
    return blocks.assign(daily=daily, maxima=daily.max("day"))


def test_a_prediction_is_that_of_a_fit_to_the_earlier_years():
    blocks = weather("storms", 1, sites=4, blocks=36, trend=1).blocks
    options = {"mu": "gmst + (1 | site)", "xi": "1", "threshold": "auto"}
    result = msp.validate(msp.fit_margins(blocks, **options), train=30, step=6, n=4000)
    assert result["probability"][:30].isnull().all() and result["probability"][30:].notnull().all()
    early, later_years = blocks.isel(block=slice(30)), blocks.isel(block=slice(30, None))
    fit = msp.fit_margins(early, **options)
    gev = msp.predict_margins(fit, {"gmst": later_years["gmst"]}, fit.normal_draws(4000, 2))
    law = stats.genextreme(-gev["xi"].values, gev["mu"].values, gev["sigma"].values)
    y = later_years["maxima"].values
    assert result["probability"][30:].values == pytest.approx(law.sf(y).mean((0, 1)), abs=0.015)
    assert result["log_score"][30:].values == pytest.approx(
        np.log(law.pdf(y).mean((0, 1))), abs=0.1
    )
    assert result["observed"].sel(period=5) == (result["probability"] < 0.2).sum()


@pytest.mark.parametrize("by", ["later", "block", "site"])
def test_the_predicted_data_change_nothing_in_the_fit_that_predicts_them(by):
    blocks = weather("heat", 2, sites=5, blocks=32, trend=2, step=0.5).blocks
    if by == "site":
        options = {"mu": "gmst", "sigma": "1", "xi": "1", "threshold": "auto"}
        fitted, kept = lambda b: msp.fit_margins(b, **options), {"site": "s0"}
        out = blocks["site"] == "s2"
    else:
        fitted = lambda b: msp.fit_network(b.drop_vars(["x", "y"]), "gmst + (1 | site)")  # noqa: E731
        kept, out = {"block": 1988}, blocks["block"] > 1988
    folds = {"train": 26, "step": 6} if by == "later" else {"folds": 2}
    one, other = (
        msp.validate(fitted(b).with_correction("none"), by, **folds, **QUICK).sel(kept)
        for b in (blocks, changed(blocks, out))
    )
    assert one["probability"].notnull().all()
    xr.testing.assert_equal(one[["probability", "log_score"]], other[["probability", "log_score"]])


def test_a_stated_resolution_and_threshold_are_repeated(monkeypatch):
    from pymc_msp.fits import refitting

    blocks, seen = weather("heat", 0, sites=3, blocks=30, step=1).blocks, []
    monkeypatch.setattr(
        refitting, "fit_margins", lambda b, **o: seen.append(o) or msp.fit_margins(b, **o)
    )
    msp.validate(msp.fit_margins(blocks, xi="1", threshold=0.95, resolution=0), **QUICK)
    assert [(o["threshold"], o["resolution"]) for o in seen] == [(msp.Quantile(0.95), 0)]


def test_a_missed_trend_is_found_and_the_right_formula_ranks_first():
    time = np.arange(50.0)
    covariates = {"t": xr.DataArray(time, {"block": 1950 + np.arange(50)})}
    blocks = maxima_blocks(gumbel(0) + 0.6 * time[:, None], covariates=covariates)
    results = {
        mu: msp.validate(msp.fit_margins(blocks, mu, xi="1"), **QUICK)
        for mu in ("(1 | site)", "t + (1 | site)", "(1 + t | site)")
    }
    assert "did not hold in later years: they were too mild" in results["(1 | site)"].verdict
    assert "held in later years" in results["t + (1 | site)"].verdict
    table = msp.compare(results)
    assert table.loc["(1 | site)", "verdict"] == "worse" and table.index[0] == "t + (1 | site)"
    difference = results["(1 | site)"]["log_score"] - results["t + (1 | site)"]["log_score"]
    assert table.loc["(1 | site)", "delta"] == pytest.approx(float(difference.mean()))
    assert table.loc["(1 | site)", "se"] >= float(difference.mean("site").std()) / 5
    ax = msp.plots.validation(results["(1 | site)"])
    assert [text.get_text() for text in ax.texts] == [
        str(n) for n in results["(1 | site)"]["observed"].values
    ]


def test_compare_says_when_it_cannot_tell_and_refuses_unlike_results():
    fit = msp.fit_margins(maxima_blocks(gumbel(1)), xi="1")
    one, other = (msp.validate(fit, n=200, random_seed=seed) for seed in (1, 2))
    assert "cannot tell" in msp.compare([one, other]).attrs["verdict"]
    elsewhere = msp.validate(msp.fit_margins(maxima_blocks(gumbel(2)), xi="1"), **QUICK)
    for given, words in (
        ([one, elsewhere], "different maxima"),
        ([one, msp.validate(fit, "block", folds=2, **QUICK)], "same by="),
        ([one, fit], "cannot mix"),
    ):
        with pytest.raises(msp.InputError, match=words):
            msp.compare(given)


def test_an_impossible_maximum_is_counted_until_the_tail_is_opened():
    values = stats.genextreme(0.35, 30, 2).rvs((45, 8), np.random.default_rng(3))
    values[-1, 0] = 80
    blocks = maxima_blocks(values)
    fit = msp.fit_margins(blocks, mu="1", sigma="1", xi="1")
    results = {
        tail: msp.validate(fit.with_tail(tail), train=44, **QUICK) for tail in ("gev", "open")
    }
    assert [result.impossible for result in results.values()] == [1, 0]
    assert "with_tail('open')" in results["gev"].verdict
    assert msp.compare(results)["verdict"].to_dict() == {"open": "best", "gev": "worse"}


def test_minima_are_judged_as_their_negated_maxima():
    values = gumbel(4) - 100
    high, low = (
        msp.validate(msp.fit_margins(blocks, xi="1"), **QUICK)
        for blocks in (maxima_blocks(values), maxima_blocks(-values, tail="lower"))
    )
    xr.testing.assert_allclose(high["probability"], low["probability"])
    assert "these minima" in low.verdict


def test_short_records_are_not_predicted_and_the_verdict_says_so():
    values = gumbel(5, 35)
    values[:20, 0] = np.nan
    result = msp.validate(msp.fit_margins(maxima_blocks(values), xi="1"), **QUICK)
    assert result["probability"].count("block").values.tolist() == [0, *[10] * 5]
    assert "10 of 60 were not predicted" in result.verdict


def test_a_pairwise_fit_is_refitted_as_one():
    fit = msp.fit_pairwise(later.varying_network(0, True, 4).blocks, msp.Smith(), xi="1")
    assert msp.validate(fit, **QUICK).predicted == 20


@pytest.mark.parametrize(("passed", "words"), [(12, "The levels held"), (30, "cannot tell")])
def test_a_wide_band_does_not_pass_for_proof(passed, words):
    probability = np.where(np.arange(100) < passed, 0.05, 0.6)
    table, p = later_counts.counts_against(
        probability, np.tile(np.arange(-20, 80).clip(0)[:, None], 6)
    )
    assert words in later_counts.verdict(table, p, 0, "in later years", False)


@pytest.mark.parametrize("alpha", [0.3, 0.7, 1.0])
def test_drawn_storms_have_the_logistic_law_and_give_back_their_sharing(alpha):
    x = later_counts.logistic_fields(alpha, (20_000, 3), np.random.default_rng(0))
    assert stats.kstest(x[:, 0], "gumbel_r").statistic < 0.015
    assert stats.kstest(x.max(1) - alpha * np.log(3), "gumbel_r").statistic < 0.015
    x[::3, 1] = np.nan
    assert later_counts.storm_sharing(x) == pytest.approx(alpha, abs=0.02)


def test_the_band_widens_where_sites_share_their_storms():
    alike = 0.9 * gumbel(6, sites=1) + 0.1 * gumbel(7, sites=12)
    widths = [
        (result["upper"] - result["lower"]).sel(period=5)
        for values in (gumbel(8, sites=12), alike)
        for result in [msp.validate(msp.fit_margins(maxima_blocks(values), xi="1"), **QUICK)]
    ]
    assert widths[1] > 2 * widths[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "year"}, "'later', 'block' or 'site'"),
        ({"train": 50}, "none is left to predict"),
        ({"train": 3}, "train must be"),
        ({"by": "block", "train": 20}, "train= is for"),
        ({"by": "site"}, "Nothing ties mu_Intercept"),
        ({"priors": [1]}, "priors must map"),
        ({"priors": {"nothing": msp.Pooled()}}, "nothing"),
        ({"trian": 30}, "no argument trian"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(msp.InputError, match=words):
        msp.validate(msp.fit_margins(maxima_blocks(gumbel(0)), xi="1"), **options)


@pytest.mark.slow
def test_a_smooth_field_is_predicted_best_by_the_spatial_prior():
    assert (
        later.ranked_priors(later.varying_network(0, True), 0, folds=3, n=200).index[0] == "Spatial"
    )


@pytest.mark.slow
def test_later_heat_passes_the_open_tails_level_as_often_as_it_should(shared):
    table = later.heat()
    opened, closed = table.loc[("open", "all"), :], table.loc[("gev", "all"), :]
    assert 0.5 < opened["passed 100"] < 2 < closed["estimate 100"]
    assert opened["impossible"] == 0 and opened["score"] > closed["score"]


@pytest.mark.slow
def test_later_rain_gusts_and_floods_are_inside_their_bands(shared):
    table = later.others()
    assert table["observed 10"].between(table["lower 10"], table["upper 10"]).all()
