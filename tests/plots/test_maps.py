import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import pymc_msp as msp
from pymc_msp.plots import geography
from pymc_msp.plots.canvas import written_units
from pymc_msp.plots.towns import towns_in


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


def points(ax):
    """East, north and value of each marker, from west to east."""
    rows = np.vstack([np.column_stack([c.get_offsets(), c.get_array()]) for c in ax.collections])
    return rows[rows[:, 0].argsort()]


def test_each_site_is_drawn_in_its_place_with_its_value(demo_fit, ax):
    assert msp.plots.coefficient_map(demo_fit, "mu_soi", ax=ax) is ax
    slope = demo_fit.params["mu_soi"].sortby("x")
    np.testing.assert_allclose(points(ax), np.column_stack([slope["x"], slope["y"], slope]))
    assert ax.figure.axes[1].get_ylabel() == "Effect of soi on μ (mm per unit)"
    assert ax.get_xlabel() == "x (km)"


def test_significant_sites_are_drawn_larger(california_fit, ax):
    msp.plots.z_score_map(california_fit, "mu_soi", ax=ax)
    negative = ax.collections[0].get_sizes()
    assert (len(negative), (negative == negative.max()).sum()) == (39, 23)


def test_return_levels_at_stations_and_on_a_grid(demo_fit, ax):
    msp.plots.return_level_map(demo_fit, 50, {"soi": 0}, ax=ax)
    np.testing.assert_allclose(
        points(ax)[:, 2], msp.return_level(demo_fit, 50, {"soi": 0}).sortby("x")
    )
    smooth = msp.fit_margins(demo_fit.blocks, mu="1 + x", sigma="1", xi="1")
    grid = xr.Dataset(coords={"x": np.arange(0, 300, 50), "y": np.arange(0, 300, 100)})
    mesh = msp.plots.return_level_map(smooth, 50, points=grid, ax=Figure().subplots()).collections[
        0
    ]
    np.testing.assert_allclose(mesh.get_array(), msp.return_level(smooth, 50, points=grid))


def test_sites_on_a_lattice_become_cells_and_masked_ones_stay_empty(ax):
    lat, lon = (a.ravel()[1:] for a in np.meshgrid(np.arange(5.0), np.arange(7.0), indexing="ij"))
    values = xr.DataArray(10 * lat + lon, {"lon": ("site", lon / 4), "lat": ("site", lat)}, "site")
    (mesh,) = msp.plots.site_map(values, ax=ax).collections
    assert isinstance(mesh, QuadMesh)
    assert mesh.get_array()[3, 2] == 32 and mesh.get_array().mask.sum() == 1


@pytest.mark.parametrize("lon", [[178, -179, 179], [359, 1, 2]])
def test_a_network_across_a_seam_stays_whole(ax, lon):
    values = xr.DataArray(
        [1, 2, 3], {"lon": ("site", lon), "lat": ("site", [-17, -18, -16])}, "site"
    )
    msp.plots.site_map(values, ax=ax)
    assert np.ptp(points(ax)[:, 0]) == 3
    assert [ax.xaxis.get_major_formatter()(v) for v in (179, 181)] == ["179°E", "179°W"]


def test_western_longitudes_are_kept_so_that_overlays_line_up(california_fit, ax):
    msp.plots.coefficient_map(california_fit, "mu_soi", ax=ax)
    np.testing.assert_allclose(points(ax)[:, 0], np.sort(california_fit.blocks["lon"]))


def test_bad_input(demo_fit, ax):
    with pytest.raises(msp.InputError, match="this fit has mu_Intercept"):
        msp.plots.coefficient_map(demo_fit, "range", ax=ax)
    with pytest.raises(msp.InputError, match="vary along soi"):
        msp.plots.return_level_map(demo_fit, 50, {"soi": [0, 1]}, ax=ax)
    with pytest.raises(msp.InputError, match="lon and lat"):
        msp.plots.site_map(xr.DataArray([1.0, 2.0]), ax=ax)


def colour_at(ax, lon, lat):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    x, y = ax.transData.transform((lon, lat)).astype(int)
    return to_hex(np.asarray(canvas.buffer_rgba())[-y, x] / 255)


@pytest.mark.parametrize(
    ("lon", "lat", "land", "water"),
    [
        ([-124, -116], [33, 41], (-117.5, 39.5), (-123, 35)),  # Nevada; the Pacific
        ([236, 244], [33, 41], (242.5, 39.5), (237, 35)),
        ([176.5, -179], [-19.5, -16], (177.9, -17.8), (180.6, -18.6)),  # Viti Levu; the Koro Sea
        ([30, 36], [-4, 2], (35.5, -3), (33, -1.2)),  # Tanzania; Lake Victoria
        ([-170, 0, 170, 90], [-60, 70, 0, 0], (10, 24), (75, -30)),  # the Sahara; the Indian Ocean
    ],
)
def test_land_and_water_are_where_an_atlas_has_them(ax, lon, lat, land, water):
    values = xr.DataArray(np.arange(len(lon)), {"lon": ("site", lon), "lat": ("site", lat)}, "site")
    msp.plots.site_map(values, ax=ax)
    assert (colour_at(ax, *land), colour_at(ax, *water)) == (geography.LAND, geography.WATER)


def test_borders_and_true_proportions(ax):
    # Four states meet at 109.045°W, 37°N, and three countries near Basel.
    for name, corner in {"states": (-109.045, 37), "countries": (7.589, 47.59)}.items():
        view = corner[0] - 1, corner[0] + 1, corner[1] - 1, corner[1] + 1
        lines = np.vstack([points for _, points in geography.shapes_in(name, view)])
        assert np.hypot(*(lines - corner).T).min() < 0.03
    values = xr.DataArray([1, 2], {"lon": ("site", [10, 12]), "lat": ("site", [59, 61])}, "site")
    msp.plots.site_map(values, ax=ax).figure.draw_without_rendering()
    east, north = np.diff(ax.transData.transform([(10, 60), (11, 61)]), axis=0)[0]
    assert east / north == pytest.approx(0.5, rel=0.01)


def test_a_plane_has_no_geography(demo_fit, ax):
    assert not msp.plots.coefficient_map(demo_fit, "mu_soi", ax=ax).artists


def test_with_draws_the_map_is_of_their_median(demo_fit, ax):
    draws = demo_fit.normal_draws(101, random_seed=0)
    msp.plots.return_level_map(demo_fit, 50, {"soi": 0}, draws, ax=ax)
    levels = msp.return_level(demo_fit, 50, {"soi": 0}, draws).sortby("x")
    np.testing.assert_allclose(points(ax)[:, 2], np.median(levels, axis=(0, 1)))


@pytest.mark.parametrize(
    ("attrs", "extreme", "reddish"),
    [
        ({"units": "degC"}, 1.0, True),
        ({"units": "K"}, 1.0, True),
        ({"units": "degC", "tail": "lower"}, 0.0, False),
        ({"units": "mm"}, 1.0, False),
    ],
)
def test_heat_is_red_and_the_extreme_end_is_dark(ax, attrs, extreme, reddish):
    coords = {"x": ("site", [0, 1]), "y": ("site", [0, 1])}
    msp.plots.site_map(xr.DataArray([1, 2], coords, "site", attrs=attrs), ax=ax)
    cmap = ax.collections[0].cmap
    red, green, blue, _ = cmap(extreme)
    assert (red > blue) == reddish and red + green + blue < sum(cmap(1 - extreme)[:3]) / 2


def test_a_narrow_grid_fills_its_axes_and_names_its_towns(ax):
    coords = {"lat": np.linspace(37, 41, 20), "lon": np.linspace(-106, -104.5, 6)}
    msp.plots.site_map(xr.DataArray(np.arange(120).reshape(20, 6), coords), ax=ax)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    assert ax.bbox.width > 0.55 * ax.figure.bbox.width
    assert sum(ax.get_xlim()[0] < tick < ax.get_xlim()[1] for tick in ax.get_xticks()) >= 2
    labels = ax.artists[-1].labels(ax, canvas.get_renderer())
    places = {text.get_text(): ax.transData.inverted().transform(at) for at, text in labels}
    np.testing.assert_allclose(places["Denver"], (-104.99, 39.74), atol=0.02)
    assert {"Colorado Springs", "Fort Collins", "Pueblo"} <= set(places)
    boxes = [text.get_window_extent(canvas.get_renderer()) for _, text in labels]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_towns_across_the_date_line():
    assert {"Suva", "Apia"} <= set(towns_in(175, 190, -22, -12).names)


def test_units_as_a_reader_writes_them():
    stored = ["degC", "m3 s-1", "m3/s", "km h-1", "mm", None]
    assert [*map(written_units, stored)] == ["°C", "m³/s", "m³/s", "km/h", "mm", ""]
