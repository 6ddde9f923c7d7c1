import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pymc_msp as msp


def lines(plot, *arguments, **options):
    """What a plot draws, by label, after checking that it renders and names its axes."""
    ax = Figure().subplots()
    assert plot(*arguments, **options, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() and ax.get_ylabel()
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    return drawn | {bars.get_label(): bars[0].get_xydata() for bars in ax.containers}


def test_ks_test():
    table = pd.DataFrame({"p_value": [0.5, 0.001], "rejected": [False, True]})
    table.attrs["alpha"] = 0.05
    drawn = lines(msp.plots.ks_test, table)
    assert drawn["Rejected"].tolist() == [[1, 0.001]]
    np.testing.assert_allclose(drawn["False discovery rate 5%"][:, 1], [0.05 / 3, 0.1 / 3])


def test_exceedance_counts(demo_fit):
    table = msp.checks.exceedance_counts(demo_fit)
    drawn = lines(msp.plots.exceedance_counts, table)["± 2 standard errors"]
    np.testing.assert_allclose(drawn[:, 1], table["observed"] / table["expected"])


def test_extremal_coefficients(demo_fit):
    curve = lines(msp.plots.extremal_coefficients, msp.checks.extremal_coefficients(demo_fit))[
        "Fitted"
    ]
    np.testing.assert_allclose(curve[:, 1], demo_fit.family.extremal_coefficient(curve[:, 0]))
    stretched = msp.BrownResnick(smoothness=1, geometry="anisotropic", angle=0, ratio=0.3)
    result = msp.checks.extremal_coefficients(msp.fit_dependence(demo_fit.margins, stretched))
    assert "Fitted, mean of each class" in lines(msp.plots.extremal_coefficients, result)


def test_group_maxima(demo_fit):
    result = msp.checks.group_maxima(demo_fit, {"$^$": ["SIM01", "SIM02"]}, refit=False, n=39)
    result["observed"][:] = result["expected"]
    result["observed"][0, -1] = 99
    assert lines(msp.plots.group_maxima, result)["Outside both"][:, 1].tolist() == [99]


def test_stability_and_mean_excess(demo_blocks):
    scan = msp.checks.stability(demo_blocks, [0.95, 0.98])
    shape = scan.sel(parameter="xi_Intercept")
    np.testing.assert_allclose(
        lines(msp.plots.stability, scan)["Mean over sites"][:, 1], shape["network"]
    )
    drawn = lines(msp.plots.stability, scan, site="SIM02")["SIM02"]
    np.testing.assert_allclose(drawn[:, 1], shape["estimate"][:, 1])
    excess = msp.checks.mean_excess(demo_blocks)
    drawn = lines(msp.plots.mean_excess, excess, site="SIM01")["SIM01"]
    np.testing.assert_allclose(drawn.T, [excess["threshold"][:, 0], excess["mean_excess"][:, 0]])


def test_extremal_index_and_exceedances(demo_blocks):
    table = msp.checks.extremal_index(demo_blocks)
    drawn = lines(msp.plots.extremal_index, table)["Runs, 95% interval"]
    np.testing.assert_allclose(drawn[:, 1], np.sort(table["runs"]))
    drawn = lines(msp.plots.exceedances, demo_blocks, msp.Level(40), "SIM03", against="soi")
    days = demo_blocks["daily"].sel(site="SIM03").values
    np.testing.assert_allclose(drawn["Exceedances"][:, 1], days[days > 40])
    assert (drawn["Threshold"][:, 1] == 40).all()


def test_bad_input(demo_fit):
    with pytest.raises(msp.InputError, match=r"result of checks\.ks_test; got a Fit"):
        msp.plots.ks_test(demo_fit)
    with pytest.raises(msp.InputError, match="no site 'Davis'"):
        msp.plots.mean_excess(msp.checks.mean_excess(demo_fit.blocks), site="Davis")
    with pytest.raises(msp.InputError, match="against"):
        msp.plots.exceedances(demo_fit.blocks, 0.98, "SIM01", against="elevation_m")
