"""The built manual, opened as files in a real browser. `make test-browser` builds it first."""

import html
import json
import re

import pytest

import pymc_msp as msp
from manual.notebooks import every_notebook
from manual.site import SITE
from pymc_msp.models.formulas import split_formula

pytestmark = pytest.mark.browser


def prose_pages():
    pages = [p for p in sorted(SITE.rglob("*.html")) if p.parent.name not in ("api", "_static")]
    assert len(pages) > 30, "run make docs first"
    return pages


def test_no_page_has_an_error_or_spills_from_a_phones_screen(visit):
    page, complaints = visit(SITE / "index.html", 390)
    # The API's pages share two templates.
    for path in [
        *prose_pages(),
        SITE / "api/pymc_msp.Fit.html",
        SITE / "api/pymc_msp.validate.html",
    ]:
        page.goto(path.as_uri())
        assert not complaints, path
        assert page.evaluate("document.documentElement.scrollWidth") <= 390, path
        assert page.evaluate("[...document.images].every(i => !i.complete || i.naturalWidth)"), path


@pytest.mark.parametrize(
    ("words", "wanted"), [("multi-day", "durations"), ("read KNMI file", "formats")]
)
def test_search_finds_the_page_in_its_first_three_results(visit, words, wanted):
    page, complaints = visit(SITE / "search.html")
    page.goto(f"{page.url}?q={words}")
    page.wait_for_selector("text=Search finished")
    found = page.eval_on_selector_all("ul.search > li > a", "links => links.map(a => a.href)")
    assert any(f"site/{wanted}.html" in address for address in found[:3]), found[:5]
    assert not complaints


def test_code_in_tables_can_be_copied():
    checked = 0
    for path in prose_pages():
        for cell in re.findall(r"<td>(.*?)</td>", path.read_text("utf-8"), re.S):
            for code in re.findall(r"<code.*?</code>", cell, re.S):
                text = html.unescape(re.sub(r"<.*?>", "", code)).replace("\xa0", " ")
                assert "\\|" not in text and "&#" not in text, (path, text)
                assert set(re.findall(r"\bmsp\.(\w+)", text)) <= set(msp.__all__), (path, text)
                for formula in re.findall(r'\b(?:mu|sigma|xi|scaling)="([^"]*\|[^"]*)"', text):
                    split_formula(formula)
                    checked += 1
    assert checked >= 3


def test_the_gallery_leads_to_every_plot_and_each_notebook_downloads(visit):
    page, _ = visit(SITE / "examples/gallery.html")
    targets = page.eval_on_selector_all(".sd-card a", "all => all.map(a => a.hash).filter(Boolean)")
    assert len(targets) >= len(msp.plots.__all__)
    assert all(page.locator(f"section{target} img").count() for target in targets)
    for notebook in every_notebook():
        text = (SITE / f"examples/{notebook.name}.html").read_text("utf-8")
        address = re.search(r'href="(\.\./_downloads/[^"]+\.ipynb)"', text)[1]
        assert json.loads((SITE / "examples" / address).read_text("utf-8"))["cells"]


def test_the_search_stays_in_sight_at_the_end_of_a_long_menu(visit):
    page, _ = visit(SITE / "architecture.html")
    page.evaluate("window.scrollTo({top: 900, behavior: 'instant'})")
    assert 0 <= page.locator(".bd-sidebar-primary .search-button-field").bounding_box()["y"] < 300


def test_formulas_are_typeset_and_code_has_a_copy_button(visit):
    page, _ = visit(SITE / "posterior.html")
    assert page.locator("math").count() > 3 and "$$" not in page.inner_text("article")
    page.goto((SITE / "index.html").as_uri())
    assert page.locator("button.copybtn").count()
