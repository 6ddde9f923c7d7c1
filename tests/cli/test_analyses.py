"""The recommended analysis, storms and rivers, from the command."""

import hashlib
import json
import os
import re
import sys

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from pymc_msp.errors import warn
from pymc_msp.report.sharing import shared_out
from tests.report.reading import Page

BASE = "fit daily.csv --stations places.csv --season Dec-Mar --quiet"
FORKS = sys.platform == "linux"
# What only Python spells so: a keyword argument, a call, or a name with a dot or in backticks.
PYTHON = re.compile(r"\b[a-z_]+=[^ ]|\b[a-z]+_[a-z_]+\(|\b(fit|msp|checks|draws)\.[a-z]|`")


@pytest.fixture
def report(run, tmp_path, no_drawing):
    def made(words):
        status, out, err = run(words, "--report", tmp_path / "r.html", "--tables", tmp_path)
        assert status == 0, err
        assert not PYTHON.search(err + out.partition("Findings:")[2])
        return Page(tmp_path / "r.html").text, out

    return made


def test_the_recommended_analysis_says_what_it_chose_and_how_later_years_went(
    report, blocks, tmp_path
):
    flags = f"--recommended --family brown-resnick --no-checks --later --save {tmp_path / 'f.nc'}"
    text, _ = report(f"{BASE} {flags}")
    fit, expected = msp.load(tmp_path / "f.nc"), msp.fit_network(blocks, family=msp.BrownResnick())
    pd.testing.assert_frame_equal(fit.summary(), expected.summary())
    assert fit.tail == "open" and "one shape for all sites" in text
    later = pd.read_csv(tmp_path / "later_years.csv", index_col="period")
    assert later["expected"][10] == 4 * 25 / 10
    assert f"10-year level was passed {later['observed'][10]} times" in text.split("Details")[1]
    levels = pd.read_csv(tmp_path / "return_levels.csv").query("period == 100")["estimate"]
    predictive = pd.read_csv(tmp_path / "predictive_levels.csv").query("period == 100")["level"]
    assert (predictive.to_numpy() > levels.to_numpy()).all()


def test_the_page_ends_with_the_command_and_the_files_that_made_it(report, folder):
    text, _ = report(f"{BASE} --method margins --min-blocks 5 --no-checks")
    ending = text.split("How this report was made")[1]
    assert f"pymc-msp {BASE} --method margins" in ending and f"numpy {np.__version__}" in ending
    assert f"{hashlib.sha256((folder / 'daily.csv').read_bytes()).hexdigest()} daily.csv" in ending


def test_a_catchments_level_is_below_the_mean_of_its_gauges(report, tmp_path):
    flags = "--method margins --no-checks --draws 100 --events --catchment SIM01,SIM02"
    text, _ = report(f"{BASE} {flags} --periods 10")
    areal = pd.read_csv(tmp_path / "areal_levels.csv", index_col="quantity")["estimate"]
    own = pd.read_csv(tmp_path / "return_levels.csv")["estimate"][:2].mean()
    assert areal["level"] == pytest.approx(areal["reduction_factor"] * own, rel=0.01)
    assert areal["level"] < own and "Heffernan, J. E." in text


def test_a_matrix_of_distances_as_a_spreadsheet_saves_it(run, blocks, tmp_path):
    matrix = msp.river_distance(blocks).to_pandas().round(2)
    matrix.rename_axis(None).assign(**{"": None}).to_csv(
        tmp_path / "m.csv", sep=";", decimal=",", encoding="utf-8-sig"
    )
    flags = "--family brown-resnick --fix smoothness=0.5 --distance"
    assert run(f"{BASE} {flags}", tmp_path / "m.csv", "--save", tmp_path / "f.nc")[0] == 0
    fit = msp.fit_dependence(msp.fit_margins(blocks), msp.BrownResnick(smoothness=0.5), matrix)
    pd.testing.assert_frame_equal(msp.load(tmp_path / "f.nc").summary(), fit.summary())


def test_minima_can_have_an_open_tail(run, tmp_path):
    table = pd.DataFrame(
        {"year": range(1950, 2000), "a": -np.random.default_rng(0).gumbel(size=50)}
    )
    table.to_csv(tmp_path / "cold.csv", index=False)
    flags = "--maxima --method margins --tail lower --tail open --save"
    assert run(f"fit {tmp_path / 'cold.csv'} {flags}", tmp_path / "f.nc")[0] == 0
    fit = msp.load(tmp_path / "f.nc")
    assert (fit.tail, fit.blocks.attrs["tail"]) == ("open", "lower")


@pytest.mark.slow
def test_the_results_do_not_depend_on_the_workers(run, tmp_path, monkeypatch):
    monkeypatch.setattr("pymc_msp.cli.analysis.spare_cores", lambda: 2 if FORKS else 1)
    flags = f"{BASE} --method margins --largest 1 --xi 1 --draws 100"
    outcomes = [
        run(f"{flags} {jobs} --tables", tmp_path / n) for n, jobs in (("a", ""), ("b", "--jobs 1"))
    ]
    assert outcomes[0] == outcomes[1] and "later years" in outcomes[0][1]
    for file in (tmp_path / "a").iterdir():
        assert file.read_bytes() == (tmp_path / "b" / file.name).read_bytes()


@pytest.mark.skipif(not FORKS, reason="workers are forked on Linux only")
def test_a_workers_warnings_and_errors_reach_the_command():
    with pytest.warns(msp.MspWarning, match="from a worker"):
        assert shared_out([os.getpid, lambda: warn("from a worker")], 2, "")[0] != os.getpid()
    with pytest.raises(ZeroDivisionError):
        shared_out([os.getpid, lambda: 1 / 0], 2, "")


def test_sites_that_were_dropped_as_asked_get_no_warning(run, folder, tmp_path):
    table = pd.read_csv(folder / "maxima.csv")
    table.assign(SIM02=table["SIM02"][:10]).to_csv(tmp_path / "short.csv", index=False)
    status, _, err = run("fit --maxima --method margins --min-blocks 20", tmp_path / "short.csv")
    assert status == 0 and "SIM02 (10)" in err and "warning" not in err


@pytest.mark.slow
def test_the_kamps_flood_with_its_history_and_an_experts_view(report, shared, tmp_path):
    kamp = json.loads((shared / "data/textbook/kamp.json").read_text())
    peaks = pd.Series(kamp["peaks"], name="Zwettl").rename_axis("year")
    peaks[:"2001"].to_csv(tmp_path / "peaks.csv")
    floods = [(year, year, *bounds) for year, bounds in kamp["interval_floods"].items()]
    old = pd.DataFrame(
        [(1600, 1950, None, 300), *floods], columns=["first", "last", "lower", "upper"]
    )
    old.to_csv(tmp_path / "old.csv", index=False)
    files = f"{tmp_path / 'peaks.csv'} --history {tmp_path / 'old.csv'}"
    report(f"fit {files} --maxima --method margins --level-prior 500=480,80 --periods 100 --quiet")
    # Viglione et al. (2013). Without the prior it is 217.
    level = pd.read_csv(tmp_path / "return_levels.csv")["estimate"].item()
    assert level == pytest.approx(253, rel=0.04)
