"""What `--distance` stands for: a unit, the way along the river, or a file with a matrix."""

from argparse import Namespace
from pathlib import Path

import pandas as pd
import xarray as xr

from ..errors import InputError
from ..io.rivers import river_distance
from ..io.tables.cells import numbers
from ..io.tables.headers import Wanted
from ..io.tables.options import Options
from ..io.tables.table import read_table
from ..spatial.metrics import Distance

_WORDS = None, "km", "degrees", "river"


def _first_site(names: list[str]) -> int | None:
    """A row cut at its decimal commas still holds its real separators."""
    return 1 if len(names) > 2 and not any(";" in name or "\t" in name for name in names) else None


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
    values = numbers(table, range(1, len(table.names)), spelling).values
    return pd.DataFrame(values, table.strings(0), table.names[1:])
