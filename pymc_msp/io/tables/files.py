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
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO, Any

import chardet

from ...errors import InputError, listing, warn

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
# No detector tells code pages apart by a few names, so others than the Western need encoding=.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_WEB_PAGE = re.compile(rb"\s*<(!doctype|html|\?xml)", re.IGNORECASE)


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
        encoding = "utf-8-sig" if self._codec == "utf-8" else self._codec
        try:
            with self.binary() as stream, io.TextIOWrapper(stream, encoding) as text:
                yield text
        except UnicodeError as error:
            raise InputError(
                f"{self} is not {self._codec} text. Give its encoding=, unless it is binary or "
                "damaged."
            ) from error

    def warn_of_guessed(self, names: Iterable[object]) -> None:
        """Show the names whose spelling rests on a guess at the code page."""
        foreign = sorted({name for name in names if isinstance(name, str) and not name.isascii()})
        if foreign and not self.encoding and self.kind == "text" and self._codec == "cp1252":
            warn(
                f"{self} is not Unicode, and was read as Western text: {listing(foreign, 3)}. If "
                "that is garbled, give its encoding=, like 'cp1251'; encoding='cp1252' confirms it."
            )

    @cached_property
    def _codec(self) -> str:
        if self.encoding:
            return codecs.lookup(self.encoding).name
        with self.binary() as stream:
            # The first accent may lie deep in a large file.
            blocks = iter(lambda: stream.read(1 << 16), b"")
            sample = next((b for b in blocks if not b.isascii() or b"\0" in b), b"")
            sample += stream.read(256)
        found = sample and chardet.detect(sample, include_encodings=_ENCODINGS)["encoding"]
        return codecs.lookup(found or "utf-8").name

    @cached_property
    def kind(self) -> str:
        """One of "text", "excel", "netcdf3", "netcdf4" and "zarr"."""
        if _is_store(self.path):
            return "zarr"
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

    def top(self, first_line: int | None) -> list[str]:
        """`head`, or as many lines as reach well past `first_line`."""
        if not first_line:
            return self.head
        with self.text() as stream:
            return [line.rstrip("\n") for line in islice(stream, first_line + HEAD_LINES)]

    def lines(self) -> list[str]:
        """Every line of a text file."""
        with self.text() as stream:
            return stream.read().split("\n")

    @cached_property
    def _start(self) -> bytes:
        with self.binary() as stream:
            return stream.read(256)


def _is_store(path: str | Path) -> bool:
    return any(os.path.isfile(os.path.join(path, name)) for name in ("zarr.json", ".zgroup"))


def find_files(path: Any) -> list[Path]:
    """The file at `path`, the files in a folder, or those that a glob matches."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"Expected the path of a file or a DataFrame, not {path!r:.60}.")
    if re.match(r"(https?|ftp|s3)://", str(path)):
        raise InputError(f"{path} is a web address. Download the file first, and give its path.")
    name = os.path.expanduser(path)
    if os.path.isfile(name) or _is_store(name):
        return [Path(name)]
    folder = os.path.isdir(name)
    pattern = os.path.join(glob.escape(name), "*") if folder else name
    found = sorted(glob.glob(pattern, recursive=True))
    if files := [Path(p) for p in found if os.path.isfile(p) or _is_store(p)]:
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
