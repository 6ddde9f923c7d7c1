"""Wrong values and outages are named, and what nature does is not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.data import oddities

DAYS = pd.date_range("1971", "2000-12-31")


def gumbel(years=30, sites=8, seed=0):
    return np.random.default_rng(seed).gumbel(40, 12, (years, sites)).round(1)


def outliers(maxima):
    blocks = msp.blocks_from_maxima(pd.DataFrame(maxima, 1900 + np.arange(len(maxima))))
    return " ".join(oddities._outliers(blocks))


def blocks_of(values, season=None, **attrs):
    sites = [f"s{k}" for k in range(values.shape[1])]
    daily = xr.DataArray(values, {"time": DAYS, "site": sites}, attrs=attrs)
    return msp.make_blocks(daily, season, max_missing=0.9)


def rain(sites=6, wet=0.3):
    rng = np.random.default_rng(0)
    return (rng.random((len(DAYS), sites)) < wet) * rng.exponential(7, (len(DAYS), sites))


@pytest.mark.parametrize(
    ("years", "wrong"),
    [
        (21, [421, 738, 1202, 1727, 1728, 2016]),
        (60, [330, 330]),
        (30, [400] * 9),
        (30, [190, 380, 760, 1520, 3040]),
    ],
)
def test_wrong_values_do_not_hide_each_other(years, wrong):
    maxima = gumbel(years)
    assert outliers(maxima) == ""
    maxima[: len(wrong), 2] = wrong
    assert f"periods: {max(wrong)} at 2 in" in outliers(maxima)
    assert oddities.suspects(maxima)[0][:, 2].sum() >= len(wrong) - 1


def test_a_ladder_of_wrong_values_without_a_gap_is_named():
    maxima = gumbel(40)
    maxima[:12, 2] = 100 * 1.25 ** np.arange(12)
    assert "1164.15 at 2 in 1911" in outliers(maxima)


def test_clean_records_are_seldom_named():
    for years in (12, 20, 30, 100):
        assert oddities._far_out(gumbel(years, 2000))[0].any(0).mean() < 0.002


def test_a_deserts_storm_is_named_only_if_no_site_has_seen_its_like():
    maxima = gumbel()
    maxima[:, 2] = np.random.default_rng(0).exponential(2, 30).round(1)
    maxima[3, 2] = 90
    assert outliers(maxima) == ""
    maxima[3, 2] = 900
    assert "900 at 2" in outliers(maxima)


@pytest.mark.parametrize(
    ("others", "named"), [((0, 0), True), ((125, 0), True), ((125, 110), False), ((900, 900), True)]
)
def test_a_storm_that_set_other_records_is_no_typing_error(others, named):
    values = rain()
    values[500, :3] = 300, *others
    assert ("300 at s0" in " ".join(oddities._outliers(blocks_of(values)))) == named


@pytest.mark.parametrize("season", [None, "JJA", "Aug"])
@pytest.mark.parametrize("recedes", [True, False])
def test_a_river_that_runs_dry_is_no_outage(season, recedes):
    flow = np.random.default_rng(0).lognormal(2, 0.4, (len(DAYS), 1))
    start = DAYS.get_loc("1976-07-10")
    if recedes:
        flow[start - 30 : start, 0] = (7 * 0.85 ** np.arange(30)).round(2)
    flow[start : start + 70] = 0
    if recedes and season == "Aug":
        # No August shows this spell's start, but another shows that the river dwindles.
        later = DAYS.get_loc("1990-08-01")
        flow[later : later + 31, 0] = (7 * 0.6 ** np.arange(31)).round(2)
    said = " ".join(oddities._outages(blocks_of(flow, season)))
    assert ("s0 in 1976" in said) != recedes


@pytest.mark.parametrize(("wet", "named"), [(0.033, False), (0.3, True)])
def test_a_year_without_rain_is_an_outage_except_in_a_desert(wet, named):
    values = rain(1, wet)
    values[DAYS.year == 1989] = 0
    assert bool(oddities._outages(blocks_of(values))) == named


def test_blocks_of_wet_days_alone_are_told():
    values = rain(2)
    values[values[:, 1] == 0, 1] = np.nan
    [said] = oddities._without_dry_days(blocks_of(values, variable="precipitation"))
    assert said.startswith("s1 have many missing days and no dry one")
