import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp


def small_blocks(tail):
    sign = 1 if tail == "upper" else -1
    daily = xr.DataArray(
        np.zeros((731, 1)), {"time": pd.date_range("2000", "2001-12-31"), "site": ["a"]}
    )
    # Two days in a row; one after a day's pause; then a pair split by the turn of the block.
    daily[[10, 11, 13, 365, 366], 0] = sign * np.array([12, 15, 11, 20, 14])
    return msp.make_blocks(daily, tail=tail), msp.Level(sign * 10)


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(("run", "peaks"), [(1, [15, 11, 20, 14]), (2, [15, 20, 14])])
def test_clusters_counted_by_hand(tail, run, peaks):
    blocks, level = small_blocks(tail)
    row = msp.checks.extremal_index(blocks, level, run=run).loc["a"]
    assert (row["exceedances"], row["clusters"], row["runs"]) == (5, len(peaks), len(peaks) / 5)
    kept, rule = msp.checks.decluster(blocks, level, run=run)
    assert kept["daily"].values[kept["daily"].values > 0].tolist() == peaks
    assert (rule.values == level.values).all()
    assert kept["daily"].count() == blocks["daily"].count()
    assert (blocks["daily"] > 0).sum() == 5
    assert msp.describe_data(kept)["exceedances removed by declustering"] == 5 - len(peaks)


def test_both_estimators_find_a_known_index(network):
    table = msp.checks.extremal_index(network(0, years=200, repeat=2))
    assert table[["runs", "intervals"]].mean().tolist() == pytest.approx([0.5, 0.5], abs=0.04)


def test_california_has_the_reference_index(california_blocks):
    index = msp.checks.extremal_index(california_blocks)["intervals"]
    assert index.mean() == pytest.approx(0.76, abs=0.005)


def test_declustering_recovers_the_distribution_of_the_maxima(network):
    blocks = network(1, years=200, repeat=2, reach=0.1)
    peaks, level = msp.checks.decluster(blocks, 0.97)
    xr.testing.assert_identical(peaks["maxima"], blocks["maxima"])
    plain = msp.fit_margins(blocks, threshold=0.97).params["mu_Intercept"].mean()
    mended = msp.fit_margins(peaks, threshold=level).params["mu_Intercept"].mean()
    assert plain == pytest.approx(30 + 100 * (2**0.1 - 1), abs=0.7)
    assert mended == pytest.approx(30, abs=0.7)


def test_bad_input(demo_fit):
    blocks = demo_fit.blocks
    for arguments, options, words in [
        ((demo_fit,), {}, "fit.blocks"),
        ((blocks[["maxima"]],), {}, "daily records"),
        ((blocks, msp.Largest(2)), {}, "quantile or a Level"),
        ((blocks,), {"run": 0}, "run must"),
    ]:
        with pytest.raises(msp.InputError, match=words):
            msp.checks.decluster(*arguments, **options)
