import numpy as np
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.demo import demo_network


@pytest.fixture(scope="module")
def runs():
    networks = [demo_network(seed) for seed in (0, 1)]
    places = networks[0][0].isel(site=slice(4))
    members = {"member": ["r1", "r2"]}
    daily = xr.concat([places.copy(data=n[0][:, :4]) for n in networks], "member")
    soi = xr.DataArray([n[1] for n in networks], members | {"time": networks[0][1].index})
    return daily.assign_coords(members), soi


@pytest.fixture(scope="module")
def blocks(runs):
    return msp.make_blocks(runs[0], "Dec-Mar", covariates={"soi": runs[1], "height": [1, 2, 3, 4]})


def test_each_member_adds_its_own_blocks(runs, blocks):
    second = [array.sel(member="r2", drop=True) for array in runs]
    alone = msp.make_blocks(second[0], "Dec-Mar", covariates={"soi": second[1]})
    assert blocks["block"].values[[0, 50]].tolist() == ["1970 r1", "1970 r2"]
    assert blocks["height"].dims == ("site",)
    for name in alone:
        np.testing.assert_array_equal(blocks[name][50:], alone[name])


def test_a_repeated_member_halves_the_variance(runs):
    one = runs[0].isel(member=0, drop=True)
    single, double = (
        msp.fit_margins(
            msp.make_blocks(daily, "Dec-Mar"), f"(1 + {time} | site)", threshold=msp.Level(25)
        )
        for daily, time in ((one, "block"), (one.expand_dims(member=2), "year"))
    )
    np.testing.assert_allclose(double.params["mu_year"], single.params["mu_block"], rtol=1e-5)
    np.testing.assert_allclose(double.se["mu_year"], single.se["mu_block"] / np.sqrt(2), rtol=1e-4)


def test_a_formula_in_block_is_sent_to_year(blocks):
    with pytest.raises(msp.InputError, match="Use 'year'"):
        msp.fit_margins(blocks, mu="1 + block")


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
def test_saving_simulating_and_asking(blocks, tmp_path):
    margins = msp.fit_margins(blocks, mu="year + (1 + soi | site)")
    msp.fit_dependence(margins, msp.BrownResnick()).save(tmp_path / "fit.nc")
    fit = msp.load(tmp_path / "fit.nc")
    assert fit.blocks.identical(blocks)
    assert msp.simulate(fit, random_seed=1).indexes["block"].equals(blocks.indexes["block"])
    assert msp.simulate(fit, 3, daily=True, random_seed=1).sizes["time"] in (363, 364)
    found = msp.attribution(fit, None, {"block": "2003 r2"}, {"year": 2003}, {"year": 1970})
    np.testing.assert_array_equal(found["event_level"], blocks["maxima"].sel(block="2003 r2"))
    assert msp.design_level(fit, 0.1, {"year": range(2020, 2030)}).notnull().all()


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.parametrize("checks", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_report_of_an_ensemble(blocks, tmp_path, checks):
    fit = msp.fit_dependence(msp.fit_margins(blocks, mu="(1 + soi | site)"), msp.BrownResnick())
    msp.write_report(fit, tmp_path / "report.html", checks=checks)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "could not be made" not in page
    assert blocks["maxima"].isel(site=0).to_series().idxmax() in page


def test_refusals(runs):
    with pytest.raises(msp.InputError, match="lacks member r2"):
        msp.make_blocks(runs[0], "Dec-Mar", covariates={"soi": runs[1].isel(member=[0])})
    with pytest.raises(msp.InputError, match="r1 is repeated"):
        msp.make_blocks(runs[0].isel(member=[0, 0]), "Dec-Mar")
