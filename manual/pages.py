"""A notebook and its outputs as a page of Markdown."""

import html
import re
from pathlib import Path

from .notebooks import FRESH, STORED, Notebook


def outputs_folder(notebook: Notebook, fresh: Path = FRESH) -> Path:
    """That of the last run, or else the stored one."""
    for folder in (fresh, STORED):
        if notebook.outputs_in(folder) is not None:
            return folder
    target = "figures" if notebook.needs else "notebooks"
    raise SystemExit(f"{notebook.name}.ipynb has no outputs of its present code: make {target}.")


def _printed(text: str) -> list[str]:
    """What a cell printed. A run of warnings is folded, so that it does not bury the results."""
    lines = text.rstrip().splitlines()
    warnings = [line for line in lines if line.startswith("Warning: ")]
    parts = []
    if len(warnings) > 2:
        lines = [line for line in lines if line not in warnings]
        shown = "".join(f"<p>{html.escape(line)}</p>" for line in warnings)
        parts.append(f"<details><summary>{len(warnings)} warnings</summary>{shown}</details>")
    return parts + (["\n".join(["```{ .text .output }", *lines, "```"])] if lines else [])


def page(notebook: Notebook, folder: Path) -> str:
    outputs, parts, heading = notebook.outputs_in(folder) or {}, [], ""
    for cell in notebook.cells:
        if not cell.is_code:
            heading = [heading, *re.findall(r"^#+ (.*)", cell.source, re.MULTILINE)][-1]
            text = re.sub(r"\]\((\w+)\.ipynb", r"](\1.md", cell.source)
            parts.append(text.replace("](../../docs/", "](../"))
        elif not cell.hidden:
            parts.append(f"```python\n{cell.source}\n```")
            for output in outputs[cell.key]:
                if "picture" in output:
                    path = f"{notebook.name}/{output['picture']}"
                    parts.append(f"[![Figure: {heading}]({path})]({path})")
                elif "table" in output:
                    parts.append(f'<div class="output">{output["table"]}</div>')
                else:
                    parts += _printed(output["text"])
    ending = f"This page is the notebook `examples/notebooks/{notebook.name}.ipynb`."
    if folder == STORED:
        ending += " Its data were absent when the manual was built, so these outputs are stored."
    return "\n\n".join([*parts, "---", ending]) + "\n"
