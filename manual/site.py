"""Build the manual into build/site: `python -m manual.site`.

The pages under docs/ stay plain Markdown that reads in the repository. Sphinx gets a copy of them,
beside the notebooks with their outputs.
"""

import json
import re
import shutil
from pathlib import Path

from .gallery import overview
from .notebooks import ROOT, every_notebook
from .pages import outputs_folder, page

HERE, SOURCE, SITE = Path(__file__).parent, ROOT / "build" / "manual", ROOT / "build" / "site"


def _summary(names: re.Match[str]) -> str:
    """A list of names as a table of their first lines, which leads to a page for each."""
    rows = "".join(f"   {name}\n" for name in re.findall("`(.*)`", names[0]))
    head = ".. currentmodule:: pymc_msp\n.. autosummary::\n   :toctree: api\n   :nosignatures:"
    return f"```{{eval-rst}}\n{head}\n\n{rows}```\n"


def gather(into: Path) -> None:
    shutil.rmtree(into, ignore_errors=True)
    shutil.copytree(ROOT / "docs", into)
    contributing = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    (into / "contributing.md").write_text(contributing.replace("](docs/", "]("), "utf-8")
    for path in into.rglob("*.md"):
        text = path.read_text("utf-8").replace("../examples/notebooks/", "examples/")
        if path == into / "api.md":
            text = re.sub(r"(?m)(^- `.*`\n)+", _summary, text)
        menu = (HERE / "menu.md").read_text("utf-8") if path == into / "index.md" else ""
        path.write_text(f"{text}\n{menu}", "utf-8")
    notebooks, examples = every_notebook(), into / "examples"
    examples.mkdir()
    for notebook in notebooks:
        opening = overview(notebooks, examples) if notebook.name == "gallery" else ""
        document = page(notebook, outputs_folder(notebook), opening)
        (examples / f"{notebook.name}.ipynb").write_text(json.dumps(document, indent=1), "utf-8")


def main() -> int:
    from sphinx.cmd.build import build_main

    gather(SOURCE)
    shutil.rmtree(SITE, ignore_errors=True)
    options = ["--conf-dir", HERE, "--doctree-dir", SOURCE / ".doctrees", "--jobs", "2"]
    return build_main([*map(str, [SOURCE, SITE, *options]), "--fail-on-warning", "--quiet"])


if __name__ == "__main__":
    raise SystemExit(main())
