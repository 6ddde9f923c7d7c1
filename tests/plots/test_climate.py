import numpy as np
import pytest
from matplotlib.figure import Figure

import pymc_msp as msp
from pymc_msp.demo import demo_network


@pytest.fixture
def ax():
    return Figure().subplots()


def test_attribution_shows_medians_and_marks_open_intervals(demo_fit, ax):
    draws = demo_fit.normal_draws(200, random_seed=1)
    found = msp.attribution(demo_fit, ["SIM01", "SIM02"], 70, {"soi": -1}, {"soi": 0}, draws)
    found["probability_ratio"][0, :20, 1] = np.inf
    msp.plots.attribution(found, ax=ax).figure.draw_without_rendering()
    marks = {line.get_marker(): line for line in ax.lines}
    np.testing.assert_allclose(
        marks["o"].get_xdata(), found["probability_ratio"].median(["chain", "draw"])
    )
    assert marks[">"].get_ydata().tolist() == [1]


def test_a_joint_event_is_one_row(demo_fit, ax):
    found = msp.attribution(demo_fit, ["SIM01", "SIM02"], 70, {"soi": -1}, {"soi": 0}, extent="all")
    msp.plots.attribution(found, "intensity_change", ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["all 2 sites"]
    assert ax.get_xlabel() == "Change in intensity (mm)"
    with pytest.raises(msp.InputError, match="quantity must be"):
        msp.plots.attribution(found, "ratio", ax=ax)


def test_design_curve(demo_fit, ax):
    levels = msp.design_level(demo_fit, [0.5, 0.1], {"block": range(30), "soi": 0})
    msp.plots.design_curve(levels, "SIM02", ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [[10, 50], levels[::-1, 1]])
    with pytest.raises(msp.InputError, match="site="):
        msp.plots.design_curve(levels, ax=ax)


def test_duration_curves(ax):
    fit = msp.fit_durations(demo_network()[0][:, :2], [1, 3], "Dec-Mar")
    curves = fit.return_level([2, 20], draws=fit.normal_draws(100, random_seed=1))
    msp.plots.duration_curves(curves, "SIM02", ax=ax).figure.draw_without_rendering()
    expected = curves["intensity"].sel(site="SIM02", period=20).median(["chain", "draw"])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Duration (days)", "Intensity (mm/day)")
