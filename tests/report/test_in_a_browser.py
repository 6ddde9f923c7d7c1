"""The report on a screen, on a phone and on paper."""

import io
import re

import pandas as pd
import pytest

import pymc_msp as msp

pytestmark = [pytest.mark.browser, pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")]

PERIODS = [2, 5, 10, 20, 50, 100, 200, 500]
NAMES = ["BIG SUR STATION NEAR THE RIVER'S MOUTH", "Llanfairpwllgwyngyllgogerychwyrndrobwll"]
OPEN_ALL = "document.querySelectorAll('details').forEach(part => part.open = true)"
# Each cell's text, where it lies, where its row's name does, and the size of its smallest letters.
CELLS = """[...document.querySelectorAll('tbody tr')].flatMap(row => [...row.cells].map(cell => {
    const range = document.createRange();
    range.selectNodeContents(cell);
    const box = range.getBoundingClientRect(), frame = cell.closest('.scroll');
    return {
        text: cell.innerText, left: box.left, right: box.right,
        edge: frame.getBoundingClientRect().right, height: row.getBoundingClientRect().height,
        size: parseFloat(getComputedStyle(cell.querySelector('small') || cell).fontSize),
    };
}))"""


@pytest.fixture(scope="module")
def report(demo_blocks, tmp_path_factory):
    """The widest tables that users ask for: eight periods, long names and five digits."""
    blocks, folder = demo_blocks.isel(site=slice(8)), tmp_path_factory.mktemp("browser")
    blocks = blocks.assign({name: blocks[name] * 300 for name in ("daily", "maxima")})
    blocks = blocks.assign_coords(
        name=("site", [*NAMES, *(f"Gauge {k}" for k in range(6))]),
        lon=-122 + blocks["x"] / 90,
        lat=37 + blocks["y"] / 111,
    ).drop_vars(["x", "y"])
    margins = msp.fit_margins(blocks, mu="(1 + soi | site)", threshold="auto")
    search = msp.search_dependence(margins, [msp.BrownResnick(), msp.Inverted(msp.BrownResnick())])
    climates = {"factual": {"soi": -1}, "counterfactual": {"soi": 1}, "at": {"soi": [-1, 0, 1]}}
    options = {"periods": PERIODS, "search": search, "tables": folder, "random_seed": 0}
    return msp.write_report(search.best, folder / "r.html", **options, **climates)


def test_it_opens_without_complaint_and_needs_nothing_else(report, visit, tmp_path):
    page, complaints = visit(report)
    assert not complaints
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    # The page's own policy refuses any file beside it, and the console shows that.
    spoiled = tmp_path / "spoiled.html"
    text = report.read_text("utf-8").replace("<main>", '<main><img src="absent.png">')
    spoiled.write_text(text, "utf-8")
    assert visit(spoiled)[1]


@pytest.mark.parametrize(("width", "height"), [(1280, 800), (390, 844)])
def test_the_first_screen_has_the_first_result_and_a_map(report, visit, width, height):
    page, _ = visit(report, width, height)
    assert page.locator(".answer h2").first.inner_text() == "Attribution"
    box = page.locator("img").first.bounding_box()
    assert box["width"] > 340 and box["y"] + box["height"] / 2 < height


@pytest.mark.parametrize("width", [390, 768])
def test_every_cell_can_be_read_beside_its_name_on_a_small_screen(report, visit, width):
    page, _ = visit(report, width, 844)
    page.evaluate(OPEN_ALL)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    cells = pd.DataFrame(page.evaluate(CELLS)).query("text != ''")
    assert len(cells) > 400
    assert cells.query("left < 0 or right > edge + 1 or size < 12 or height > 422").empty


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_no_table_is_cut_on_paper(report, visit, paper):
    from pypdf import PdfReader

    page, _ = visit(report)
    sheets = PdfReader(io.BytesIO(page.pdf(format=paper))).pages
    printed = "".join("".join(sheet.extract_text() for sheet in sheets).split())
    page.evaluate(OPEN_ALL)
    rows = page.evaluate("[...document.querySelectorAll('tbody tr')].map(row => row.innerText)")
    # Chromium leaves out of a PDF what lies beyond the sheet, and so would cut a row's end.
    figures = [
        "".join(row.split("\t", 1)[-1].split())
        for row in rows
        if not re.search("[a-su-z]{3}", row.split("\t", 1)[-1])
    ]
    assert len(figures) > 50 and [row for row in figures if row not in printed] == []
    levels = pd.read_csv(report.parent / "return_levels.csv").query("soi == 0")
    assert len(levels) == 8 * len(PERIODS)
    for row in levels.itertuples():
        assert f"{row.estimate:,.0f}({row.lower:,.0f}to{row.upper:,.0f})" in printed

    # Nor does it shrink the page to make room: at the sheet's width, nothing overflows.
    page.emulate_media(media="print")
    inches = float(sheets[0].mediabox.width) / 72 - 28 / 25.4
    page.set_viewport_size({"width": int(96 * inches), "height": 1000})
    assert page.evaluate("document.documentElement.scrollWidth") <= 96 * inches
    assert pd.DataFrame(page.evaluate(CELLS)).query("right > edge + 1").empty


def test_a_station_is_found_from_the_map_and_from_the_table(report, visit):
    page, _ = visit(report)
    entries = page.locator(".entry:visible")
    assert entries.count() == 0
    page.locator(".pinned a[title='Gauge 3']").first.click()
    assert entries.count() == 1 and entries.locator("svg").count() == 2
    assert "Gauge 3" in page.locator(".station[open] summary").inner_text()
    record = pd.read_csv(report.parent / "records.csv").query("site == 'SIM06'")["value"].max()
    assert f"The record is {record:,.0f} mm" in entries.inner_text()
    page.locator("section table a", has_text="Gauge 5").first.click()
    assert entries.count() == 2


def test_a_table_is_saved_from_the_page(report, visit):
    page, _ = visit(report)
    with page.expect_download() as saving:
        page.get_by_text("Save return_levels.csv").click()
    assert saving.value.path().read_bytes() == (report.parent / "return_levels.csv").read_bytes()
