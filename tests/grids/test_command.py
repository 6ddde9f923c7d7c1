"""`pymc-msp grid`."""

import io
import sys

import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import pymc_msp as msp
from pymc_msp import progress
from pymc_msp.cli import main
from pymc_msp.grids import cells


@pytest.fixture
def folder(rain, gmst, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain[:, -3:, :4].to_netcdf("in.nc")
    gmst.to_csv("gmst.csv")
    return tmp_path


def test_the_file_holds_what_the_library_gives(folder, rain, gmst, capsys):
    words = (
        "grid in.nc --out out/levels.nc --index gmst=gmst.csv --scaling gmst --periods 10,100 "
        "--at gmst=0,1 --factual gmst=1 --counterfactual gmst=0 --event block=2020 --save fit.nc "
        "--tail open"
    )
    assert main(words.split()) == 0
    assert "6 fitted, 6 no_data" in capsys.readouterr().out
    found = xr.load_dataset("out/levels.nc")
    fit = msp.fit_grid(rain[:, -3:, :4], covariates={"gmst": gmst}, scaling="gmst").with_tail(
        "open"
    )
    xr.testing.assert_allclose(
        found["upper"], fit.return_level([10, 100], {"gmst": [0, 1]})["upper"]
    )
    ratio = fit.attribution({"block": 2020}, {"gmst": 1}, {"gmst": 0})["probability_ratio_lower"]
    xr.testing.assert_allclose(found["probability_ratio_lower"].variable, ratio.variable)
    assert_array_equal(found["significant_gmst"], fit.significance("gmst")["significant"])
    assert found.attrs["history"] == f"pymc-msp {words}"
    xr.testing.assert_allclose(msp.GridFit.load("fit.nc").params, fit.params)


def test_a_winter_may_span_two_files(folder, days):
    daily = days(calendar="360_day")
    daily[2160:].to_netcdf("pr_a.nc")
    daily[:2160].to_netcdf("pr_b.nc")
    assert (
        main(
            [
                "grid",
                "pr_*.nc",
                "--season",
                "DJF",
                "--duration",
                "2",
                "--xi",
                "0.1",
                "--out",
                "l.nc",
                "--quiet",
            ]
        )
        == 0
    )
    wanted = msp.fit_grid(daily, "DJF", duration=2, xi=0.1).return_level([10, 50, 100])
    xr.testing.assert_equal(xr.load_dataset("l.nc")["lower"], wanted["lower"])


def test_a_terminal_gets_a_progress_bar(folder, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def at_once(items, label, **options):
        return progress.progress_bar(items, label, **options | {"delay": 0})

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(cells, "progress_bar", at_once)
    assert main(["grid", "in.nc", "--out", "levels.nc"]) == 0
    assert "Intervals:   0%|" in sys.stderr.getvalue()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("in.nc --out in.nc", "among the inputs"),
        ("in.nc --out .", "is a folder"),
        ("absent.nc --out l.nc", "absent.nc"),
        ("gmst.csv --out l.nc", "not a grid"),
        ("in.nc --out l.nc --at gmst=1", "--at names gmst"),
        ("in.nc --out l.nc --mu soi", "--index"),
        ("in.nc --out l.nc --event period=5", "needs both"),
        ("in.nc --out l.nc --borrow 2 --xi 0", "--borrow"),
        ("in.nc other.nc --out l.nc", "not one grid"),
        ("in.nc inches.nc --out l.nc", "in in (inches.nc)"),
        ("flat.nc --out l.nc", "No cell could be fitted"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(folder, rain, capsys, words, message):
    files = {"other.nc": rain, "inches.nc": rain.assign_attrs(units="in"), "flat.nc": 0 * rain}
    for name in set(files) & set(words.split()):
        files[name].to_netcdf(name)
    assert main(["grid", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (folder / "l.nc").exists()
