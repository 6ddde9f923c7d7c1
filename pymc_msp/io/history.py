"""Tables of old floods."""

from typing import Any

import pandas as pd

from ..data.history import COLUMNS
from ..errors import InputError, listing
from .tables import cells
from .tables.headers import Wanted
from .tables.names import bare_id
from .tables.options import Options
from .tables.table import read_table


def _first_column(row: list[str]) -> int | None:
    names = [name.strip().lower() for name in row]
    return names.index("first") if "first" in names else None


_HEADER = Wanted(f"the columns {listing(COLUMNS)}", _first_column, as_text=True)


def read_history(
    path: Any, *, decimal: str | None = None, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Read a table of old floods, for `history=` of `make_blocks` and `blocks_from_maxima`.

    Parameters
    ----------
    path : path
        A CSV or Excel file with the columns `site`, `first`, `last`, `lower` and `upper`. Each
        block from first to last had a maximum between those bounds, and an empty bound is open.
    decimal, encoding, sheet : str, optional
        As for `read_daily`.

    Returns
    -------
    DataFrame
        Those columns. Any others, such as a source, are left out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "old.csv"
    >>> _ = path.write_text("site;first;last;lower;upper\\n007;1829;1829;202,5;\\n")
    >>> read_history(path).values.tolist()
    [['007', 1829.0, 1829.0, 202.5, nan]]
    """
    options = Options(decimal=decimal, encoding=encoding, sheet=sheet)
    table = read_table(path, _HEADER, options)
    names = [name.lower() for name in table.names]
    if any(names.count(name) != 1 for name in COLUMNS[1:]):
        raise InputError(
            f"{table.what} needs {_HEADER.description}, once each. It has {listing(table.names)}."
        )
    numbers = cells.numbers(table, [names.index(name) for name in COLUMNS[1:]], options)
    frame = pd.DataFrame(numbers.values, columns=list(COLUMNS[1:]))
    if "site" in names:
        frame.insert(0, "site", [bare_id(text) for text in table.strings(names.index("site"))])
    return frame
