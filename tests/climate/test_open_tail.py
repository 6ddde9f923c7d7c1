"""Every question follows the open tail. The reference is SciPy's Gumbel, joined by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_msp as msp
from pymc_msp.errors import quietly

pytestmark = pytest.mark.filterwarnings("error::pymc_msp.MspWarning")
NOW, THEN, PAIR = {"gmst": 1.2}, {"gmst": 0.0}, ["a", "b"]


def gumbel_tail(fit, at, site="a"):
    mu, sigma, xi = (v.item() for v in msp.predict_margins(fit, at, sites=site).values())
    gev, place = stats.genextreme(-xi, mu, sigma), stats.gumbel_r.isf(1 / 4)
    scale = stats.gumbel_r.pdf(place) / gev.pdf(gev.isf(1 / 4))
    return stats.gumbel_r(gev.isf(1 / 4) - scale * place, scale)


@pytest.fixture(scope="module")
def fit(heat_fit):
    return heat_fit.with_tail("open")


def test_levels_and_chances(fit, heat_fit, cold_fit):
    law = gumbel_tail(fit, NOW)
    assert msp.return_level(fit, 100, NOW, sites="a").item() == pytest.approx(law.isf(0.01))
    assert msp.exceedance_probability(fit, "a", 45, NOW).item() == pytest.approx(law.sf(45))
    assert msp.exceedance_probability(heat_fit, "a", 45, NOW).item() == 0
    cold = msp.return_level(cold_fit.with_tail("open"), 100, NOW, sites="a")
    assert cold.item() == pytest.approx(-law.isf(0.01), rel=1e-5)
    assert msp.return_level(fit, 2, NOW).equals(msp.return_level(heat_fit, 2, NOW))


def test_attribution_and_design_life(fit):
    now, then = gumbel_tail(fit, NOW), gumbel_tail(fit, THEN)
    found = msp.attribution(fit, "a", 40, NOW, THEN).squeeze()
    assert found["probability_ratio"] == pytest.approx(now.sf(40) / then.sf(40))
    assert found["intensity_change"] == pytest.approx(40 - then.isf(now.sf(40)))
    path = {"gmst": pd.Series([0.0, 1.2], [2030, 2031])}
    level = msp.design_level(fit, 0.01, path, "a").item()
    assert now.cdf(level) * then.cdf(level) == pytest.approx(0.99)
    assert msp.design_probability(fit, level, path, "a").item() == pytest.approx(0.01)


def test_joint_questions_match_simulated_blocks(fit, heat_fit):
    maxima = msp.simulate(fit, 40_000, NOW, sites=PAIR, random_seed=1).values
    assert np.quantile(maxima[:, 0], 0.99) == pytest.approx(
        gumbel_tail(fit, NOW).isf(0.01), abs=0.2
    )
    level = msp.joint_return_level(fit, PAIR, 50, NOW).item()
    assert level > msp.joint_return_level(heat_fit, PAIR, 50, NOW) + 0.5
    assert (maxima > level).all(1).mean() == pytest.approx(0.02, rel=0.1)
    count = msp.exceedance_count(fit, at=NOW, level=level, sites=PAIR)
    assert count.sel(count=2) == pytest.approx(0.02)
    given = msp.conditional_level(fit, "a", 0.5, NOW, given={"b": level}).item()
    assert given == pytest.approx(np.median(maxima[maxima[:, 1] > level, 0]), abs=0.2)
    beyond = msp.simulate(fit, 2, NOW, given={"a": 45}, random_seed=1)
    assert (beyond.sel(site="a") == 45).all()


def test_profiles_and_plots(fit, heat_fit):
    ends, closed = (msp.profile_interval(f, 100, NOW, sites="a").squeeze() for f in (fit, heat_fit))
    assert ends["lower"] < ends["median"] < ends["upper"]
    assert ends["lower"] > closed["lower"] + 0.5 and ends["upper"] > closed["upper"] + 0.5
    curve = msp.plots.return_level_curve(fit, "a", NOW).lines[0]
    assert curve.get_ydata()[-1] == pytest.approx(gumbel_tail(fit, NOW).isf(1 / 200))


def test_the_tail_stays_with_the_fit(fit, heat_fit, tmp_path):
    fit.save(tmp_path / "open.nc")
    second = msp.fit_dependence(fit.margins, msp.BrownResnick(smoothness=1))
    assert {f.tail for f in (msp.load(tmp_path / "open.nc"), second, fit.with_correction())} == {
        "open"
    }
    assert "open above the 4-year level" in repr(fit)
    assert msp.return_level(fit.with_tail("gev"), 50, NOW).equals(
        msp.return_level(heat_fit, 50, NOW)
    )
    with pytest.raises(msp.InputError, match="'open' or 'gev'"):
        fit.with_tail("lower")


def test_curves_over_durations(heat):
    with quietly():
        fit = msp.fit_durations(heat, [1], "JJA", aggregate="mean", threshold=0.97).with_tail(
            "open"
        )
    level = fit.return_level(100, sites="a")["intensity"].item()
    assert level == pytest.approx(gumbel_tail(fit.fits[1], None).isf(0.01))
