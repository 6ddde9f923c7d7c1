"""Finding files, and opening them whatever their compression and encoding."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO, Any

from ...errors import InputError

HEAD_LINES = 200
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_KINDS = {b"\x89HDF": "netcdf4", b"CDF\x01": "netcdf3", b"CDF\x02": "netcdf3", b"PK\x03": "excel"}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    b"CDF\x05": "NetCDF in the CDF-5 variant. Convert it with `nccopy -k nc4`",
    b"GRIB": "a GRIB file. Open it with xarray and cfgrib, and pass the Dataset",
    b"PAR1": "a Parquet file. Open it with pandas.read_parquet, and pass the DataFrame",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
}
_WEB_PAGE = re.compile(rb"\s*<(!doctype|html|\?xml)", re.IGNORECASE)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


# Falling back byte by byte needs no second pass when the first accent is deep in a large file.
codecs.register_error("pymc_msp.cp1252", _as_windows_text)


@dataclass(frozen=True)
class Source:
    """One file. Its format is told from its content, never from its name."""

    path: Path
    encoding: str | None = None

    def __str__(self) -> str:
        return str(self.path)

    @property
    def stem(self) -> str:
        """The name without its extensions, which names the site of a one-station file."""
        return Path(re.sub(r"\.(gz|bz2|xz)$", "", self.path.name, flags=re.IGNORECASE)).stem

    @contextmanager
    def binary(self) -> Iterator[IO[bytes]]:
        """The decompressed bytes."""
        try:
            with open(self.path, "rb") as raw:
                start = raw.peek(8)
                opener = next((f for m, f in _COMPRESSIONS.items() if start.startswith(m)), None)
                with opener(raw) if opener else raw as stream:
                    yield stream
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise InputError(f"Cannot read {self}: {reason}.") from error

    @contextmanager
    def text(self) -> Iterator[IO[str]]:
        """The decoded text, with every kind of line end as a newline."""
        encoding = self.encoding or _encoding(self._start)
        errors = "pymc_msp.cp1252" if not self.encoding and encoding == "utf-8-sig" else "strict"
        if codecs.lookup(encoding).name == "utf-8":
            encoding = "utf-8-sig"
        try:
            with self.binary() as stream, io.TextIOWrapper(stream, encoding, errors) as text:
                yield text
        except UnicodeError as error:
            raise InputError(f"{self} is not {encoding} text. Give its encoding=.") from error

    @cached_property
    def kind(self) -> str:
        """One of "text", "excel", "netcdf3" and "netcdf4"."""
        if not self._start:
            raise InputError(f"{self} is empty. Download or export it again.")
        for magic, problem in _UNREADABLE.items():
            if self._start.startswith(magic):
                raise InputError(f"{self} is {problem}.")
        if _WEB_PAGE.match(self._start):
            raise InputError(f"{self} is a web page, not data. Download the data file again.")
        return next((kind for m, kind in _KINDS.items() if self._start.startswith(m)), "text")

    @cached_property
    def head(self) -> list[str]:
        """The first lines of a text file; none for another kind."""
        if self.kind != "text":
            return []
        with self.text() as stream:
            lines = [line.rstrip("\n") for line in islice(stream, HEAD_LINES)]
        for number, line in enumerate(lines, 1):
            if "\0" in line:
                raise InputError(
                    f"{self}, line {number} holds a NUL byte: the file is binary or damaged. "
                    "Export it again as CSV, Excel (.xlsx) or NetCDF."
                )
        return lines

    def lines(self) -> list[str]:
        """Every line of a text file."""
        with self.text() as stream:
            return stream.read().split("\n")

    @cached_property
    def _start(self) -> bytes:
        with self.binary() as stream:
            return stream.read(256)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 0.35 * len(start) < high_bytes.count(0) == start.count(0):
            return encoding
    return "utf-8-sig"


def find_files(path: Any) -> list[Path]:
    """The file at `path`, the files in a folder, or those that a glob matches."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"Expected the path of a file or a DataFrame, not {path!r:.60}.")
    if re.match(r"(https?|ftp|s3)://", str(path)):
        raise InputError(f"{path} is a web address. Download the file first, and give its path.")
    name = os.path.expanduser(path)
    if os.path.isfile(name):
        return [Path(name)]
    folder = os.path.isdir(name)
    pattern = os.path.join(glob.escape(name), "*") if folder else name
    files = [Path(p) for p in sorted(glob.glob(pattern, recursive=True)) if os.path.isfile(p)]
    if files:
        return files
    if folder:
        raise InputError(f"The folder {path} has no files. For subfolders, use a glob with **/.")
    if os.path.exists(name):
        raise InputError(f"{path} is not a regular file. Save the data to a file first.")
    problem = "No file matches" if "*" in name or "?" in name else "There is no file"
    raise InputError(f"{problem} {path}. Check the path.")


def one_file(path: Any, encoding: str | None) -> Source:
    """The single file that `path` stands for."""
    files = find_files(path)
    if len(files) > 1:
        raise InputError(f"{path} stands for {len(files)} files. Name one of them.")
    return Source(files[0], encoding)
