"""Progress bars, for terminals and notebooks alike."""

import warnings
from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")


def progress_bar(items: Iterable[T], label: str, **options: Any) -> Iterable[T]:
    """tqdm's bar. A notebook without ipywidgets gets the text one, and no warning about that."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    return tqdm(items, label, **options)
