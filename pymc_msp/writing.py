"""Writing a file so that a failure leaves the earlier one whole."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from .errors import InputError


@contextmanager
def _explained(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is unchanged. Give "
            "a file in a writable folder with room for it."
        ) from None


@contextmanager
def replacing(path: str | PathLike[str], make_folder: bool = False) -> Iterator[Path]:
    """A new file beside `path`, which takes its place once it is written.

    A link is followed, and permissions are kept.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    partial = target.parent / f"pymc-msp-{uuid.uuid4().hex[:12]}.partial"
    try:
        with _explained(path):
            if target.exists() and not (target.is_file() or target.is_dir()):
                raise OSError("it is not a regular file")
            if make_folder:
                target.parent.mkdir(parents=True, exist_ok=True)
            partial.touch(exist_ok=False)
            yield partial
            with partial.open("ab") as file:
                os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, partial)
            os.replace(partial, target)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_whole(path: str | PathLike[str], content: bytes, make_folder: bool = False) -> None:
    """Write beside the file, then rename. A device or a pipe is written to as it is."""
    with _explained(path):
        if Path(path).is_char_device() or Path(path).is_fifo():
            Path(path).write_bytes(content)
            return
    with replacing(path, make_folder) as partial:
        partial.write_bytes(content)
