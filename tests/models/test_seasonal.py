import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

CYCLE = "1 + cos(year_angle) + sin(year_angle)"
# From seasonal.R, with extRemes 2.2.1: μ's three terms, log σ's three, and ξ.
ESTIMATES = [40.46276, 10.63618, -5.148787, 2.300948, 0.2390641, -0.03501901, 0.0835569]
ERRORS = [1.30006, 1.547316, 1.938381, 0.09953847, 0.07017423, 0.08710978, 0.06409644]


def seasonal_days():
    angle = np.tile(2 * np.pi * (np.arange(365) + 0.5) / 365.25, 40)
    z = 1 / (365 * np.random.default_rng(0).standard_exponential(len(angle)))
    mu, sigma = 40 + 9 * np.cos(angle) - 4 * np.sin(angle), 10 * np.exp(0.2 * np.cos(angle))
    threshold = 20 + 5 * np.cos(angle) - 4 * np.sin(angle)
    return pd.DataFrame(
        {"value": mu + sigma * (z**0.1 - 1) / 0.1, "angle": angle, "threshold": threshold}
    )


@pytest.fixture(scope="module")
def blocks():
    time = xr.date_range("1981", periods=40 * 365, calendar="noleap", use_cftime=True)
    return msp.make_blocks(xr.DataArray(seasonal_days()["value"].values, {"time": time}))


def test_a_seasonal_fit_agrees_with_extremes(blocks):
    level = msp.Level(xr.DataArray(seasonal_days()["threshold"].values[:365], dims="day"))
    fit = msp.fit_margins(blocks, CYCLE, CYCLE, "1", threshold=level)
    assert np.abs((fit.summary()["estimate"] - ESTIMATES) / ERRORS).max() < 0.05


@pytest.mark.parametrize("q", [0.5, 0.97])
def test_a_seasonal_threshold_minimises_the_check_loss(blocks, q):
    days = seasonal_days()
    level = msp.checks.regression_threshold(blocks, CYCLE, q).values.values.ravel()

    def loss(level):
        excess = days["value"] - level
        return np.maximum(q * excess, (q - 1) * excess).sum()

    terms = np.column_stack([np.ones(len(days)), np.cos(days["angle"]), np.sin(days["angle"])])
    steps = 0.01 * np.random.default_rng(0).normal(size=(100, 3))
    assert loss(level) < min(loss(level + terms @ step) for step in steps)
    assert (days["value"] > level).mean() == pytest.approx(1 - q, abs=3 / len(days))


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.parametrize("mu", [CYCLE, "day", "index"])
def test_the_report_and_the_curve_are_about_the_whole_block(blocks, tmp_path, mu):
    index = np.random.default_rng(0).standard_normal((40, blocks.sizes["day"]))
    fit = msp.fit_margins(blocks.assign(index=(("block", "day"), index)), mu, "1", "1")
    msp.write_report(fit, tmp_path / "report.html", periods=[50], checks=False, tables=tmp_path)
    level = msp.return_level(fit, 50).item()
    assert pd.read_csv(tmp_path / "return_levels.csv")["estimate"].item() == pytest.approx(level)
    curve = msp.plots.return_level_curve(fit, blocks["site"].item()).lines[0]
    assert np.interp(50, *curve.get_data()) == pytest.approx(level, rel=0.01)
