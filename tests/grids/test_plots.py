"""What `grid_map` draws, and where."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import pymc_msp as msp


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit(rain, gmst):
    return msp.fit_grid(rain, covariates={"gmst": gmst}, scaling="gmst")


def test_levels_are_labelled_with_their_period_and_units(fit, ax):
    levels = fit.return_level([10, 100], {"gmst": 1}, coverage=None)
    assert msp.plots.grid_map(levels.sel(period=100), ax=ax) is ax
    assert ax.figure.axes[1].get_ylabel() == "100-year level of precipitation (mm)"
    assert ax.collections[0].get_array()[4, 5] == levels["estimate"][1, 4, 5]
    for result, name, words in [
        (levels, None, "vary along period"),
        (levels, "upper", "no 'upper'"),
        (levels.isel(period=0, lat=0), None, "needs a grid"),
        (fit, None, "takes a result"),
    ]:
        with pytest.raises(msp.InputError, match=words):
            msp.plots.grid_map(result, name, ax=ax)


def test_ratios_are_centred_on_one_and_significant_cells_are_dotted(fit, ax):
    found = fit.attribution({"period": 50}, {"gmst": 1}, {"gmst": 0}, coverage=None)
    found["probability_ratio"][0, 0] = np.inf
    marks = fit.significance("gmst", rate=0.2)
    mesh = msp.plots.grid_map(found, significance=marks, ax=ax).collections[0]
    assert isinstance(mesh.norm, LogNorm) and mesh.norm(1.0) == pytest.approx(0.5)
    assert mesh.get_array()[0, 0] == mesh.norm.vmax
    rows, columns = np.nonzero(marks["significant"].values)
    assert len(rows)
    assert_allclose(ax.lines[0].get_data(), [marks["lon"][columns], marks["lat"][rows]])
    keys = [text.get_text() for text in ax.get_legend().texts]
    assert keys == ["Significant (false discovery rate 20%)", "Below 1"]


def test_a_region_across_greenwich_is_whole_and_a_failed_cell_is_crossed(rain, ax):
    grid = rain[:, :2].assign_coords(lon=(rain["lon"] - 5) % 360).sortby("lon").copy()
    grid[:, 0, 0] = 1
    with pytest.warns(msp.MspWarning):
        levels = msp.fit_grid(grid.rename(lon="longitude")).return_level(10, coverage=None)
    edges = msp.plots.grid_map(levels, ax=ax).collections[0].get_coordinates()[0, :, 0]
    assert_allclose(np.diff(edges), 0.5)
    assert_array_equal(ax.lines[0].get_xdata() % 360, [0.25])
