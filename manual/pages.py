"""A notebook with its outputs put back, as the manual shows it and offers it for download."""

import base64
import html
import re
from pathlib import Path

from .notebooks import FRESH, STORED, Json, Notebook

_KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def outputs_folder(notebook: Notebook, fresh: Path = FRESH) -> Path:
    """That of the last run, or else the stored one."""
    for folder in (fresh, STORED):
        if notebook.outputs_in(folder) is not None:
            return folder
    target = "figures" if notebook.needs else "notebooks"
    raise SystemExit(f"{notebook.name}.ipynb has no outputs of its present code: make {target}.")


def _shown(kind: str, content: str) -> Json:
    return {"output_type": "display_data", "data": {kind: content}, "metadata": {}}


def _printed(text: str) -> list[Json]:
    """What a cell printed. A run of warnings is folded, so that it does not bury the results."""
    lines = text.rstrip().splitlines()
    warnings = [line for line in lines if line.startswith("Warning: ")]
    parts = []
    if len(warnings) > 2:
        lines = [line for line in lines if line not in warnings]
        listed = "".join(f"<p>{html.escape(line)}</p>" for line in warnings)
        folded = f"<details><summary>{len(warnings)} warnings</summary>{listed}</details>"
        parts.append(_shown("text/html", folded))
    return parts + ([_shown("text/plain", "\n".join(lines))] if lines else [])


def _restored(output: Json, pictures: Path) -> list[Json]:
    if "picture" in output:
        content = base64.b64encode((pictures / output["picture"]).read_bytes())
        return [_shown("image/png", content.decode())]
    return [_shown("text/html", output["table"])] if "table" in output else _printed(output["text"])


def page(notebook: Notebook, folder: Path, opening: str = "") -> Json:
    """The notebook's document, without its claims. `opening` follows its first cell."""
    outputs, cells, heading = notebook.outputs_in(folder) or {}, [], ""

    def text(source: str) -> Json:
        return {"cell_type": "markdown", "metadata": {}, "source": source}

    for cell in notebook.cells:
        if not cell.is_code:
            heading = [heading, *re.findall(r"^#+ (.*)", cell.source, re.MULTILINE)][-1]
            cells.append(text(cell.source.replace("](../../docs/", "](../")))
        elif not cell.hidden:
            shown = [
                o for kept in outputs[cell.key] for o in _restored(kept, folder / notebook.name)
            ]
            look = {"mystnb": {"image": {"alt": f"Figure: {heading}"}}}
            code = {"cell_type": "code", "source": cell.source, "execution_count": None}
            cells.append(code | {"metadata": look, "outputs": shown})
    note = f"{{download}}`Download this notebook <{notebook.name}.ipynb>`."
    if folder == STORED:
        note += " Its data were absent when the manual was built, so these outputs are stored."
    cells.insert(1, text(f"{note}\n\n{opening}".strip()))
    metadata = {"kernelspec": _KERNEL, "language_info": {"name": "python"}}
    return {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 4}
