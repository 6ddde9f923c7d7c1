"""Delimited text, Excel sheets and DataFrames as one kind of table."""

import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from .dates import looks_like_date, year_and_month
from .delimited import Opener, plain_columns, read_cells, too_wide
from .excel import sheets_as_csv
from .files import HEAD_LINES, Source, one_file
from .headers import Header, Wanted, find_header
from .options import Options
from .unrecognised import stated_header, way_out

# How far down to look for the data, before saying where they start.
_DEEP = 2000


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
        texts = [*_clean_all(labels[used[:-1]].tolist()), *[""] * int(used[-1])]
        return (np.cumsum(used, dtype=np.int32) - 1)[codes], np.array(texts, dtype=object)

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
    return unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip().strip("\ufeff\u200b")


def _clean_all(cells: list) -> Iterable[str]:
    if set(map(type, cells)) == {str} and "".join(cells).isascii():
        return map(str.strip, cells)
    return map(clean, cells)


def read_table(source: Any, wanted: Wanted, options: Options) -> Table:
    """Read the table in a file or DataFrame whose header has what is `wanted`."""
    if isinstance(source, pd.DataFrame):
        if options.first_line or options.columns:
            raise InputError(
                "first_line= and columns= are for files. Rename a DataFrame's columns."
            )
        return _tidy(_from_frame(source))
    if not isinstance(source, Source):
        source = one_file(source, options.encoding)
    if source.kind == "excel":
        return _from_workbook(source, wanted, options)
    if options.first_line or options.columns:
        header = stated_header(source.top(options.first_line), wanted, options, str(source))
    elif found := find_header(source.head, wanted):
        header = found
    else:
        first = next((line for line in source.head if line.strip()), "")
        advice = f"It begins {first[:60]!r}." if wanted.as_text else way_out(source.top(_DEEP))
        raise InputError(f"{source} has no header row with {wanted.description}. {advice}")
    return parse(str(source), source.text, header, options, wanted.as_text)


def parse(what: str, opener: Opener, at: Header, options: Options, as_text: bool = False) -> Table:
    """Read the rows below a header. `as_text` keeps the leading zeros of every column."""
    frame = read_cells(what, opener, at, [] if as_text else plain_columns(at, options))
    names = [clean(name) for name in at.names]
    table = _without_footer(_tidy(Table(what, names, frame, at.units_row, at.preamble)))
    for column in range(at.width, len(names)):
        if (extra := table.where(column, bool)).any():
            raise too_wide(table.place(extra.argmax()))
    if not at.separator and (short := ~table.where(at.width - 1, bool)).any():
        raise InputError(
            f"{table.place(short.argmax())} has fewer fields than the header, and spaces do not "
            "show which is absent. Write NA in empty cells."
        )
    if options.columns:
        named = [i for i, name in enumerate(names) if name]
        return replace(table, names=[names[i] for i in named], frame=table.frame.iloc[:, named])
    return table


def _tidy(table: Table) -> Table:
    """Drop empty rows, comments, and the repeated headers of files that were joined end to end."""
    # A row with a number in it stays, which spares looking at the text of nearly all rows.
    numeric = [i for i, dtype in enumerate(table.frame.dtypes) if dtype.kind == "f"]
    rest = table.rows(table.frame.iloc[:, numeric[0]].isna().to_numpy()) if numeric else table
    for column, name in enumerate(table.names):
        if rest.frame.empty:
            break
        empty = rest.where(column, ("", name, "```").__contains__)
        rest = rest.rows(empty if column else empty | rest.where(0, re.compile("#( |$)").match))
    table = table if rest.frame.empty else table.rows(~table.frame.index.isin(rest.frame.index))
    if table.frame.empty:
        raise InputError(f"{table.what} has no rows of data. Check the download or export.")
    return table


def _without_footer(table: Table) -> Table:
    """Drop the last rows if they hold words in their first cell and nothing else."""
    end = len(table.frame)
    while end > 1 and re.search(r"[^\W\d]{3}", note := str(table.frame.iat[end - 1, 0])):
        dated = looks_like_date(note) or year_and_month(note)
        if dated or table.frame.iloc[end - 1, 1:].notna().any():
            break
        end -= 1
    return table if end == len(table.frame) else replace(table, frame=table.frame.iloc[:end])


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


def sheet_tables(source: Source, wanted: Wanted, options: Options) -> dict[str, tuple[str, Header]]:
    """The text and header of each sheet that has what is `wanted`."""
    sheets = sheets_as_csv(source, options.sheet)
    if options.first_line or options.columns:
        return {
            name: (text, stated_header(lines, wanted, options, f"{source}, sheet {name!r}"))
            for name, text in sheets.items()
            if any(lines := text.split("\n")[: (options.first_line or 0) + HEAD_LINES])
        }
    return {
        name: (text, header)
        for name, text in sheets.items()
        if (header := find_header(text.split("\n", HEAD_LINES)[:HEAD_LINES], wanted, (",",)))
    }


def _from_workbook(source: Source, wanted: Wanted, options: Options) -> Table:
    sheets = sheet_tables(source, wanted, options)
    if not sheets:
        text = max(sheets_as_csv(source, options.sheet).values(), key=len, default="")
        advice = "" if wanted.as_text else way_out(text.split("\n")[:_DEEP])
        raise InputError(
            f"No sheet of {source} has a header row with {wanted.description}. {advice}"
        )
    if len(sheets) > 1:
        raise InputError(f"{source} has tables on sheets {listing(sheets)}. Choose with sheet=.")
    [(name, (text, header))] = sheets.items()
    what = f"{source}, sheet {name!r}"
    table = parse(what, lambda: io.StringIO(text), header, options, wanted.as_text)
    return replace(table, row_word="row")
