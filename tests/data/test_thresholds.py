import numpy as np
import pytest

import pymc_msp as msp
from pymc_msp.data.exceedances import select_exceedances


@pytest.fixture(scope="module")
def blocks():
    blocks = msp.demo_blocks().isel(site=slice(3), block=slice(6)).copy(deep=True)
    blocks["daily"][0, 0, :5] = np.nan
    blocks["observed_days"][0, 0] -= 5
    return blocks


@pytest.mark.parametrize(("per", "dims"), [("site", ["block", "day"]), ("block", ["day"])])
def test_quantiles_are_numpys(blocks, per, dims):
    data = select_exceedances(blocks, msp.Quantile(0.95, per))
    level = blocks["daily"].quantile(0.95, dims)
    assert data.level == pytest.approx(np.broadcast_to(level, (6, 3)))
    assert data.count.tolist() == (blocks["daily"] > level).sum("day").values.tolist()
    assert data.exposure[0].tolist() == [116 / 121, 1, 1]


def test_levels_match_by_label_and_exceedance_is_strict(blocks):
    top = blocks["maxima"].max("block").to_series()
    assert not select_exceedances(blocks, msp.Level(top[::-1])).count.any()
    assert select_exceedances(blocks, msp.Level(dict(top - 0.01))).values.sum() == pytest.approx(
        top.sum()
    )


def test_largest_keeps_r_values_and_stops_at_the_last(blocks):
    data = select_exceedances(blocks, msp.Largest(3))
    wanted = np.sort(np.nan_to_num(blocks["daily"].values))[..., :-4:-1]
    assert np.sort(data.values.reshape(6, 3, 3))[..., ::-1].tolist() == wanted.tolist()
    assert data.level.tolist() == wanted[..., -1].tolist()


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda: msp.Quantile(98), "Level"),
        (lambda: msp.Quantile(0.9, per="year"), "per must be"),
        (lambda: msp.Largest(0), "1 or more"),
        (lambda: msp.Largest(120), "smaller r"),
        (lambda: msp.Level({"SIM01": 30}), "no value for sites SIM02, SIM03"),
        (lambda: msp.Level([1, 2]), "one for each site"),
    ],
)
def test_bad_rules_are_named(blocks, rule, message):
    with pytest.raises(msp.InputError, match=message):
        select_exceedances(blocks, rule())
