"""Each verdict is about the numbers that stand beside it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_msp as msp

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")

POOLED = {"mu_Intercept": msp.Pooled(), "log_sigma_Intercept": msp.Pooled()}
DRAWS = {
    "normal": lambda fit: fit.normal_draws(200, 0),
    "bootstrap": lambda fit: fit.bootstrap(40, 0),
    "laplace": lambda fit: fit.sample(POOLED, random_seed=0, method="laplace", draws=100),
    "nuts": lambda fit: fit.sample(POOLED, random_seed=0, draws=100, tune=100, chains=2, cores=1),
}


def quoted(text, period):
    return int(re.search(rf"{period}-year levels were passed (\d+) time", text)[1])


@pytest.fixture(scope="module")
def short(demo_blocks):
    """Records so short that priors move the levels far."""
    return demo_blocks.isel(block=slice(16), site=slice(12))


@pytest.mark.parametrize(
    "kind", ["normal", "bootstrap", "laplace", pytest.param("nuts", marks=pytest.mark.slow)]
)
def test_the_counts_are_those_of_the_table_and_the_records(short, text_of, tmp_path, kind):
    fit = msp.fit_margins(short, xi="1", threshold=msp.Largest(1))
    text = text_of(fit, draws=DRAWS[kind](fit), periods=[2, 5, 10], later=False, tables=tmp_path)
    levels = pd.read_csv(tmp_path / "return_levels.csv").pivot(columns="site", index="period")
    raw = short["daily"].max("day").to_pandas()
    counts = pd.Series({t: (raw > row).sum().sum() for t, row in levels["estimate"].iterrows()})
    table = pd.read_csv(tmp_path / "exceedance_counts.csv", index_col="period")["observed"]
    assert table[counts.index].tolist() == counts.tolist()
    assert quoted(text, 10) == counts[10] == pd.read_csv(tmp_path / "records.csv")["passed"].sum()
    without_priors = msp.checks.exceedance_counts(fit, [2, 5, 10])["observed"].tolist()
    assert (without_priors == counts.tolist()) == (kind in ("normal", "bootstrap"))


@pytest.mark.parametrize("kind", ["normal", "laplace"])
def test_with_a_covariate_each_year_is_judged_by_its_own_level(short, text_of, tmp_path, kind):
    fit = msp.fit_margins(short, "soi + (1 | site)", xi=-0.1, threshold=msp.Largest(1))
    fit, soi = fit.with_tail("open"), short["soi"].to_series()
    options = {"periods": [10], "at": {"soi": soi.values}, "tables": tmp_path}
    text = text_of(fit, draws=DRAWS[kind](fit), **options)
    levels = pd.read_csv(tmp_path / "return_levels.csv").pivot(columns="site", index="soi")
    levels = levels["estimate"].loc[soi].to_numpy()
    assert quoted(text, 10) == (short["daily"].max("day").values > levels).sum()
    records = pd.read_csv(tmp_path / "records.csv").pivot(columns="site", index="year")
    np.testing.assert_allclose(records["level"], levels)


def heat(slope, seed=0):
    """Forty summers at five sites, with a bounded tail and a great event in the last."""
    rng, gmst = np.random.default_rng(seed), pd.Series(np.linspace(0, 1, 40), range(1981, 2021))
    values = stats.genextreme(0.25, 30 + slope * gmst.values[:, None], 1.5).rvs((40, 5), rng)
    values[-1] = 34.5 + slope
    table = pd.DataFrame(values, gmst.index.rename("year"), list("abcde")).reset_index()
    blocks = msp.blocks_from_maxima(table, covariates={"gmst": gmst}, units="degC")
    return msp.fit_margins(blocks, "gmst + (1 | site)", "1", "1")


CLIMATES = {"factual": {"gmst": 1}, "counterfactual": {"gmst": 0}, "event": {"block": 2020}}


def test_attribution_leads_with_one_estimate_even_past_the_tails_end(text_of, tmp_path):
    fit = heat(slope=4)
    assert np.isinf(msp.attribution(fit, **CLIMATES)["probability_ratio"]).all()
    text = text_of(fit, checks=False, tables=tmp_path, **CLIMATES)
    lead = text.split("values in °C")[1].split("Return levels")[0]
    said = re.search(
        r"2020 is about (\d+) times as likely \(at least \d+\), and (\S+) °C hot", lead
    )
    ratio = msp.attribution(fit.with_tail("open"), **CLIMATES)["probability_ratio"].median()
    assert int(said[1]) == pytest.approx(ratio.item(), rel=0.3)
    assert float(said[2]) == pytest.approx(fit.params["mu_gmst"].item(), abs=0.1)
    assert "38.5 °C, which comes once in" in lead and "use the open tail" in lead
    assert np.isfinite(pd.read_csv(tmp_path / "attribution.csv")["ratio_estimate"]).all()
    assert "at least 0" not in text and "degC" not in text


def test_without_a_trend_attribution_finds_no_clear_change(text_of):
    text = text_of(heat(slope=0), checks=False, **CLIMATES | {"event": {"period": 5}})
    assert "the event shows no clear change" in text and "likelier at 0 of 5 sites" in text


def test_a_trend_leads_with_its_latest_value_and_extrapolation_is_named(text_of):
    fit = heat(slope=4)
    text, level = text_of(fit, checks=False), msp.return_level(fit, 50, {"gmst": 1})
    assert f"in the climate of 2020 (gmst = 1) runs from {float(level.min()):.1f} °C" in text
    assert "extrapolates" not in text
    assert "gmst ran from 0 to 1, so this extrapolates" in text_of(
        fit, checks=False, at={"gmst": 2}
    )


def test_a_trend_that_is_left_out_fails_in_later_years(text_of):
    text = text_of(msp.fit_margins(heat(slope=8).blocks, xi="1"), checks=False, later=True)
    assert re.search(r"hold in later years\? No .*too mild", text)


@pytest.mark.slow
def test_after_a_search_the_ranking_is_shown_and_no_search_is_advised(short, text_of):
    margins = msp.fit_margins(short.isel(site=slice(5)), xi="1", threshold=msp.Largest(1))
    search = msp.search_dependence(
        margins, [msp.BrownResnick(range=r, smoothness=1) for r in (1, 2)]
    )
    text = text_of(search.best, search=search, later=False)
    assert re.search(r"joint risk agree with the record\? No", text)
    assert "The best of 2 models is Brown–Resnick [range 2; smoothness 1]" in text
    assert "search_dependence" not in text and "Try " not in text


def test_old_floods_and_dry_years_are_in_a_stations_entry(text_of, tmp_path):
    peaks = 50 + 15 * np.random.default_rng(0).gumbel(size=40) * (np.arange(40) % 4 > 0)
    table = pd.DataFrame({"year": range(1961, 2001), "a": np.where(peaks == 50, 0, peaks)})
    old = {"first": [1800, 1850], "last": [1960, 1850], "lower": [None, 150], "upper": [140, 170]}
    fit = msp.fit_margins(msp.blocks_from_maxima(table, history=pd.DataFrame(old)))
    text = text_of(fit, checks=False, tables=tmp_path)
    assert "40 years, 1961 to 2000" in text and "History adds 161 site-years" in text
    assert "large ones are from history" in text
    assert "has a chance of a zero year" in text and "Chance of a zero year" in text
    np.testing.assert_allclose(pd.read_csv(tmp_path / "records.csv")["value"], table["a"])
