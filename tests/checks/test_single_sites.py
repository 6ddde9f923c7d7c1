import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from pymc_msp.estimation.misfit import site_misfit
from validation.later import real_blocks

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


def test_the_skew_is_scipys_and_true_laws_are_seldom_accused():
    x = np.random.default_rng(0).gumbel(size=(400, 45, 10))
    x[:, :12, 0] = np.nan
    found = [site_misfit(network) for network in x]
    reference = stats.lmoment(x[0], 3, nan_policy="omit") - 0.1699
    assert found[0].skew == pytest.approx(reference, abs=1e-3)
    assert 0.01 < np.mean([misfit.rejected.any() for misfit in found]) < 0.08


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda x: x + 1, "mild"),
        (lambda x: x - 1, "severe"),
        (lambda x: np.expm1(0.5 * x) / 0.5 - 0.2, "tail"),
        (lambda x: np.append(x[:-1], np.inf), "record"),
    ],
)
def test_each_fault_is_told_apart(change, fault):
    x = np.tile(stats.gumbel_r.ppf((np.arange(100) + 0.5) / 100)[:, None], 8)
    x[:, 3] = change(x[:, 3])
    assert site_misfit(x).faults.tolist() == ["", "", "", fault, "", "", "", ""]


def test_a_sure_but_slight_shift_is_let_be():
    x = stats.gumbel_r.ppf((np.arange(5000) + 0.5) / 5000)[:, None] + 0.2
    misfit = site_misfit(x)
    assert misfit.p_values[0] < 1e-9 and not misfit.rejected.any()


def test_the_danubes_misfits_are_named_by_default(shared):
    blocks, alone = real_blocks("danube", "JJA"), {"xi": "1", "threshold": msp.Largest(1)}
    with pytest.warns(msp.MspWarning, match=r"heavier tail than fitted at D27, D26.*\(1 \| site\)"):
        fit = msp.fit_margins(blocks, **alone)
    assert msp.checks.exceedance_counts(fit, [10])["ratio"].item() == pytest.approx(1, abs=0.2)
    assert msp.checks.sites(fit).loc["D26", "rejected"]
    # The advice works.
    assert not msp.checks.sites(msp.fit_margins(blocks, threshold=msp.Largest(1)))["rejected"].any()
    with pytest.warns(msp.MspWarning, match="too severe at D23"):
        msp.fit_margins(blocks, "1", "1", scaling="log(area_km2_approx)", **alone)


def test_every_check_judges_the_levels_of_the_draws(demo_fit):
    draws = demo_fit.normal_draws(200, random_seed=1).posterior
    draws = draws.to_dataset() if isinstance(draws, xr.DataTree) else draws
    sigma = np.exp(demo_fit.params["log_sigma_Intercept"])
    low = draws.assign(mu_Intercept=draws["mu_Intercept"] - 2 * sigma * (draws["site"] == "SIM05"))
    for given, wrong in ((draws, []), (low, ["SIM05"])):
        for check in (msp.checks.sites, msp.checks.ks_test):
            table = check(demo_fit, draws=given)
            assert table.index[table["rejected"]].tolist() == wrong
        groups = msp.checks.group_maxima(demo_fit, {"a": ["SIM05", "SIM06"]}, draws=given, n=99)
        assert groups["rejected"].item() == bool(wrong)
        for fit in (demo_fit, demo_fit.with_tail("open")):
            levels = msp.return_level(fit, [2, 20], {"soi": fit.blocks["soi"]}, given)
            passed = fit.blocks["maxima"] > levels.median(["chain", "draw"])
            counts = msp.checks.exceedance_counts(fit, [2, 20], draws=given)
            assert counts["observed"].tolist() == passed.sum(["block", "site"]).values.tolist()


def seasonal_fit(seed, sites=3, years=30):
    rng, time = np.random.default_rng(seed), pd.date_range("1981", f"{1980 + years}-12-31")
    time = time[time.month.isin([3, 4, 5])]
    cycle = -12 * np.cos(2 * np.pi * time.day_of_year.values[:, None] / 365.25)
    coords = {"time": time, "site": list("abcdef")[:sites]}
    coords |= {"x": ("site", np.arange(sites) * 1.0), "y": ("site", np.zeros(sites))}
    xy = np.column_stack([coords["x"][1], coords["y"][1]])
    z = msp.BrownResnick(range=2, smoothness=1).simulate(xy, len(time), rng)
    blocks = msp.make_blocks(xr.DataArray(cycle + 2 * np.log(z), coords, ("time", "site")), "MAM")
    return msp.fit_margins(blocks, "cos(year_angle) + (1 | site)", xi="1", threshold=0.95)


def test_the_simulating_checks_follow_a_seasonal_cycle():
    fit = msp.fit_dependence(seasonal_fit(0), msp.BrownResnick(smoothness=1))
    assert not msp.checks.ks_test(fit, n=119, random_seed=1)["rejected"].any()
    assert not msp.checks.group_maxima(fit, n=39, random_seed=1)["rejected"].any()


@pytest.mark.slow
def test_a_seasonal_fits_p_values_are_uniform():
    p = [msp.checks.ks_test(seasonal_fit(s), n=59, random_seed=s)["p_value"] for s in range(30)]
    assert np.mean(p) == pytest.approx(0.5, abs=0.1)
