import numpy as np
import pytest
from matplotlib.figure import Figure

import pymc_msp as msp

AT, PAIR = {"soi": -1}, ["SIM01", "SIM02"]


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_curve_band_and_moved_maxima(demo_fit, ax):
    draws = demo_fit.normal_draws(100, random_seed=1)
    assert msp.plots.return_level_curve(demo_fit, "SIM01", AT, draws, ax=ax) is ax
    curve = lines(ax)["Median, soi = -1"]
    ends = msp.interval(msp.return_level(demo_fit, curve.get_xdata(), AT, draws, sites="SIM01"))
    np.testing.assert_allclose(curve.get_ydata(), ends["median"].squeeze())
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        ends["upper"].max()
    )
    slope = demo_fit.params["mu_soi"].sel(site="SIM01")
    moved = demo_fit.blocks["maxima"].sel(site="SIM01") + slope * (-1 - demo_fit.blocks["soi"])
    dots = lines(ax)["Observed, moved to this scenario"]
    np.testing.assert_allclose(dots.get_ydata(), np.sort(moved)[::-1])
    assert dots.get_xdata()[0] == pytest.approx(50.12 / 0.56)
    assert ax.get_ylabel() == "Return level (mm)"


def test_joint_curves_differ_in_style_and_show_the_lesser_maximum(demo_fit, ax):
    msp.plots.return_level_curve(demo_fit, PAIR, {"soi": [-1, 1]}, ax=ax)
    drawn = lines(ax)
    assert len({drawn[f"Estimate, soi = {v}"].get_linestyle() for v in (-1, 1)}) == 2
    lesser = demo_fit.blocks["maxima"].sel(site=PAIR).min("site")
    np.testing.assert_array_equal(drawn["Observed"].get_ydata(), np.sort(lesser)[::-1])


def test_minima_fall_with_the_period(demo_blocks, ax):
    blocks = msp.blocks_from_maxima(-demo_blocks["maxima"], tail="lower")
    fit = msp.fit_margins(blocks, threshold=msp.Largest(1), xi="1")
    msp.plots.return_level_curve(fit, "SIM01", ax=ax)
    assert (np.diff(lines(ax)["Estimate"].get_ydata()) < 0).all()
    assert lines(ax)["Observed"].get_ydata()[0] == -demo_blocks["maxima"].sel(site="SIM01").max()


def test_contours_put_the_first_site_across_and_a_second_set_in_dashes(demo_fit, ax):
    regions = msp.return_level_contours(demo_fit, ["SIM01", "SIM16"], 50, AT, random_seed=1)
    assert msp.plots.return_level_contours(regions, coverage=[0.5], ax=ax) is ax
    x, y = ax.collections[0].get_paths()[0].vertices[0]
    assert regions.interp(first=x, second=y) == pytest.approx(0.5, abs=0.01)
    assert ax.get_xlabel() == "Highest in 50 years at SIM01 (mm)"
    msp.plots.return_level_contours(regions, ax=ax)
    assert ax.collections[0].get_linestyle()[0] != ax.collections[1].get_linestyle()[0]


@pytest.mark.filterwarnings("ignore:Monte Carlo noise")
def test_count_beside_independence_names_its_noise(demo_fit, ax):
    draws = demo_fit.normal_draws(20, random_seed=1)
    counts = msp.exceedance_count(demo_fit, 50, draws=draws, simulations=100, random_seed=1)
    assert msp.plots.sites_exceeding(counts, ax=ax) is ax
    drawn = lines(ax)
    np.testing.assert_allclose(drawn["Fitted dependence"].get_ydata(), counts[0].median("draw"))
    alone = drawn["If sites were independent"].get_ydata()
    assert alone[0] == pytest.approx(1 - 0.98**16) and alone[-1] == pytest.approx(0.02**16, abs=0)
    assert "Monte Carlo" in ax.collections[0].get_label()
    ax.clear()
    msp.plots.sites_exceeding(msp.exceedance_count(demo_fit, 10, sites=PAIR, at_least=False), ax=ax)
    np.testing.assert_allclose(
        lines(ax)["If sites were independent"].get_ydata(), [0.81, 0.18, 0.01]
    )


def test_ranking_shows_failures(demo_fit, ax):
    families = [msp.Smith(), msp.Schlather(geometry="climate"), msp.BrownResnick(smoothness=1)]
    with pytest.warns(msp.MspWarning, match="1 of 3"):
        search = msp.search_dependence(demo_fit.frechet.drop_vars("elevation_m"), families)
    assert msp.plots.search_ranking(search, ax=ax) is ax
    assert (
        ax.get_yticklabels()[0].get_text() == "BrownResnick(smoothness=1)" and ax.yaxis_inverted()
    )
    gap = f"{search.table['delta'].iloc[1]:,.1f}"
    assert [text.get_text() for text in ax.texts] == ["0.0", gap, "not fitted"]


def test_refusals(demo_fit, ax):
    counts = msp.exceedance_count(demo_fit, [10, 50], sites=PAIR)
    for plot, result, message in (
        (msp.plots.sites_exceeding, counts, "one value of period"),
        (msp.plots.return_level_contours, counts, "result of return_level_contours"),
        (msp.plots.search_ranking, demo_fit, "result of search_dependence"),
    ):
        with pytest.raises(msp.InputError, match=message):
            plot(result, ax=ax)


def test_stations_go_by_their_names_where_those_differ(demo_blocks):
    names = ["Napa", "Davis", "Twin", "Twin", *[""] * 12]
    margins = msp.fit_margins(demo_blocks.assign_coords(name=("site", names)))
    fit, pair = msp.fit_dependence(margins, msp.Smith()), ["SIM01", "SIM03"]
    first, second, third = Figure().subplots(3)
    assert msp.plots.return_level_curve(fit, pair, ax=first).get_title("left") == "Napa and SIM03"
    msp.plots.return_level_contours(msp.return_level_contours(fit, pair, 50), ax=second)
    assert "at Napa" in second.get_xlabel() and "at SIM03" in second.get_ylabel()
    assert msp.plots.exceedances(fit.blocks, 0.98, "SIM02", ax=third).get_title() == "Davis"
