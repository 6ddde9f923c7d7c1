"""Writing a file so that a failure leaves the earlier one whole."""

import os
import shutil
import uuid
from contextlib import suppress
from os import PathLike
from pathlib import Path

from .errors import InputError


def write_whole(
    path: str | PathLike[str], content: bytes | memoryview, make_folder: bool = False
) -> None:
    """Write beside the file, then rename. A link is followed, and permissions are kept."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    partial = target.parent / f"pymc-msp-{uuid.uuid4().hex[:12]}.partial"
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():
            Path(path).write_bytes(content)
            return
        if make_folder:
            target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Any earlier file is unchanged. Give a file "
            "in a writable folder with room for it."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()
