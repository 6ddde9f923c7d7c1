"""Distances along a river and from any matrix, from the table to a saved fit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

import pymc_msp as msp
from pymc_msp.spatial.definite import highest_power
from pymc_msp.spatial.distances import EARTH_RADIUS_KM
from pymc_msp.spatial.metrics import metric_for
from pymc_msp.spatial.pairs import select_pairs

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")

FORK = pd.DataFrame(
    {
        "station": ["mouth", "west", "east", "spring"],
        "x": [0, -3, 3, 3],
        "y": [0, 4, 4, 6],
        "downstream": [None, "mouth", "mouth", "east"],
        "area_km2": [100, 25, 64, 16],
    }
)


def random_river(seed, size=14):
    rng = np.random.default_rng(seed)
    below = [-1, *(rng.integers(k) for k in range(1, size))]
    area = rng.uniform(50, 150, size)
    for k in range(size - 1, 0, -1):
        area[below[k]] += area[k]
    names = [f"g{k}" for k in range(size)]
    table = pd.DataFrame(rng.uniform(0, 100, (size, 2)), names, ["x", "y"])
    return table.assign(downstream=[names[k] if k >= 0 else "" for k in below], area=area)


def frechet(family, distance, blocks=200):
    z = family.simulate(distance, blocks, random_seed=1)
    return xr.DataArray(z, {"site": distance["site"].values}, ("block", "site"))


@pytest.fixture(scope="module")
def river():
    return msp.river_distance(random_river(1))


@pytest.fixture(scope="module")
def straight(demo_blocks):
    xy = np.column_stack([demo_blocks["x"], demo_blocks["y"]])
    return pd.DataFrame(cdist(xy, xy), demo_blocks["site"].values, demo_blocks["site"].values)


def test_a_fork_by_hand():
    found = msp.river_distance(FORK)
    assert found.values.tolist() == [[0, 5, 5, 7], [5, 0, 10, 12], [5, 10, 0, 2], [7, 12, 2, 0]]
    assert found["connected"].loc["spring"].values.tolist() == [True, False, True, True]
    channels = msp.river_distance(FORK.assign(km=[np.nan, 8, 6, 3]), length="km")
    assert channels.loc["west", "spring"] == 17


@given(st.integers(0, 1000))
def test_distances_are_shortest_paths_and_a_variogram(seed):
    table = random_river(seed).sample(frac=1, random_state=seed)
    joined = table["downstream"].to_numpy(str)[:, None] == table.index.to_numpy(str)
    reaches = cdist(table[["x", "y"]], table[["x", "y"]]) * joined
    found = msp.river_distance(table)
    np.testing.assert_allclose(found, shortest_path(reaches, directed=False))
    passes = np.isfinite(shortest_path(reaches))
    np.testing.assert_array_equal(found["connected"], passes | passes.T)
    assert highest_power(found.values) >= 1


def test_separate_rivers_are_joined_at_their_outlets():
    found = msp.river_distance(FORK.assign(downstream=[None, "mouth", None, "east"]))
    assert found.loc["west", "spring"] == 12 and not found["connected"].loc["mouth", "east"]


def test_numeric_ids_match_from_a_frame_and_a_file(save):
    table = FORK.assign(station=[10, 11, 12, 13], downstream=[np.nan, 10, 10, 12])
    text = "ID;X;Y;Downstream\n010;0;0;NA\n011;-3;4;010\n012;3;4;010\n013;3;6;012\n"
    for stations in (
        table,
        table.set_index("station"),
        save(table.to_csv(index=False)),
        save(text, "b.csv"),
    ):
        np.testing.assert_array_equal(msp.river_distance(stations), msp.river_distance(FORK))


@pytest.mark.parametrize(
    ("downstream", "words"),
    [
        (["spring", "mouth", "mouth", "east"], "circle: mouth → spring → east → mouth"),
        ([None, "west", "mouth", "east"], "circle: west → west"),
        ([None, "muoth", "mouth", "east"], "west flows to muoth"),
    ],
)
def test_impossible_rivers_are_refused_by_name(downstream, words):
    with pytest.raises(msp.InputError, match=words):
        msp.river_distance(FORK.assign(downstream=downstream))


def test_areas_that_do_not_nest_are_raised_and_named():
    with pytest.warns(msp.MspWarning, match="catchments of mouth are smaller"):
        found = msp.river_distance(FORK.assign(area_km2=[50, 25, 64, 16]))
    assert found["area"][0] == pytest.approx(89, rel=0.002)


def test_a_matrix_of_straight_lines_gives_the_same_fit(demo_fit, straight):
    family, options = msp.GeometricGaussian("exponential", variance=9), {"neighbours": 4}
    plain = msp.fit_dependence(demo_fit.margins, family, **options)
    for matrix in (straight.iloc[::-1], straight.to_numpy(), xr.DataArray(straight)):
        fit = msp.fit_dependence(demo_fit.margins, family, matrix, **options)
        pd.testing.assert_frame_equal(fit.summary(), plain.summary(), rtol=1e-6)
    sites = ["SIM03", "SIM01", "SIM09"]
    for ask in (
        lambda f: msp.joint_return_level(f, sites[:2], 50),
        lambda f: msp.concurrence_probability(f, "SIM02"),
        lambda f: msp.simulate(f, 5, {"soi": 0}, sites=sites, given={"SIM02": 90}, random_seed=1),
        lambda f: msp.checks.extremal_coefficients(f)["bin_z"],
    ):
        np.testing.assert_allclose(ask(fit), ask(plain), rtol=1e-4)
    with pytest.raises(msp.InputError, match="not this fit's"):
        msp.concurrence_probability(fit, "SIM01", draws=plain.normal_draws(5))


def test_pairs_from_a_matrix_are_those_from_the_map(demo_blocks, straight):
    metrics = metric_for(demo_blocks), metric_for(demo_blocks, straight)
    for options in ({"max_distance": 90}, {"max_distance": 90, "neighbours": 2}):
        one, two = (select_pairs(demo_blocks, metric, **options) for metric in metrics)
        np.testing.assert_array_equal([one.first, one.second], [two.first, two.second])


def test_bad_matrices_are_refused_by_name(demo_fit, straight):
    def changed(value, back=None):
        matrix = straight.copy()
        matrix.iloc[0, 1], matrix.iloc[1, 0] = value, value if back is None else back
        return matrix

    for matrix, words in (
        (changed(5000), "no valid process: SIM01 to SIM02 is 5000, but only"),
        (changed(np.nan), "nan from SIM01 to SIM02"),
        (changed(-1), "not negative"),
        (changed(1, 2), "symmetric"),
        (straight + 1, "from itself"),
        (straight.iloc[1:, 1:], "no row for SIM01"),
        (straight.reset_index(), "index_col=0"),
        (straight.rename(columns={"SIM01": "A"}), "differ in A, SIM01"),
        (straight.to_numpy()[1:, 1:], "no labels"),
        ([1, 2], "or a matrix"),
    ):
        with pytest.raises(msp.InputError, match=words):
            msp.fit_dependence(demo_fit.margins, msp.BrownResnick(), matrix)


def test_the_power_that_a_refusal_offers_is_accepted(demo_fit, straight):
    with pytest.raises(msp.InputError, match=r"distance \*\* 0.66"):
        msp.fit_dependence(demo_fit.margins, msp.BrownResnick(), straight**3)
    assert msp.fit_dependence(demo_fit.margins, msp.BrownResnick(), (straight**3) ** 0.66).converged


def test_great_circles_in_a_region_allow_every_family():
    lon, lat = np.radians(np.random.default_rng(0).uniform([8, 46], [13, 50], (30, 2))).T
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    arcs = 2 * EARTH_RADIUS_KM * np.arcsin(cdist(unit, unit) / 2)
    assert highest_power(arcs) == 2
    names = [f"s{k}" for k in range(30)]
    assert (msp.Smith(cov=1e4).simulate(pd.DataFrame(arcs, names, names), 3, 1) > 0).all()


def test_families_that_a_river_does_not_allow_are_refused(river):
    z = frechet(msp.BrownResnick(range=100, smoothness=1), river, 30)
    for family, distance, words in (
        (msp.Smith(), river, "Smith.* gives no valid process"),
        (msp.Inverted(msp.Schlather("gaussian")), river, "no valid process"),
        (msp.BrownResnick(smoothness=1.9), river, "no valid process"),
        (msp.BrownResnick(geometry="anisotropic"), river, "needs directions"),
        (msp.BrownResnick(geometry="river"), river.to_pandas(), "without converting"),
        (msp.BrownResnick(geometry="catchment"), river.drop_vars("area"), "areas"),
    ):
        with pytest.raises(msp.InputError, match=words):
            msp.fit_dependence(z, family, distance)


def test_a_free_smoothness_stops_where_the_process_would_cease_to_exist():
    # Three equal arms from one point: d**p is a variogram up to 2**p = 3.
    star = pd.DataFrame(2 - 2 * np.eye(4), list("oabc"), list("oabc"))
    star.iloc[0, 1:] = star.iloc[1:, 0] = 1
    assert highest_power(star.to_numpy()) == np.floor(100 * np.log2(3)) / 100
    # Fields in which the centre is closer to each arm than any process allows at this range.
    z = msp.BrownResnick(range=2, smoothness=1).simulate([[0, 0], [1, 0]], 900, 1)
    record = np.full((900, 4), np.nan)
    for k in range(3):
        record[k::6, [0, k + 1]] = z[k::6]
        record[k + 3 :: 6, 1:] = msp.Smith(cov=1e-3).simulate(np.eye(3)[:, :2], 150, k)
    fit = msp.fit_dependence(
        xr.DataArray(record, {"site": list("oabc")}, ("block", "site")), msp.BrownResnick(), star
    )
    assert fit.family.smoothness == 1.58 and "came to its bound, 1.58" in " ".join(fit.notes)
    assert np.isfinite(msp.simulate(fit, 5)).all()


@pytest.mark.parametrize(("geometry", "squared"), [("river", 36 + 2 * 10), ("catchment", 36 + 4)])
def test_the_two_parts_by_hand(geometry, squared):
    family = msp.BrownResnick(range=5, smoothness=2, geometry=geometry, river_weight=2)
    a = family.field(msp.river_distance(FORK)).parameter
    assert a[1, 2] ** 2 == pytest.approx(2 * squared / 25)
    along = 2 * 2 if geometry == "river" else 4 * (1 - np.sqrt(16 / 64))
    assert a[2, 3] ** 2 == pytest.approx(2 * (4 + along) / 25)


@pytest.mark.parametrize("geometry", ["river", "catchment"])
def test_both_parts_are_recovered_and_saved(river, geometry, tmp_path):
    truth = {"range": 120.0, "river_weight": 60.0}
    z = frechet(msp.BrownResnick(smoothness=1.5, geometry=geometry, **truth), river)
    # The matrix is turned and shuffled, and has two places with no record.
    shuffled = river.isel(site=slice(None, None, -1)).transpose()
    fit = msp.fit_dependence(z[:, 2:], msp.BrownResnick(geometry=geometry), shuffled)
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3 * fit.se[name] < 2 * value
    fit.save(tmp_path / "fit.nc")
    loaded = msp.load(tmp_path / "fit.nc")
    assert msp.simulate(loaded, 3, random_seed=1).equals(msp.simulate(fit, 3, random_seed=1))
    found = msp.concurrence_probability(
        loaded, "g2", points=pd.DataFrame(index=["g0"], data={"x": [0]})
    )
    assert 0 < found.item() < 1
    with pytest.raises(msp.InputError, match="no row for town"):
        msp.concurrence_probability(fit, "g2", points=pd.DataFrame({"x": [0]}, ["town"]))


def test_the_search_tries_what_is_valid_and_finds_the_truth(river):
    truth = msp.GeometricGaussian(range=600, variance=9, geometry="catchment", river_weight=90)
    search = msp.search_dependence(frechet(truth, river, 80), distance=river, progressbar=False)
    assert search.table["geometry"].value_counts().to_dict() == {
        "river": 8,
        "catchment": 8,
        "isotropic": 2,
    }
    assert search.best.family.geometry == "catchment"


@pytest.mark.slow
def test_on_the_danube_the_river_beats_straight_lines_and_fits_both_kinds_of_pair(shared):
    folder = shared / "data" / "danube"
    daily = msp.read_daily(folder / "daily.csv.gz", stations=folder / "stations.csv")
    margins = msp.fit_margins(msp.make_blocks(daily, "JJA", (1960, 2010)), threshold=msp.Largest(1))
    river, part = msp.river_distance(daily), msp.BrownResnick(geometry="catchment")
    fits = [
        msp.fit_dependence(margins, family, distance)
        for family, distance in (
            (msp.MaxMixture(part, msp.Inverted(part)), river),
            (part, river),
            (msp.BrownResnick(), river),
            (msp.BrownResnick(), None),
        )
    ]
    assert (np.diff([fit.clic for fit in fits]) > 100).all()
    best, worst = (msp.checks.extremal_coefficients(f, bins=2, distance=river) for f in fits[::3])
    assert best["bin_connected"].values.tolist() == [True, False]
    np.testing.assert_allclose(best["bin_fitted"], best["bin_estimate"], atol=0.03)
    assert (abs(best["bin_fitted"] - best["bin_estimate"]) < best["bin_se"]).all()
    assert worst["bin_fitted"][0] - worst["bin_estimate"][0] > 4 * worst["bin_se"][0]
    check = msp.checks.joint_exceedances(fits[-1], n=99, random_seed=1)
    assert check["rejected"] and "extremal coefficient is" in check.attrs["verdict"]
