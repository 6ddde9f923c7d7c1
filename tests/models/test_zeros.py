import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from pymc_msp.fits.lookup import parameter_values

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
WET = stats.genextreme(-0.1, 40, 10)


def flows(years, sites=1, seed=0):
    """Every third year is dry at all sites."""
    values = WET.rvs((years, sites), random_state=seed) * (np.arange(years) % 3 > 0)[:, None]
    return pd.DataFrame(values, pd.RangeIndex(1000, 1000 + years, name="year"), [*"abcd"][:sites])


@pytest.fixture(scope="module")
def fit():
    return msp.fit_margins(msp.blocks_from_maxima(flows(60, 2)))


def test_levels_are_the_mixtures():
    fit = msp.fit_margins(msp.blocks_from_maxima(flows(6000)))
    levels = msp.return_level(fit, [1.2, 2, 10, 100]).values.ravel()
    assert levels == pytest.approx([0, *WET.isf(1.5 / np.array([2, 10, 100]))], rel=0.03)


def test_low_flows_are_zero_beyond_the_period_of_a_zero():
    law = stats.weibull_min(2.5, 1, 10)
    lows = pd.Series(law.rvs(4000, random_state=0) * (np.arange(4000) % 20 > 0), range(4000))
    fit = msp.fit_margins(msp.blocks_from_maxima(lows, tail="lower"))
    wanted = [*law.ppf((1 / np.array([2, 10]) - 0.05) / 0.95), 0, 0]
    assert msp.return_level(fit, [2, 10, 21, 500]).values.ravel() == pytest.approx(wanted, rel=0.04)


def test_daily_records_with_dry_years():
    time = pd.date_range("1900", "2019-12-31")
    values = np.random.default_rng(0).exponential(10, len(time)) * (time.year % 3 > 0)
    fit = msp.fit_margins(msp.make_blocks(xr.DataArray(values, {"time": time})))
    wanted = stats.gumbel_r(10 * np.log(365.25), 10).isf(1.5 / np.array([2, 10]))
    assert msp.return_level(fit, [2, 10]).values.ravel() == pytest.approx(wanted, rel=0.05)


def test_the_chance_is_drawn_with_its_error_and_sites_go_dry_together(fit):
    chance = parameter_values(fit, fit.normal_draws(4000, 1))["zero_chance"].values[0]
    assert chance.mean() == pytest.approx(1 / 3, abs=0.005)
    assert chance.std() == pytest.approx(stats.beta(20, 40).std(), rel=0.05)
    np.testing.assert_allclose(*chance.T)


def test_zeros_survive_saving_and_refitting(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for again in (msp.load(tmp_path / "fit.nc"), msp.fit_margins(fit.blocks)):
        xr.testing.assert_allclose(msp.return_level(again, 3), msp.return_level(fit, 3))


def test_dry_years_count_among_those_below_a_mark():
    truth = flows(6000)["a"]
    rows = [{"first": 1000, "last": 6399, "lower": None, "upper": 70}]
    great = truth.loc[:6399][lambda y: y > 70]
    rows += [{"first": year, "last": year, "lower": y, "upper": y} for year, y in great.items()]
    fit = msp.fit_margins(msp.blocks_from_maxima(truth.loc[6400:], history=rows))
    chance = msp.exceedance_probability(fit, level=70.0).item()
    # Taken for wet years, they would give two thirds of this.
    assert chance == pytest.approx((truth > 70).mean(), rel=0.05)


@pytest.mark.parametrize("told", [{"units": "degC"}, {"variable": "tmin"}])
def test_a_temperature_of_zero_is_a_value_like_any_other(told):
    lows = pd.Series(stats.norm(5, 2).rvs(40, random_state=0).round().clip(0), range(40))
    assert (lows == 0).any()
    assert "zero" not in msp.fit_margins(msp.blocks_from_maxima(lows, tail="lower", **told)).blocks


def test_pairwise_fits_tell_of_dry_seasons():
    stations = pd.DataFrame({"site": [*"abc"], "x": [0, 10, 30], "y": [0, 5, 0]})
    blocks = msp.blocks_from_maxima(flows(45, 3), stations)
    with pytest.warns(msp.MspWarning, match=r"Whole seasons are dry at a \(15\)"):
        msp.fit_pairwise(blocks, msp.BrownResnick(smoothness=1), xi="1")


def test_a_site_that_is_nearly_always_dry_is_named():
    table = flows(30, 3).assign(b=0.0, c=[*[0.0] * 27, 3, 4, 5])
    with pytest.raises(msp.InputError, match=r"b: all values are zero.*c: .*27 blocks are zero"):
        msp.fit_margins(msp.blocks_from_maxima(table))
