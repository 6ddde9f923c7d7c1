"""The notebooks as pages. `make notebooks` runs the notebooks themselves, with their claims."""

import base64
import json
import re

import pytest

import pymc_msp as msp
from manual import notebooks, pages
from manual.notebooks import SOURCES, STORED, Cell, Notebook, every_notebook


@pytest.mark.parametrize("notebook", every_notebook(), ids=lambda notebook: notebook.name)
def test_a_notebook_has_claims_and_no_outputs(notebook):
    cells = json.loads((SOURCES / f"{notebook.name}.ipynb").read_text("utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    assert notebook.cells[-1].hidden and "assert " in notebook.cells[-1].source


@pytest.mark.parametrize("name", [each.name for each in every_notebook() if each.needs])
def test_without_its_data_a_page_shows_small_stored_figures(name, tmp_path):
    notebook = Notebook.read(SOURCES / f"{name}.ipynb")
    text = json.dumps(pages.page(notebook, pages.outputs_folder(notebook, fresh=tmp_path)))
    pictures = {base64.b64decode(found) for found in re.findall(r'"image/png": "(.*?)"', text)}
    assert pictures and pictures == {path.read_bytes() for path in (STORED / name).glob("*.png")}
    assert max(map(len, pictures)) < 100_000
    assert "these outputs are stored" in text and "assert " not in text


def test_changed_code_does_not_show_old_outputs(tmp_path):
    stored = Notebook.read(SOURCES / "california.ipynb")
    changed = Notebook(stored.name, [*stored.cells, Cell(True, "1 + 1", False)], stored.needs)
    with pytest.raises(SystemExit, match="make figures"):
        pages.outputs_folder(changed, fresh=tmp_path)


def test_the_gallery_shows_every_plot():
    cells = Notebook.read(SOURCES / "gallery.ipynb").cells
    code = "\n".join(cell.source for cell in cells if cell.is_code and not cell.hidden)
    assert set(re.findall(r"plots\.(\w+)\(", code)) == set(msp.plots.__all__)


@pytest.mark.notebook
def test_a_run_keeps_what_is_shown_and_fails_on_a_false_claim(tmp_path):
    code = "import pandas as pd\nprint('a < b')\npd.Series([1, 3]).plot()\npd.DataFrame({'n': [7]})"
    cells = [Cell(False, "# Title\n[next](start.ipynb)", False), Cell(True, code, False)]
    notebook = Notebook("trial", cells, [])
    notebooks.run(notebook, tmp_path)
    text = json.dumps(pages.page(notebook, tmp_path))
    assert all(part in text for part in ("(start.ipynb)", '"a < b"', "<td>7</td>", "image/png"))
    with pytest.raises(Exception, match="AssertionError"):
        notebooks.run(Notebook("trial", [Cell(True, "assert 1 > 2", True)], []), tmp_path)
    assert notebook.outputs_in(tmp_path) is None
