import numpy as np
import pytest

import pymc_msp as msp

AT, PAIR = {"soi": 0}, ["SIM01", "SIM06"]


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_regions_hold_their_share_of_maxima_over_twenty_blocks(request, tail):
    fit = request.getfixturevalue("demo_fit" if tail == "upper" else "minima_fit")
    draws = fit.normal_draws(400, random_seed=1)
    coverage = msp.return_level_contours(fit, PAIR, 20, AT, draws, random_seed=2)
    fresh = msp.simulate(fit, 400, AT, draws, sites=PAIR, random_seed=3).posterior_predictive
    runs = fresh["maxima"].coarsen(block=20)
    extremes = (runs.max() if tail == "upper" else runs.min()).drop_vars("soi")
    first, second = (extremes.sel(site=site, drop=True) for site in PAIR)
    found = coverage.interp(first=first, second=second).fillna(1)
    for p in (0.5, 0.75, 0.9, 0.95):
        assert (found <= p).mean() == pytest.approx(p, abs=4.5 * np.sqrt(p * (1 - p) / found.size))
    assert coverage.attrs["scale"] == ("log" if tail == "upper" else "linear")


def test_nan_draws_are_warned_of(demo_fit, posterior):
    posterior["range"][0, :6] = np.nan
    with pytest.warns(msp.MspWarning, match=r"10\.0% of the draws"):
        msp.return_level_contours(demo_fit, PAIR, 50, AT, posterior, simulations=2000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sites": ["SIM01"]}, "two sites"),
        ({"period": [10, 50]}, "one period"),
        ({"at": {"soi": [0, 1]}}, "one value"),
        ({"simulations": 10}, "from 1,000"),
    ],
)
def test_refusals(demo_fit, change, message):
    with pytest.raises(msp.InputError, match=message):
        msp.return_level_contours(demo_fit, **{"sites": PAIR, "period": 50, "at": AT} | change)
