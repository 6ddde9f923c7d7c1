"""MkDocs hooks: the notebooks and the contributing page join the pages under docs/."""

import re

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pygments.formatters import HtmlFormatter

from manual.notebooks import ROOT, every_notebook
from manual.pages import outputs_folder, page


def on_files(files: Files, config: MkDocsConfig) -> Files:
    contributing = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    made: dict[str, str | bytes] = {
        "contributing.md": contributing.replace("](docs/", "]("),
        "css/code.css": HtmlFormatter(style="friendly").get_style_defs(".highlight"),
    }
    for notebook in every_notebook():
        folder = outputs_folder(notebook)
        made[f"examples/{notebook.name}.md"] = page(notebook, folder)
        for picture in (folder / notebook.name).glob("*.png"):
            made[f"examples/{notebook.name}/{picture.name}"] = picture.read_bytes()
    for path, content in made.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """A link to a notebook's file, which serves in the repository, goes to its page."""
    return re.sub(r"\]\(\.\./examples/notebooks/(\w+)\.ipynb", r"](examples/\1.md", markdown)


def on_post_page(output: str, **_: object) -> str:
    """Browsers refuse the search's worker on pages opened as files, so those have no search."""
    loader = r"""<script>if (location.protocol != "file:") {
      document.write('<script src="\1"><\\/script>');
    } else { document.querySelector("[role=search]").remove(); }</script>"""
    return re.sub(r'<script src="([./]*search/main\.js)"[^>]*></script>', loader, output)
