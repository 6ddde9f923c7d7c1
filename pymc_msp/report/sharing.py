"""The command's checks and pictures, shared out between the cores.

A fresh worker would spend as long importing PyMC as a small report takes. So the workers are
forks, which Linux alone makes safely; elsewhere the tasks run in turn, with the same results.
"""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import joblib

from ..errors import MspWarning, warn
from ..progress import progress_bar

T = TypeVar("T")

# A report has about four long tasks.
_MOST_WORKERS = 4
_inherited: list[Callable[[], Any]] = []


def spare_cores() -> int:
    """How many workers are worth forking."""
    return min(joblib.cpu_count(), _MOST_WORKERS) if sys.platform == "linux" else 1


def _run(place: int) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MspWarning)
        result = _inherited[place]()
    return result, [str(w.message) for w in caught if issubclass(w.category, MspWarning)]


def shared_out(
    tasks: Sequence[Callable[[], T]], workers: int, label: str, progressbar: bool = False
) -> list[T]:
    """Each task's result, in order. A worker's warnings are given again here."""
    if workers < 2 or len(tasks) < 2:
        return [task() for task in tasks]
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _inherited.extend, (tasks,))
    try:
        look = {"total": len(tasks), "leave": False, "delay": 1, "disable": not progressbar}
        found = list(progress_bar(pool.map(_run, range(len(tasks))), label, **look))
    finally:
        pool.shutdown(cancel_futures=True)
    for message in (message for _, messages in found for message in messages):
        warn(message)
    return [result for result, _ in found]
