"""Replicates in parallel, saved as they finish so that a stopped run can go on."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joblib
from tqdm import tqdm

from .design import Cell
from .replicate import replicate

Record = dict[str, Any]
_TURN = 50


def _path(folder: Path, cell: Cell) -> Path:
    return folder / f"{cell.name}.jsonl"


def _whole_lines(path: Path) -> bytes:
    """The file without a last line that a killed run left unfinished."""
    content = path.read_bytes() if path.exists() else b""
    return content[: content.rfind(b"\n") + 1]


def saved(folder: Path, cell: Cell) -> dict[int, Record]:
    """The finished replicates of a cell, by number and in order."""
    records = map(json.loads, _whole_lines(_path(folder, cell)).splitlines())
    return dict(sorted({record["replicate"]: record for record in records}.items()))


def run(cells: Sequence[Cell], replicates: int, folder: Path, workers: int = 1) -> int:
    """Bring every cell up to `replicates`, and return how many had to be computed."""
    folder.mkdir(parents=True, exist_ok=True)
    todo = []
    # Asked for none, it touches no file, so tables can be written beside a running study.
    for cell in cells if replicates else []:
        path, done = _path(folder, cell), saved(folder, cell)
        with path.open("ab") as file:
            file.truncate(len(_whole_lines(path)))
        todo += [(cell, number) for number in range(replicates) if number not in done]
    # The cells take turns, so a run that is stopped early still covers them all.
    todo.sort(key=lambda item: item[1] // _TURN)

    parallel = joblib.Parallel(workers, return_as="generator")
    records = parallel(joblib.delayed(replicate)(*item) for item in todo)
    for (cell, _), record in zip(tqdm(todo, "replicates", disable=None), records, strict=True):
        with _path(folder, cell).open("a") as file:
            file.write(json.dumps(record) + "\n")
    return len(todo)
