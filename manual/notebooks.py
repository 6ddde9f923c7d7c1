"""Run a notebook and keep what it shows: `python -m manual.notebooks NAME`.

Notebooks are committed without outputs. A run leaves its outputs in build/outputs/NAME, and
`make figures` copies those that need real records to examples/notebooks/stored.
"""

import argparse
import base64
import hashlib
import io
import json
import os
import re
import shutil
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ROOT / "examples" / "notebooks"
FRESH, STORED = ROOT / "build" / "outputs", SOURCES / "stored"
_COLOURS = 128
# A warning's usual form names a temporary file, and other libraries' are not the reader's concern.
_PLAIN_WARNINGS = """
import warnings

def _show(message, category, *_):
    if category.__name__ == "MspWarning":
        print("Warning:", message)

warnings.showwarning = _show
"""

Json = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """A cell tagged "claims" asserts what the text says. It is run, but not shown."""

    is_code: bool
    source: str
    hidden: bool

    @property
    def key(self) -> str:
        """Outputs are filed under this, so that a changed cell cannot show old ones."""
        return hashlib.sha256(self.source.encode()).hexdigest()[:10]


@dataclass(frozen=True)
class Notebook:
    """`needs` names the real data that it reads."""

    name: str
    cells: list[Cell]
    needs: list[str]

    @classmethod
    def read(cls, path: Path) -> "Notebook":
        content = json.loads(path.read_text("utf-8"))
        cells = [
            Cell(
                is_code=cell["cell_type"] == "code",
                source="".join(cell["source"]),
                hidden="claims" in cell["metadata"].get("tags", ()),
            )
            for cell in content["cells"]
        ]
        return cls(path.stem, cells, content["metadata"].get("needs", []))

    def outputs_in(self, folder: Path) -> dict[str, list[Json]] | None:
        """The outputs kept under `folder`, if they are of the code as it now stands."""
        file = folder / self.name / "outputs.json"
        kept = json.loads(file.read_text("utf-8")) if file.exists() else {}
        shown = {cell.key for cell in self.cells if cell.is_code and not cell.hidden}
        return kept if set(kept) == shown else None


def every_notebook() -> list[Notebook]:
    return [Notebook.read(path) for path in sorted(SOURCES.glob("*.ipynb"))]


def _location(need: str) -> Path:
    """Where a notebook will look."""
    data = Path(os.environ.get("PYMC_MSP_DATA", "data"))
    if need == "gmst":
        return Path(os.environ.get("PYMC_MSP_GMST", data / "gmst.csv"))
    return data / need


def _kept(outputs: list[Json], folder: Path, key: str) -> list[Json]:
    """A cell's outputs as text, tables and the names of small pictures."""
    kept: list[Json] = []
    for output in outputs:
        data = output.get("data", {})
        if "image/png" in data:
            name = f"{key}-{len(kept)}.png"
            image = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))).convert("RGB")
            small = image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(folder / name, optimize=True)
            kept.append({"picture": name})
        elif 'class="dataframe"' in data.get("text/html", ""):
            tables = re.findall(r"<table.*?</table>", data["text/html"], re.DOTALL)
            kept += [{"table": re.sub(r">\s+<", "><", table)} for table in tables]
        elif output.get("name") == "stdout":
            earlier = kept.pop()["text"] if kept and "text" in kept[-1] else ""
            kept.append({"text": earlier + output["text"]})
        elif "text/plain" in data and "application/vnd.jupyter.widget-view+json" not in data:
            kept.append({"text": data["text/plain"] + "\n"})
    return kept


def run(notebook: Notebook, into: Path = FRESH) -> None:
    """Run every cell. Any error, a false claim among them, is raised and leaves no outputs."""
    import nbclient
    from nbformat import v4

    folder = into / notebook.name
    shutil.rmtree(folder, ignore_errors=True)
    cells = [cell for cell in notebook.cells if cell.is_code]
    sources = [_PLAIN_WARNINGS, *(cell.source for cell in cells)]
    document = v4.new_notebook(cells=[v4.new_code_cell(source) for source in sources])
    environment = os.environ | {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "PYMC_MSP_DATA": str(_location("").resolve()),
        "PYMC_MSP_GMST": str(_location("gmst").resolve()),
    }
    with tempfile.TemporaryDirectory() as scratch:
        nbclient.NotebookClient(document, timeout=1800).execute(cwd=scratch, env=environment)
    folder.mkdir(parents=True)
    outputs = {
        cell.key: _kept(done["outputs"], folder, cell.key)
        for cell, done in zip(cells, document.cells[1:], strict=True)
        if not cell.hidden
    }
    text = json.dumps(outputs, indent=1, ensure_ascii=False)
    (folder / "outputs.json").write_text(text + "\n", "utf-8")


def store(notebook: Notebook) -> None:
    if notebook.outputs_in(FRESH) is None:
        raise SystemExit(f"{notebook.name} has not run. It needs {', '.join(notebook.needs)}.")
    shutil.rmtree(STORED / notebook.name, ignore_errors=True)
    shutil.copytree(FRESH / notebook.name, STORED / notebook.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=[each.name for each in every_notebook()])
    parser.add_argument("--store", action="store_true", help="store the last run's outputs")
    options = parser.parse_args()
    for notebook in (Notebook.read(SOURCES / f"{name}.ipynb") for name in options.names):
        if options.store:
            if notebook.needs:
                store(notebook)
        elif absent := [str(_location(n)) for n in notebook.needs if not _location(n).exists()]:
            print(f"{notebook.name}: not run, for want of {', '.join(absent)}")
        else:
            start = time.perf_counter()
            run(notebook)
            print(f"{notebook.name}: ran in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
