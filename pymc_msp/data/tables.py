"""Delimited text, Excel sheets and DataFrames as one kind of table."""

import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from .excel import sheets_as_csv
from .files import HEAD_LINES, Source, one_file
from .headers import Header, Wanted, find_header
from .names import role
from .options import Options

_PLAIN = re.compile(r"\s*(-?[0-9]+\.?[0-9]*([eE][-+]?[0-9]+)?|NA|NaN|nan)?\s*")


@dataclass(frozen=True)
class Table:
    """Named columns of raw cells. The frame's index is the line or row number."""

    what: str
    names: list[str]
    frame: pd.DataFrame
    units_row: Sequence[str] = ()
    preamble: str = ""
    row_word: str = "line"

    def text(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """A column as codes into its distinct texts, so that each is parsed only once."""
        cells = self.frame.iloc[:, column]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            codes, labels = cells.array.codes, cells.array.categories
        else:
            try:
                codes, labels = pd.factorize(cells)
            except TypeError as error:
                raise InputError(f"{self.what}: {self.names[column]!r} holds lists.") from error
        # A blank cell has code -1, which picks the last text.
        used = np.zeros(len(labels) + 1, dtype=bool)
        used[codes] = True
        texts = np.array([*map(clean, labels.tolist()), ""], dtype=object)
        return (np.cumsum(used, dtype=np.int32) - 1)[codes], texts[used]

    def strings(self, column: int) -> np.ndarray:
        """A column as one text per row."""
        codes, texts = self.text(column)
        return texts[codes]

    def where(self, column: int, test: Callable[[str], object]) -> np.ndarray:
        """The rows whose text in `column` passes `test`."""
        codes, texts = self.text(column)
        return np.array([bool(test(text)) for text in texts], dtype=bool)[codes]

    def rows(self, keep: np.ndarray) -> "Table":
        """The table with only some rows."""
        return self if keep.all() else replace(self, frame=self.frame[keep])

    def place(self, row: int | np.integer, column: int | None = None) -> str:
        """Where a row or cell is, for a message."""
        cell = "" if column is None else f", column {self.names[column] or column + 1!r}"
        return f"{self.what}, {self.row_word} {self.frame.index[row]}{cell}"

    def placer(self) -> Callable[[int], str]:
        """`place` for rows, as a function that does not keep the cells in memory."""
        start, lines = f"{self.what}, {self.row_word}", self.frame.index
        return lambda row: f"{start} {lines[row]}"

    def column(self, name: str, option: str) -> int:
        """The position of the column that the user named."""
        for i, own in enumerate(self.names):
            if own.lower() == clean(name).lower():
                return i
        raise InputError(f"{option}={name!r}, but {self.what} has {listing(self.names, 30)}.")


def clean(cell: Any) -> str:
    """A cell as text, without padding and with its accents composed."""
    if not isinstance(cell, str):
        whole = isinstance(cell, float) and cell.is_integer()
        cell = cell.decode("utf-8", "replace") if isinstance(cell, bytes) else cell
        cell = str(int(cell) if whole else cell)
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b")


def read_table(source: Any, wanted: Wanted, options: Options) -> Table:
    """Read the table in a file or DataFrame whose header has what is `wanted`."""
    if isinstance(source, pd.DataFrame):
        return _tidy(_from_frame(source))
    if not isinstance(source, Source):
        source = one_file(source, options.encoding)
    if source.kind == "excel":
        return _from_workbook(source, wanted, options)
    header = find_header(source.head, wanted)
    if header is None:
        first = next((line for line in source.head if line.strip()), "")
        begins = f" It begins {first[:60]!r}." if first else ""
        raise InputError(f"{source} has no header row with {wanted.description}.{begins}")
    return parse(str(source), source.text, header, options, wanted.as_text)


def parse(
    what: str,
    opener: Callable[[], AbstractContextManager[IO[str]]],
    at: Header,
    options: Options,
    as_text: bool = False,
) -> Table:
    """Read the rows below a header. `as_text` keeps the leading zeros of every column."""
    types: dict[int, str] = dict.fromkeys(range(len(at.names)), "category")
    # Parsing plain numbers at once saves time and memory in a long file. Anything else in those
    # columns (a trace, a decimal comma) makes it fail, and the cells are then read as text.
    named = {(name or "").lower() for name in (None, options.site_column, options.date_column)}
    plain = {
        i: "float64"
        for i, name in enumerate(at.names)
        if name.lower() not in named
        and role(name) is None
        and all(_PLAIN.fullmatch(row[i]) for row in at.sample if i < len(row))
    }
    frame = None
    long = len(at.sample) > HEAD_LINES // 2
    if plain and long and at.separator and not as_text and options.decimal != ",":
        frame = _cells(what, opener, at, types | plain)
    if frame is None:
        frame = _cells(what, opener, at, types)
    assert frame is not None
    frame.index += at.first_row + 1
    names = [clean(name) for name in at.names]
    table = _tidy(Table(what, names, frame, at.units_row, at.preamble))
    for column in range(at.width, len(names)):
        if (extra := table.where(column, bool)).any():
            raise _too_wide(table.place(extra.argmax()))
    if not at.separator and (short := ~table.where(at.width - 1, bool)).any():
        raise InputError(
            f"{table.place(short.argmax())} has fewer fields than the header, and spaces do not "
            "show which is absent. Write NA in empty cells."
        )
    return table


def _cells(what: str, opener: Callable, at: Header, types: dict[int, str]) -> pd.DataFrame | None:
    blanks = {i: ["", "NA", "NaN", "nan"] if t == "float64" else [""] for i, t in types.items()}
    with opener() as stream, warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        for _ in range(at.first_row):
            stream.readline()
        try:
            return pd.read_csv(
                stream,
                sep=at.separator or r"\s+",
                names=list(types),
                header=None,
                index_col=False,
                dtype=types,
                na_values=blanks,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError) as error:
            if line := re.search(r"fields in line (\d+)", str(error)):
                raise _too_wide(f"{what}, line {int(line[1]) + at.first_row}") from error
            if row := re.search(r"string starting at row (\d+)", str(error)):
                place = f"{what}, line {int(row[1]) + at.first_row + 1}"
                raise InputError(f"{place}: a quotation mark is never closed.") from error
            raise InputError(f"{what} is not a regular table: {str(error).strip()}") from error
        except (ValueError, TypeError) as error:
            if isinstance(error, UnicodeError):
                raise
            if "float64" in types.values():
                return None
            raise InputError(f"{what} is not a regular table: {error}") from error


def _too_wide(place: str) -> InputError:
    return InputError(
        f"{place} has more fields than the header. Name every column; if the cause is a decimal "
        "comma or a comma in a name, quote the cell or separate the columns with semicolons."
    )


def _tidy(table: Table) -> Table:
    """Drop empty rows, and the repeated headers of files that were joined end to end."""
    rest = table
    for column, name in enumerate(table.names):
        if rest.frame.empty:
            break
        # In a wide table a value may equal its column's name, but a date never does.
        rest = rest.rows(rest.where(column, ("", name).__contains__))
    table = table if rest.frame.empty else table.rows(~table.frame.index.isin(rest.frame.index))
    if table.frame.empty:
        raise InputError(f"{table.what} has no rows of data. Check the download or export.")
    return table


def _from_frame(frame: pd.DataFrame) -> Table:
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError("The DataFrame has several levels of column names. Select one variable.")
    names = [clean(name) for name in frame.columns]
    levels = [clean(name) if name is not None else "" for name in frame.index.names]
    if (levels == [""] and frame.index.dtype.kind in "iu") or set(levels) <= set(names) - {""}:
        frame = frame.reset_index(drop=True)
    else:
        frame, names = frame.reset_index(allow_duplicates=True), levels + names
    return Table("the DataFrame", names, frame, row_word="row")


def _from_workbook(source: Source, wanted: Wanted, options: Options) -> Table:
    sheets = sheets_as_csv(source, options.sheet)
    headers = {
        name: header
        for name, text in sheets.items()
        if (header := find_header(text.split("\n", HEAD_LINES)[:HEAD_LINES], wanted, (",",)))
    }
    if not headers:
        raise InputError(f"No sheet of {source} has a header row with {wanted.description}.")
    if len(headers) > 1:
        raise InputError(f"{source} has tables on sheets {listing(headers)}. Choose with sheet=.")
    [(name, header)] = headers.items()
    what = f"{source}, sheet {name!r}"
    table = parse(what, lambda: io.StringIO(sheets[name]), header, options, wanted.as_text)
    return replace(table, row_word="row")
