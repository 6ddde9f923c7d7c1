import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import pdist, squareform

import pymc_msp as msp
from pymc_msp.spatial.distances import Plane
from pymc_msp.spatial.pairs import select_pairs


def sites(points, names=("x", "y")):
    columns = {name: ("site", c) for name, c in zip(names, np.transpose(points), strict=True)}
    return xr.Dataset(coords={"site": [f"s{i}" for i in range(len(points))], **columns})


@pytest.mark.parametrize("centre", [(-120, 37), (180, -17), (20, 80), (0, 50)])
def test_kilometres_are_great_circles_even_across_the_date_line(centre):
    points = centre + np.random.default_rng(0).uniform(-4, 4, (12, 2))
    lon, lat = np.radians(points).T
    chords = pdist(np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    for west in (-180, 0):
        wrapped = sites(np.c_[(points[:, 0] - west) % 360 + west, points[:, 1]], ("lon", "lat"))
        km = pdist(Plane.around(wrapped).project(wrapped))
        assert km == pytest.approx(2 * 6371 * np.arcsin(chords / 2), rel=2e-3)
        assert pdist(Plane.around(wrapped, "degrees").project(wrapped)) == pytest.approx(
            pdist(points)
        )


def test_near_pairs_match_a_dense_search():
    xy = np.random.default_rng(1).uniform(0, 10, (40, 2))
    distance, plane = squareform(pdist(xy)), Plane("given")
    near = distance.argsort(1).argsort(1) <= 4
    for options, wanted in [
        ({"max_distance": 3}, distance <= 3),
        ({"neighbours": 4}, near | near.T),
        ({"neighbours": 4, "max_distance": 1.5}, (near | near.T) & (distance <= 1.5)),
        ({"weights": lambda d: (d < 2) / d}, (distance < 2) / (distance + np.eye(40))),
    ]:
        got = select_pairs(sites(xy), plane, **options).adjacency(40).toarray()
        assert got == pytest.approx(wanted * (1 - np.eye(40)))


def test_a_weight_matrix_is_matched_by_label():
    order = ["s2", "s0", "s1"]
    weights = pd.DataFrame([[0, 5, 0], [5, 0, 2], [0, 2, 0]], order, order)
    pairs = select_pairs(sites([[0, 0], [1, 0], [0, 1]]), Plane("given"), weights=weights)
    assert (pairs.first.tolist(), pairs.second.tolist(), pairs.weight.tolist()) == (
        [0, 0],
        [1, 2],
        [2, 5],
    )


def test_a_pair_at_one_place_is_left_out_by_name():
    with pytest.warns(msp.MspWarning, match="s0 and s2"):
        pairs = select_pairs(sites([[0, 0], [1, 0], [0, 0]]), Plane("given"))
    assert list(zip(pairs.first, pairs.second, strict=True)) == [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"max_distance": 1e6}, marks=pytest.mark.slow)]
)
def test_billions_of_pairs_are_refused_before_allocating(options):
    grid = sites(np.indices((250, 250)).reshape(2, -1).T)
    with pytest.raises(msp.InputError, match=r"1,953,093,750 pairs.*neighbours="):
        select_pairs(grid, Plane("given"), **options)
