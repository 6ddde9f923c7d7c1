"""What `--distance` stands for: a unit, the way along the river, or a file with a matrix."""

import re
from argparse import Namespace
from pathlib import Path

import pandas as pd
import xarray as xr

from ..errors import InputError
from ..io.rivers import river_distance
from ..io.tables.cells import numbers
from ..io.tables.headers import Wanted
from ..io.tables.names import find_roles
from ..io.tables.options import Options
from ..io.tables.table import read_table
from ..spatial.metrics import Distance

_WORDS = None, "km", "degrees", "river"
_ZERO = re.compile(r"0([.,]0*)?([eE][-+]?0+)?")


def _first_site(names: list[str]) -> int | None:
    """The header is the row without a site's zero distance to itself, unless a site is named 0."""
    # A row that was cut at its decimal commas still holds its real separators.
    if len(names) < 3 or any(";" in name or "\t" in name for name in names):
        return None
    cornered = not names[0] or "site" in find_roles(names[:1])
    return 1 if cornered or not any(map(_ZERO.fullmatch, names[1:])) else None


_HEADER = Wanted("the sites' ids", _first_site, as_text=True)


def matrix_file(options: Namespace) -> str | None:
    return None if options.distance in _WORDS else options.distance


def distance_of(options: Namespace, blocks: xr.Dataset) -> Distance:
    if options.distance == "river":
        # The whole table, since the river also runs past gauges that were dropped.
        return river_distance(options.stations or blocks)
    if (path := matrix_file(options)) is None:
        return options.distance
    if not Path(path).expanduser().is_file():
        raise InputError(f"--distance takes km, degrees, river or a file; there is no file {path}.")
    spelling = Options(decimal=options.decimal, encoding=options.encoding)
    table = read_table(path, _HEADER, spelling)
    columns = [k for k in range(1, len(table.names)) if table.names[k] or any(table.strings(k))]
    try:
        values = numbers(table, columns, spelling).values
    except InputError as error:
        # No distance may be missing, so a code for that is no way out.
        raise InputError(re.sub(r", or, if it stands for a missing.*", ".", str(error))) from None
    return pd.DataFrame(values, table.strings(0), [table.names[k] for k in columns])
