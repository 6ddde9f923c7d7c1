"""The cells below a header, read with pandas a chunk at a time to bound the memory."""

import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import IO

import numpy as np
import pandas as pd

from ...errors import InputError
from .files import HEAD_LINES
from .headers import Header
from .names import role
from .options import Options

Opener = Callable[[], AbstractContextManager[IO[str]]]

CHUNK_CELLS = 3_000_000
_PLAIN = re.compile(r"(-?[0-9]+\.?[0-9]*([eE][-+]?[0-9]+)?|NA|NaN|nan)?")
_COMPACT_DATE = re.compile(r"[1-9][0-9]{7}")


def plain_columns(at: Header, options: Options) -> list[int]:
    """The columns of a long file that begin with plain numbers, and are quicker read as such."""
    if len(at.sample) <= HEAD_LINES // 2 or not at.separator or options.decimal == ",":
        return []
    plain = []
    for i, name in enumerate(at.names):
        cells = [row[i] for row in at.sample if i < len(row)]
        kind = (role(name) or ("values",))[0]
        pattern = {"values": _PLAIN, "date": _COMPACT_DATE}.get(kind)
        is_id = name.lower() == (options.site_column or "").lower()
        if pattern and not is_id and any(cells) and all(map(pattern.fullmatch, cells)):
            plain.append(i)
    return plain


def read_cells(what: str, opener: Opener, at: Header, plain: list[int]) -> pd.DataFrame:
    """The cells, indexed by line: floats in the `plain` columns, and categories of raw text.

    If a plain column turns out to hold anything else (a trace, a decimal comma), all is read
    again as text.
    """
    # Before 3.1, pandas cuts the first row of a chunk to fit. A spare column keeps the excess.
    columns = range(len(at.names) + 1)
    numeric = {*plain, columns[-1]} if plain else set()
    with opener() as stream, warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        for _ in range(at.first_row):
            stream.readline()
        try:
            # dtype="category" is no use here: from pandas 3.1 it turns the id 007 into 7.
            with pd.read_csv(
                stream,
                sep=at.separator or r"\s+",
                names=list(columns),
                header=None,
                index_col=False,
                dtype={i: float if i in numeric else object for i in columns},
                na_values={i: ["", "NA", "NaN", "nan"] if i in numeric else [""] for i in columns},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                chunksize=max(1, CHUNK_CELLS // len(columns)),
            ) as chunks:
                return _joined(what, chunks, numeric, at)
        except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError) as error:
            if line := re.search(r"fields in line (\d+)", str(error)):
                raise too_wide(f"{what}, line {int(line[1]) + at.first_row}") from error
            if row := re.search(r"string starting at row (\d+)", str(error)):
                place = f"{what}, line {int(row[1]) + at.first_row + 1}"
                raise InputError(f"{place}: a quotation mark is never closed.") from error
            raise InputError(f"{what} is not a regular table: {str(error).strip()}") from error
        except (UnicodeError, InputError):
            raise
        except ValueError as error:
            if not plain:
                raise InputError(f"{what} is not a regular table: {error}") from error
    return read_cells(what, opener, at, [])


def too_wide(place: str) -> InputError:
    """The error for a row with more cells than there are columns."""
    return InputError(
        f"{place} has more fields than the header. Name every column; if the cause is a decimal "
        "comma or a comma in a name, quote the cell or separate the columns with semicolons."
    )


def _joined(
    what: str, chunks: Iterable[pd.DataFrame], numeric: set[int], at: Header
) -> pd.DataFrame:
    pieces: list[list[np.ndarray]] = [[np.empty(0, dtype=np.int32)] for _ in at.names]
    texts = [np.empty(0, dtype=object) for _ in at.names]
    for chunk in chunks:
        if (extra := chunk.pop(len(at.names)).notna()).any():
            raise too_wide(f"{what}, line {extra.idxmax() + at.first_row + 1}")
        for i, (_, column) in enumerate(chunk.items()):
            cells = column.to_numpy()
            if i not in numeric:
                # Texts keep the codes that they got in earlier chunks.
                known = len(texts[i])
                codes, texts[i] = pd.factorize(np.concatenate([texts[i], cells]))
                cells = codes[known:].astype(np.int32)
            pieces[i].append(cells)
    columns = {}
    for i in range(len(pieces)):
        cells, pieces[i] = np.concatenate(pieces[i]), []
        labels = pd.Index(texts[i], dtype=object)
        columns[i] = (
            cells.astype(float, copy=False)
            if i in numeric
            else pd.Categorical.from_codes(cells, labels)
        )
    lines = pd.RangeIndex(at.first_row + 1, at.first_row + 1 + len(cells))
    return pd.DataFrame(columns, index=lines, copy=False)
