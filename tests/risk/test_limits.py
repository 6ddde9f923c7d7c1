"""Requests that are too large are refused before their memory is taken; floors are told."""

import tracemalloc
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp

GRID = xr.Dataset({"elevation_m": 100.0}, {"x": np.arange(150.0), "y": np.arange(150.0)})
AT = {"soi": 0}


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, d: msp.joint_return_level(fit, None, 50, AT, d, points=GRID),
        lambda fit, d: msp.exceedance_probability(fit, None, 50, AT, d, points=GRID),
        lambda fit, d: msp.exceedance_count(fit, 50, None, d, points=GRID),
        lambda fit, d: msp.simulate(fit, 3, AT, d, points=GRID),
        lambda fit, d: msp.simulate(fit, 20, AT, points=GRID),
        lambda fit, d: msp.simulate(fit, 2 * 10**7, AT),
        lambda fit, d: msp.simulate(fit, 10**6, AT, daily=True),
        lambda fit, d: msp.return_level(fit, np.arange(2, 100_000), AT, d),
    ],
)
def test_refusals_come_early(regional_fit, call):
    draws = regional_fit.normal_draws(300, random_seed=1)
    tracemalloc.start()
    try:
        with pytest.raises(msp.InputError, match=r"limit is|at most|takes 1 to"):
            call(regional_fit, draws)
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


def low_flows(units):
    """Minima that thin out slowly towards zero, so that the fitted tail runs past it."""
    flow = 5 - stats.gumbel_r.ppf((np.arange(40) + 0.5) / 40)
    flow = xr.DataArray(
        flow[:, None], {"block": np.arange(40), "site": ["a"]}, attrs={"units": units}
    )
    return msp.fit_margins(msp.blocks_from_maxima(flow, tail="lower"))


def test_low_flows_below_zero_are_warned_of():
    fit = low_flows("m3/s")
    with pytest.warns(msp.MspWarning, match="1 of 2 levels are below zero"):
        msp.return_level(fit, [50, 1000])
    levels = msp.return_level(fit, [2, 50], draws=fit.normal_draws(500, random_seed=1))
    with pytest.warns(msp.MspWarning, match="1 of 2 intervals' lower ends are below zero"):
        msp.interval(levels)


def test_temperatures_may_be_below_zero():
    fit = low_flows("°C")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert msp.return_level(fit, 1000) < 0
