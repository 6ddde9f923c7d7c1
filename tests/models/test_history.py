import json

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import optimize, stats

import pymc_msp as msp
from pymc_msp.data.exceedances import Intervals
from pymc_msp.data.history import plotting_positions
from pymc_msp.fits.fit import state_of
from pymc_msp.likelihoods.gev import JET_GRADIENT, JET_HESSIAN
from pymc_msp.likelihoods.intervals import IntervalLikelihood

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
LAW = stats.genextreme(-0.15, 50, 15)
PEAKS = pd.Series(LAW.rvs(40, random_state=1), range(1980, 2020), name="a")
OLD = [
    ("a", 1850, 1979, None, 160),
    ("a", 1861, 1861, 170, 230),
    ("a", 1890, 1890, 150, None),
    ("a", 1926, 1926, 181, 181),
]


def table(rows):
    return pd.DataFrame(rows, columns=["site", "first", "last", "lower", "upper"])


def blocks_with(rows, **options):
    return msp.blocks_from_maxima(PEAKS, history=table(rows), **options)


@pytest.fixture(scope="module")
def fit():
    return msp.fit_margins(blocks_with(OLD))


@pytest.fixture(scope="module")
def kamp(shared):
    return json.loads((shared / "data" / "textbook" / "kamp.json").read_text())


def kamp_fit(kamp, case):
    peaks = pd.Series(kamp["peaks"], name="Kamp", dtype=float).rename(int).loc[: int(case[5:9])]
    rows = [("Kamp", int(y), int(y), *ends) for y, ends in kamp["interval_floods"].items()]
    history = table([*rows, ("Kamp", 1600, 1950, None, 300)]) if "history" in case else None
    return msp.fit_margins(msp.blocks_from_maxima(peaks, history=history))


KAMP = ["1951-2001", "1951-2005", "1951-2001 with history", "1951-2005 with history"]


@pytest.mark.parametrize("case", KAMP)
def test_the_kamps_published_floods(kamp, case):
    wanted = kamp["expected"][case]["q100"][0]
    assert msp.return_level(kamp_fit(kamp, case), 100).item() == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.3])
@pytest.mark.parametrize("odds", [0.0, 0.5])
def test_the_kernel_is_scipys_with_its_derivatives(xi, odds):
    lower = np.array([[-np.inf, 3.0, 6.0, -np.inf, 4.0, -40.0]])
    upper = np.array([[7.0, 5.0, np.inf, 90.0, 90.0, 4.0]])
    likelihood = IntervalLikelihood(Intervals(lower, upper, np.full(6, odds)))

    def jets(at, **options):
        return likelihood.jets(*(np.full((1, 6), value) for value in at), **options)

    at, law = np.array([4.0, 1.5, xi]), stats.genextreme(-xi, 4.0, 1.5)
    wanted = np.log(law.cdf(upper) - law.cdf(lower) + odds * (lower < 0))[0]
    np.testing.assert_allclose(jets(at)[:, 0], wanted, atol=1e-12)
    for k, step in enumerate(1e-6 * np.eye(3)):
        slopes = (jets(at + step) - jets(at - step)) / 2e-6
        np.testing.assert_allclose(jets(at)[:, JET_GRADIENT[k]], slopes[:, 0], atol=1e-7)
        np.testing.assert_allclose(jets(at)[:, JET_HESSIAN[k, :3]], slopes[:, 1:4], atol=1e-6)
    np.testing.assert_allclose(jets(at, softened=True)[:3, :4], jets(at)[:3, :4], atol=1e-12)
    gev = pt.dmatrices(3)
    values = {tensor: np.full((1, 6), value) for tensor, value in zip(gev, at, strict=True)}
    assert likelihood.graph(*gev).eval(values, mode="FAST_COMPILE") == pytest.approx(wanted.sum())


def test_the_expected_information_of_a_mark_is_the_binomials():
    at, none = np.array([4.0, 1.5, 0.2]), np.zeros(1)
    likelihood = IntervalLikelihood(Intervals(np.array([[-np.inf]]), np.array([[9.0]]), none))
    chance = lambda v: stats.genextreme(-v[2], *v[:2]).cdf(9)  # noqa: E731
    slope = optimize.approx_fprime(at, chance)
    wanted = -np.outer(slope, slope) / chance(at) / (1 - chance(at))
    found = likelihood.expected_jets(*at[:, None, None])[0, JET_HESSIAN[:3, :3]]
    np.testing.assert_allclose(found, wanted, rtol=1e-4)


def test_the_fit_maximises_the_likelihood_written_out(fit):
    def cost(v):
        law = stats.genextreme(-v[2], v[0], np.exp(v[1]))
        old = 127 * law.logcdf(160) + np.log(law.cdf(230) - law.cdf(170)) + law.logsf(150)
        return -(law.logpdf(PEAKS).sum() + old + law.logpdf(181))

    best = optimize.minimize(cost, [50, 2.7, 0.1], method="BFGS").x
    np.testing.assert_allclose(fit.params.to_array().values.ravel(), best, rtol=1e-4)


def test_minima_mirror_maxima(fit):
    mirrored = [(s, a, b, high and -high, low and -low) for s, a, b, low, high in OLD]
    blocks = msp.blocks_from_maxima(-PEAKS, history=table(mirrored), tail="lower")
    level = msp.return_level(msp.fit_margins(blocks), 100).item()
    assert level == pytest.approx(-msp.return_level(fit, 100).item())


def test_a_refit_leaves_out_blocks_of_history(fit):
    counts = (fit.blocks["block"] != 1861).values.astype(float)
    refitted = state_of(fit).refit(counts, exact=True).values
    without = msp.fit_margins(fit.blocks.drop_sel(block=1861))
    np.testing.assert_allclose(refitted, state_of(without).theta, rtol=1e-4)
    assert without.params["xi_Intercept"] < fit.params["xi_Intercept"]


def test_the_jackknife_leaves_out_each_year_of_history(fit):
    estimate = state_of(fit)
    refits = np.array([estimate.refit(row, exact=True).values for row in 1 - np.eye(170)])
    found = fit.with_correction("jackknife").se.to_array().values.ravel()
    np.testing.assert_allclose(found, np.sqrt(169 * refits.var(0)), rtol=1e-6)


def test_a_history_is_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = msp.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.blocks, fit.blocks)
    xr.testing.assert_identical(loaded.with_correction().se, fit.with_correction().se)


@pytest.fixture(scope="module")
def daily():
    time = pd.date_range("1990", "2019-12-31")
    values = np.random.default_rng(0).exponential(10, (len(time), 2))
    return xr.DataArray(values, {"time": time, "site": ["a", "b"]}, ("time", "site"))


def test_history_joins_daily_records_at_its_own_site(daily):
    history = table([("a", 1800, 1989, None, 100)])
    blocks = msp.make_blocks(daily, history=history)
    plain, longer = (msp.fit_margins(b, threshold=0.98) for b in (msp.make_blocks(daily), blocks))
    # The mark is about the 60-year level, so 190 years below it lower the tail.
    ratio = msp.return_level(longer, 100) / msp.return_level(plain, 100)
    assert ratio.sel(site="a") < 0.98
    assert ratio.sel(site="b") == pytest.approx(1)
    assert msp.describe_data(blocks)["site-blocks known from history"] == 190
    with pytest.raises(msp.InputError, match="change within"):
        msp.fit_margins(blocks, mu="day + (1 | site)")


def test_covariates_reach_back_if_they_can():
    trend = pd.Series(np.linspace(0, 1, 170), range(1850, 2020))
    blocks = blocks_with(OLD, covariates={"long": trend, "short": trend.loc[1980:].values})
    np.testing.assert_allclose(blocks["long"], trend)
    assert msp.fit_margins(blocks, mu="1 + long").converged
    with pytest.raises(msp.InputError, match="'short' is missing for blocks 1850"):
        msp.fit_margins(blocks, mu="1 + short")


def test_the_shorter_row_wins_in_any_order():
    rows = [*OLD, ("a", 1900, 1950, None, 120), ("a", 1861, 1861, 190, 260)]
    for order in (rows, rows[::-1]):
        found = blocks_with(order).sel(block=[1860, 1861, 1900, 1926, 1980], site="a")
        np.testing.assert_equal(found["history_lower"].values, [-np.inf, 190, -np.inf, 181, np.nan])
        np.testing.assert_equal(found["history_upper"].values, [160, 230, 120, 181, np.nan])


def test_history_fills_a_gap_and_yields_to_the_record():
    blocks = msp.blocks_from_maxima(PEAKS.drop(2000), history=table([("a", 1970, 2019, None, 400)]))
    known = blocks["block"].values[blocks["history_upper"].notnull().values[:, 0]]
    assert known.tolist() == [*range(1970, 1980), 2000]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("a", 1861, 1861, 240, 300), r"contradict each other.*1861, between 170 and 230"),
        (("a", 1850, 1979, 160, None), "contradict each other"),
        (("a", 1800, 1860, 170, None), r"contradict each other.*1800 to 1860, above 170"),
        (("a", 1975, 1985, None, 30), r"a, 1975 to 1985, below 30.*the record.*block 1980"),
        (("a", 2000, 2000, 500, 600), r"contradicts the record.*block 2000"),
        (("b", 1800, 1800, 1, 2), "Row 5 .* site 'b'"),
        (("a", 1800, 1700, 1, 2), "Row 5 .* in order"),
        (("a", 1800.5, 1801, 1, 2), "whole years"),
        (("a", 1800, 1800, 9, 2), "lower is above upper"),
        (("a", 1800, 1800, None, None), "no bound"),
        (("a", 1800, 1800, "ca. 300", None), "as numbers"),
        (("a", -(10**9), 1800, None, 300), "limit"),
    ],
)
def test_bad_rows_are_refused_by_name(row, message):
    with pytest.raises(msp.InputError, match=message):
        blocks_with([*OLD, row])


def test_floods_without_the_years_between_are_warned_of():
    with pytest.warns(msp.MspWarning, match="history of a .* says nothing of the years"):
        blocks_with(OLD[1:])


def test_a_history_in_other_units_is_warned_of(fit):
    assert not any("disagree" in note for note in fit.notes)
    with pytest.warns(msp.MspWarning, match="At a the history and the gauge disagree"):
        msp.fit_margins(blocks_with([("a", 1850, 1979, None, 160 / 35.3)]))


def test_a_spreadsheets_file_reads_as_the_table(save):
    text = (
        "Site;First;Last;Lower;Upper;Quelle\r\na;1850;1979;;160,0;Brücke\r\na;1861;;170;230,0;\r\n"
    )
    found = msp.blocks_from_maxima(PEAKS, history=save(text, encoding="cp1252"))
    xr.testing.assert_identical(found, blocks_with(OLD[:2]))


def test_old_floods_are_plotted_by_their_span(fit):
    # Two of 100 years passed the mark, so the chance of that is 1/50.
    chances = plotting_positions(np.array([9.0, 8.0, 2.0, 1.0]), np.full(96, 5.0))
    spacing = np.array([0.56, 1.56]) / 2.12
    np.testing.assert_allclose(chances, [*spacing / 50, *(0.02 + 0.98 * spacing)])
    ax = msp.plots.return_level_curve(fit, "a")
    periods, floods = ax.containers[0].lines[0].get_data()
    assert sorted(floods) == [181, 200]
    assert 170 / 3 < min(periods) < 170 < max(periods)
