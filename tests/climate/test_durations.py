import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pymc_msp as msp
from benchmarks.questions import showers
from pymc_msp.climate.duration_fit import consistent_means

LENGTHS = np.array([1.0, 2, 3, 6, 24])
positive = arrays(float, 5, elements=st.floats(0, 100))


@pytest.fixture(scope="module")
def fit(rain):
    return msp.fit_durations(rain, [3, 1, "2D"], "JJA", xi="1")


@given(positive, positive, st.booleans())
def test_consistent_curves_neither_turn_nor_cross(means, extra, amounts):
    low, high = (consistent_means(m, LENGTHS, amounts) for m in (means, means + extra))
    assert (np.diff(low) <= 1e-9).all()
    assert not amounts or (np.diff(low * LENGTHS) >= -1e-9).all()
    assert (high >= low - 1e-9).all()
    np.testing.assert_allclose(consistent_means(low, LENGTHS, amounts), low, atol=1e-9)


def test_curves_are_the_separate_fits_where_those_agree(fit):
    curves = fit.return_level(2)
    assert curves["duration"].values.tolist() == [1, 2, 3]
    assert curves["intensity"].attrs["units"] == "mm/day"
    np.testing.assert_allclose(curves["depth"].sel(duration=3), msp.return_level(fit.fits[3], 2))
    np.testing.assert_allclose(curves["intensity"] * curves["duration"], curves["depth"])


def test_no_draw_crosses_though_the_separate_fits_do(fit):
    draws, periods = fit.normal_draws(300, random_seed=1), [1.1, 2, 100, 10_000]
    one, two = (msp.return_level(fit.fits[d], periods, draws=draws[d]) for d in (1, "2D"))
    assert (one > two).any()
    curves = fit.return_level(periods, draws=draws)
    assert curves["depth"].diff("duration").min() > -1e-9
    assert curves["intensity"].diff("duration").max() < 1e-9
    assert curves["depth"].diff("period").min() > 0


@pytest.mark.slow
def test_normal_draws_tie_durations_as_resampled_blocks_do(rain):
    # The second duration lacks a block, so rows must be matched by label.
    gappy = rain.where((rain["time"].dt.year != 1950) | (rain["time"].dt.day % 14 != 0))
    fit = msp.fit_durations(gappy, [1, 3], "JJA", xi="1", threshold=msp.Largest(1))
    assert [f.blocks.sizes["block"] for f in fit.fits.values()] == [70, 69]

    def tie(draws):
        return np.corrcoef([d.posterior["mu_Intercept"].values[0, :, 0] for d in draws.values()])[
            0, 1
        ]

    resampled = tie(fit.bootstrap(200, random_seed=1, progressbar=False))
    assert resampled > 0.6
    assert tie(fit.normal_draws(2000, random_seed=1)) == pytest.approx(resampled, abs=0.08)


def test_minima_of_means_rise_with_duration(heat):
    fit = msp.fit_durations(-heat, [1, 3], "JJA", aggregate="mean", tail="lower", xi="1")
    curves = fit.return_level([2, 50])
    assert list(curves) == ["intensity"]
    assert (curves["intensity"].diff("duration") > 0).all()
    np.testing.assert_allclose(curves["intensity"][..., 0], msp.return_level(fit.fits[1], [2, 50]))


def test_curves_from_hours_are_passed_as_often_as_they_should_be():
    hours = showers("h", 40, 3)
    fit = msp.fit_durations(hours, ["1h", "6h", 1], "JJA", xi="1")
    curves = fit.return_level(2)
    assert curves["duration"].values.tolist() == [1, 6, 24]
    assert curves["intensity"].attrs["units"] == "mm/h"
    summers = hours.to_pandas()[hours["time"].dt.season.values == "JJA"]
    for n in (1, 6, 24):
        maxima = summers.rolling(f"{n}h").sum().resample("YS").max()
        passed = maxima.values > curves["depth"].sel(duration=n).values
        assert passed.mean() == pytest.approx(0.5, abs=0.12)


def test_saved_fits_join_again(fit, tmp_path):
    for duration, one in fit.fits.items():
        one.save(tmp_path / f"{duration}.nc")
    again = msp.DurationFit({d: msp.load(tmp_path / f"{d}.nc") for d in fit.fits})
    assert again.return_level(10).equals(fit.return_level(10))
    with pytest.raises(msp.InputError, match="not of blocks made with"):
        msp.DurationFit({5: fit.fits[3]})


def test_refusals(rain, fit):
    with pytest.raises(msp.InputError, match="1 day is repeated"):
        msp.fit_durations(rain, [1, "24h"], "JJA")
    with pytest.raises(msp.InputError, match="must be a list"):
        msp.fit_durations(rain, "6h")
    with pytest.raises(msp.InputError, match="no option treshold"):
        msp.fit_durations(rain, [1], treshold=0.9)
    with pytest.raises(msp.InputError, match="draws for each of 1, 2D, 3"):
        fit.return_level(10, draws=fit.fits[1].normal_draws(10))


@pytest.mark.slow
def test_trentino_maxima_pass_the_two_year_level_as_often_as_they_should(shared):
    folder = shared / "data" / "trentino_rain"
    daily = msp.read_daily(folder / "daily.csv.gz", stations=folder / "stations.csv")
    with pytest.warns(msp.MspWarning, match="min_blocks"):
        fit = msp.fit_durations(daily, [1, 3, 5], min_blocks=20, xi="1")
    depth = fit.return_level(2)["depth"]
    for days, one in fit.fits.items():
        maxima = one.blocks["maxima"].sel(site=depth["site"])
        assert (maxima > depth.sel(duration=days)).sum() / maxima.count() == pytest.approx(
            0.5, rel=0.1
        )
