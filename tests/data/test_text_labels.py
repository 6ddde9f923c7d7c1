"""Labels in NumPy's variable-width strings, which `xr.concat` makes from a pandas index."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.demo import demo_network

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


def answers(kind, path):
    def text(values):
        return np.array(values, dtype=kind)

    daily = demo_network(0)[0].isel(site=slice(4))
    ids, sides = text(["a", "b", "c", "d"]), text(["east", "west"] * 2)
    daily = daily.assign_coords(site=ids, side=("site", sides), name=("site", ids))
    members = daily.expand_dims("member").assign_coords(member=text(["r1"]))
    phase = xr.DataArray(text(["cold", "warm"] * 25), {"block": range(1970, 2020)})
    height = xr.DataArray([1.0, 3, 2, 5], {"site": ids})
    blocks = msp.make_blocks(daily, "Dec-Mar", covariates={"phase": phase, "height": height})
    level = msp.Level(xr.DataArray([20.0, 21, 22, 23], {"site": ids}))
    margins = msp.fit_margins(blocks, "side + phase + height", "1", "1", threshold=level)
    msp.fit_dependence(margins, msp.Smith()).save(path)
    fit = msp.load(path)
    points = xr.Dataset({"side": ("site", sides), "height": height})
    maxima = blocks["maxima"].assign_coords(site=ids, side=("site", sides))
    own = msp.fit_margins(blocks.assign_coords(site=ids, side=("site", sides)), "side", "1", "1")
    own.save(path)
    phases = {"phase": xr.DataArray(text(["cold", "warm"]), dims="case")}
    return [
        msp.return_level(fit, 50, phases),
        msp.return_level(fit, 50, {"phase": "warm"}, points=points),
        msp.joint_return_level(fit, ids[:2], 50, {"phase": "warm"}),
        msp.return_level(msp.load(path), 50),
        msp.return_level(msp.fit_margins(msp.blocks_from_maxima(maxima), "side", "1", "1"), 50),
        msp.make_blocks(members, "Dec-Mar")["maxima"],
    ]


def test_they_give_what_fixed_width_labels_give(tmp_path):
    kinds = str, np.dtypes.StringDType(na_object=np.nan)
    fixed, varying = (answers(kind, tmp_path / "fit.nc") for kind in kinds)
    for one, other in zip(fixed, varying, strict=True):
        np.testing.assert_array_equal(one, other)


def test_members_joined_along_a_pandas_index():
    daily = demo_network(0)[0].isel(site=slice(2))
    joined = xr.concat([daily, daily], pd.Index(["r1", "r2"], name="member"))
    labels = msp.make_blocks(joined, "Dec-Mar")["block"].values
    assert labels[[0, 50]].tolist() == ["1970 r1", "1970 r2"]
