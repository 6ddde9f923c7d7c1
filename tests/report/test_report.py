import base64
import errno
import os
import re
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.report.content import number
from pymc_msp.report.tables import as_csv
from tests.report.reading import Page
from validation.weather import weather

IDS = ["=1+2", "<b>bold</b>", "007", "Île-Nord", "$^$", "@home"]


@pytest.fixture(scope="module")
def written(demo_blocks, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    blocks = demo_blocks.isel(site=slice(7)).assign_coords(site=[*IDS, "<i>dry</i>"])
    wet = blocks["site"] != "<i>dry</i>"
    blocks = blocks.assign({name: blocks[name].where(wet, 0) for name in ("daily", "maxima")})
    with pytest.warns(msp.MspWarning, match="dry"):
        margins = msp.fit_margins(blocks, mu="(1 + soi | site)", bad_sites="drop")
    fit = msp.fit_dependence(margins, msp.BrownResnick(smoothness=1))
    options = {"at": {"soi": [-1, 0, 1]}, "joint": [IDS[:2]], "title": "<u>Rain</u>"}
    path = msp.write_report(fit, folder / "new" / "r.html", tables=folder, random_seed=0, **options)
    return fit, path, folder


def test_the_page_stands_alone_and_names_stay_text(written):
    page = Page(written[1])
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not {"script", "i", "u"} & set(page.tags) and "<b>bold" not in written[1].read_text(
        "utf-8"
    )
    assert all(name in page.text for name in [*IDS, "<u>Rain</u>", "<i>dry</i>"])
    assert page.tags.count("img") >= 10 and page.tags.count("svg") >= 12
    assert "all values are zero" in page.text and "Simulated data." in page.text
    assert "could not be made" not in page.text


def test_tables_hold_the_librarys_numbers_and_no_formula(written):
    fit, path, folder = written
    levels = pd.read_csv(folder / "return_levels.csv", dtype={"site": str})
    assert set(levels["site"]) == {"'=1+2", "'@home", *IDS[1:5]}
    expected = msp.return_level(fit, [10, 50, 100], {"soi": [-1, 0, 1]})
    np.testing.assert_allclose(levels["estimate"], expected.values.ravel())
    assert ((levels["lower"] < levels["estimate"]) & (levels["estimate"] < levels["upper"])).all()
    joint = pd.read_csv(folder / "joint_levels_1.csv", index_col=["event", "soi", "period"])
    both = msp.joint_return_level(fit, IDS[:2], 50, {"soi": 0}).item()
    assert joint["estimate"]["all", 0, 50] == pytest.approx(both)
    assert f"both exceed {both:.3g} mm (" in Page(path).text
    files = list(folder.glob("*.csv"))
    for file in files:
        cells = pd.read_csv(file, dtype=str, header=None).stack().dropna()
        assert not cells[cells.str.match(r"[=+@]|-\D")].size, file
    embedded = [link for link in Page(path).links if link.startswith("data:text/csv")]
    saved = {base64.b64decode(link.split(",")[1]) for link in embedded}
    assert saved == {file.read_bytes() for file in files}


def test_widespread_events_match_plain_simulation(written):
    fit, _, folder = written
    table = pd.read_csv(folder / "widespread_events.csv", index_col=0)
    xy = np.column_stack([fit.blocks["x"], fit.blocks["y"]])
    count = (fit.family.simulate(xy, 100_000, 0) > -1 / np.log(0.98)).sum(1)
    plain = [100 * (count >= k).mean() for k in table.index]
    np.testing.assert_allclose(table.iloc[:, 0], plain, rtol=0.12)


@pytest.mark.parametrize("name", ["r.html", "return_levels.csv"])
def test_a_failed_write_leaves_the_earlier_file(demo_fit, text_of, tmp_path, monkeypatch, name):
    (tmp_path / name).write_text("earlier")
    # The page is written first, then this table.
    outcomes = [OSError(errno.ENOSPC, "No space left on device")]
    if name != "r.html":
        outcomes.insert(0, None)
    monkeypatch.setattr(os, "fsync", Mock(side_effect=outcomes))
    with pytest.raises(msp.InputError, match=f"{name}: No space left"):
        text_of(demo_fit.margins, checks=False, tables=tmp_path)
    assert (tmp_path / name).read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"r.html", name}


def test_csv_cells():
    table = pd.DataFrame(
        {"+head": [" =A1", "a;=B1"], "n": [-1.5, 2]}, pd.Index(["-x", "\t"], name="i")
    )
    rows = as_csv(table).decode("utf-8-sig").splitlines()
    assert rows == ['"i","\'+head","n"', '"\'-x","\' =A1",-1.5', '"\'\t","a;=B1",2.0']


def test_numbers():
    values = [0, 84.84, 100.2, 999.7, 12345.6, -0.0464, np.nan]
    assert [*map(number, values)] == ["0", "84.8", "100", "1,000", "12,346", "−0.0464", "–"]


def test_minima_without_coordinates(demo_blocks, text_of):
    blocks = demo_blocks.isel(site=[0]).drop_vars(["x", "y"]).assign_attrs(tail="lower")
    fit = msp.fit_margins(blocks, threshold=msp.Largest(1))
    text = text_of(fit, periods=[20])
    assert f"20-year level is {number(msp.return_level(fit, 20).item())} mm (" in text
    assert "falls below" in text and "Joint risk" not in text


@pytest.mark.slow
def test_known_margins_and_pairwise_fits_say_what_is_missing(demo_fit, text_of):
    family, four = msp.BrownResnick(smoothness=1), {"site": slice(4)}
    text = text_of(msp.fit_dependence(demo_fit.frechet[four], family))
    assert "Return levels" not in text and "beyond pairs" in text
    text = text_of(msp.fit_pairwise(demo_fit.blocks[four], family, xi="1"))
    assert "tests were not run" in text and "too wide" in text
    assert "nothing here shows that the model fits" in text_of(demo_fit.margins, checks=False)


def test_a_wrong_model_and_a_short_record_are_flagged(demo_blocks, text_of):
    blocks = demo_blocks.isel(site=[0, 1], block=slice(4))
    with pytest.warns(msp.MspWarning, match="fewer than 15"):
        short = msp.fit_margins(blocks, xi="0", threshold=0.95)
    text = text_of(short, later=False)
    assert "fewer than 15 blocks" in text and "threshold could not be made" in text
    two = demo_blocks.isel(site=[0, 1])
    two = two.assign(
        {name: two[name] * xr.DataArray([1, 2], dims="site") for name in ("daily", "maxima")}
    )
    text = text_of(
        msp.fit_margins(two, mu="1", sigma="1", xi="0", threshold=msp.Largest(1)), later=False
    )
    assert "do not follow the fitted distribution: SIM0" in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"joint": ["SIM01", "SIM02"]}, "lists of two or more"),
        ({"joint": [["SIM01", "Davis"]]}, "Davis"),
        ({"at": {"nao": 1}}, "nao"),
        ({"periods": [0.5]}, "period"),
        ({"factual": {"soi": 1}}, "both factual= and counterfactual="),
        ({"factual": {"soi": [1, 2]}, "counterfactual": {"soi": 0}}, "one event and two climates"),
        ({"points": pd.DataFrame({"x": [0], "y": [0]})}, "Pooled or Spatial"),
        ({"draws": 100}, "draws must"),
        ({"tables": __file__}, "not a folder"),
    ],
)
def test_bad_input_writes_nothing(demo_fit, tmp_path, options, words):
    with pytest.raises(msp.InputError, match=words):
        msp.write_report(demo_fit, tmp_path / "r.html", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_page_opens_with_levels_verdicts_and_remedies(text_of):
    blocks = weather("flow", 0, sites=6).blocks
    with pytest.warns(msp.MspWarning):
        pages = [
            text_of(msp.fit_margins(blocks, xi="1", threshold=rule)).split("Methods")[0]
            for rule in (0.98, "auto")
        ]
    assert all("Return levels (m³/s)" in page and "100 years" in page for page in pages)
    assert re.search(r"agree with the record\? No.* What to do: Refit with threshold=", pages[0])
    assert "agree with the record? Yes" in pages[1] and "What to do" not in pages[1]
