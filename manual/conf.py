"""Sphinx's settings. The site needs no network, and works when it is opened as files."""

from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "pymc-msp"
author = "the pymc-msp developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_design",
]
exclude_patterns = [".doctrees"]
templates_path = [str(Path(__file__).parent / "templates")]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"

default_role = "literal"
smartquotes = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_theme_options = {
    "collapse_navbar": True,
    "footer_content_items": [],
    "navbar_persistent": [],
    "navigation_with_keys": False,
    "use_fullscreen_button": False,
}
html_use_index = False
html_context = {"default_mode": "auto"}
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
# Summaries are fetched page by page, which browsers refuse for files.
html_show_search_summary = False
copybutton_exclude = ".linenos, .gp, .go"


def _formula(writer: HTML5Translator, node: nodes.Element) -> None:
    """MathML, which browsers typeset themselves: MathJax would come from the network."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
