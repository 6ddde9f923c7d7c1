"""Monthly climate indices."""

from typing import Any

import pandas as pd


def read_index(path: Any) -> pd.Series:
    """Read a CSV file with columns year, month and one of values."""
    table = pd.read_csv(path)
    return table.iloc[:, 2].set_axis(pd.to_datetime(table[["year", "month"]].assign(day=1)))
