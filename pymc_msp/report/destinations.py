"""Places to write to, checked before the work whose results would be lost."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError


def check_destinations(files: Sequence[Path], folder: Path | None) -> None:
    """Refuse files, or a folder of tables, that could not be written."""
    places = [*files, *([folder] if folder else [])]
    if len({place.resolve() for place in places}) < len(places):
        raise InputError("Two outputs have the same path. Give each a name of its own.")
    for file in files:
        if file.is_dir():
            raise InputError(f"{file} is a folder. Give the name of a file to write.")
        if file.exists() and not os.access(file, os.W_OK):
            raise InputError(f"Cannot write {file}: permission denied.")
    for place in [*(file.parent for file in files), *places[len(files) :]]:
        nearest = next(p for p in (place.absolute(), *place.absolute().parents) if p.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write in {place}: {nearest} is a file, not a folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write in {place}: permission denied.")
