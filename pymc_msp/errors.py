"""The package's own errors and warnings."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Data or arguments that cannot be used. The message names the cause and the fix."""


class ConvergenceError(RuntimeError):
    """A fit found no maximum, or one was needed from a fit that has none."""


class MspWarning(UserWarning):
    """Something was left out, or a result needs care."""


def warn(message: str) -> None:
    """Issue an `MspWarning` that points at the first line outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pymc_msp"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MspWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Without the package's warnings, for trial fits that the user never sees."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MspWarning)
        yield


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, counting those past the first `most`."""
    items = [str(name) for name in names]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
