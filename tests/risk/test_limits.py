"""Requests that are too large are refused before their memory is taken; floors are told."""

import tracemalloc
import warnings

import numpy as np
import pytest
import xarray as xr

import pymc_msp as msp

GRID = xr.Dataset({"elevation_m": 100.0}, {"x": np.arange(300.0), "y": np.arange(300.0)})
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
    rng = np.random.default_rng(1)
    flow = xr.DataArray(rng.lognormal(0, 0.6, (40, 1)) ** 0.5 - 0.4, dims=("block", "site"))
    flow = flow.assign_coords(block=1980 + np.arange(40), site=["a"]).assign_attrs(units=units)
    return msp.fit_margins(
        msp.blocks_from_maxima(abs(flow).assign_attrs(units=units), tail="lower")
    )


def test_low_flows_below_zero_are_warned_of_and_temperatures_are_not():
    fit, cold = low_flows("m3/s"), low_flows("°C")
    draws = fit.normal_draws(500, random_seed=1)
    with pytest.warns(msp.MspWarning, match="1 of 2 intervals' lower ends are below zero"):
        msp.interval(msp.return_level(fit, [2, 1000], draws=draws))
    unbounded = fit.params.reset_coords(drop=True).assign(
        xi_Intercept=0 * fit.params["xi_Intercept"]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (
            msp.return_level(cold, 1000, draws=unbounded.expand_dims(chain=[0], draw=[0])).pipe(
                msp.interval
            )["lower"]
            < 0
        )
