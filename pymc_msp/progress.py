"""Progress bars, for terminals and notebooks alike."""

import sys
import warnings
from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")


def watched() -> bool:
    """Whether someone sees standard error as it is written: a terminal, or a notebook's kernel."""
    stream = sys.stderr
    return stream is not None and (
        stream.isatty() or type(stream).__module__.startswith("ipykernel")
    )


def progress_bar(items: Iterable[T], label: str, **options: Any) -> Iterable[T]:
    """tqdm's bar, on a terminal or in a notebook. Logs and pipes get none.

    A notebook without ipywidgets gets the text bar, and no warning about that.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    options["disable"] = options.get("disable") or not watched()
    return tqdm(items, label, **options)
