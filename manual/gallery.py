"""The gallery's cards: a thumbnail and a caption for each plot, and for each notebook."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

from .notebooks import Notebook
from .pages import outputs_folder

_THUMBNAIL = 440, 330


def pictures(notebook: Notebook) -> Iterator[tuple[str, Path]]:
    """Each picture, with the heading above it."""
    folder, heading = outputs_folder(notebook), ""
    outputs = notebook.outputs_in(folder) or {}
    for cell in notebook.cells:
        if not cell.is_code:
            heading = [heading, *re.findall(r"^#+ (.*)", cell.source, re.MULTILINE)][-1]
        for output in outputs.get(cell.key, ()):
            if "picture" in output:
                yield heading, folder / notebook.name / output["picture"]


def _cards(cards: list[tuple[str, Path, str]], into: Path) -> str:
    """From captions, pictures and the addresses that they lead to."""
    lines = ["::::{grid} 2 2 3 3", ":gutter: 2"]
    (into / "thumbnails").mkdir(exist_ok=True)
    for caption, picture, address in cards:
        name, image = f"thumbnails/{picture.parent.name}-{picture.name}", Image.open(picture)
        small = image.convert("RGB")
        small.thumbnail(_THUMBNAIL, Image.Resampling.LANCZOS)
        small.save(into / name)
        settings = {"img-top": name, "img-alt": caption, "link": address, "link-alt": caption}
        options = "\n".join(f":{key}: {json.dumps(value)}" for key, value in settings.items())
        lines += [f":::{{grid-item-card}}\n{options}\n\n{caption}\n:::"]
    return "\n".join([*lines, "::::"])


def overview(notebooks: list[Notebook], into: Path) -> str:
    """Markdown for the top of the gallery. It writes the thumbnails under `into`."""
    plots, stories = [], []
    for notebook in notebooks:
        found = list(pictures(notebook))
        if notebook.name == "gallery":
            plots = [(h, p, "#" + re.sub(r"\W+", "-", h.lower()).strip("-")) for h, p in found]
        elif found:
            title = notebook.cells[0].source.splitlines()[0].removeprefix("# ")
            stories.append((title, found[-1][1], f"{notebook.name}.html"))
    return f"## Notebooks\n\n{_cards(stories, into)}\n\n## Plots\n\n{_cards(plots, into)}"
