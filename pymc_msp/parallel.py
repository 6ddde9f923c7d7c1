"""Independent tasks through joblib, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import joblib

from .progress import progress_bar

T = TypeVar("T")


def run_tasks(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    label: str,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> list[T]:
    """`function(*task)` for each task, in order.

    With `n_jobs=None` an enclosing `joblib.parallel_config` decides, a Dask cluster's included.
    The bar appears only once the work has taken a second.
    """
    streams = joblib.parallel.get_active_backend()[0].supports_return_generator
    parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    results = parallel(joblib.delayed(function)(*task) for task in tasks)
    look = {"total": len(tasks), "leave": False, "delay": 1, "disable": not progressbar}
    return list(progress_bar(results, label, **look))
