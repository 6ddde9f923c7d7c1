"""The lines of evidence that a synthesis combines: results of `attribution`, or a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, listing
from ..risk.intervals import interval
from ..risk.labels import DRAW_DIMS

Results: TypeAlias = Mapping[str, xr.Dataset] | xr.Dataset | pd.DataFrame
ENDS = ["estimate", "lower", "upper"]
#: A 95% interval reaches this many standard errors, as World Weather Attribution rounds it.
REACH = 1.96


def _draws(result: object, name: str, quantity: str) -> xr.Dataset:
    """One attribution's quantities, with chains laid end to end."""
    if not isinstance(result, xr.Dataset) or quantity not in result or "draw" not in result.dims:
        raise InputError(f"{name} must be a result of attribution that was given draws=.")
    others = [dim for dim in result.dims if dim not in DRAW_DIMS]
    if several := [dim for dim in others if result.sizes[dim] > 1]:
        raise InputError(
            f"{name} has an answer for each {listing(several)}. Choose one with .sel(...), or "
            "attribute the regional_mean."
        )
    flat = {str(n): ("draw", v.values.ravel(), v.attrs) for n, v in result.items()}
    return xr.Dataset(flat, attrs=result.attrs)


def _checked(table: pd.DataFrame, what: str, ratios: bool) -> pd.DataFrame:
    if lacking := [end for end in ENDS if end not in table]:
        raise InputError(
            f"The table of {what} needs the columns estimate, lower and upper, for 95% intervals; "
            f"it lacks {listing(lacking)}."
        )
    table = table[ENDS].apply(pd.to_numeric, errors="coerce").astype(float).rename(index=str)
    estimate, lower, upper = table.to_numpy().T
    faults = {
        "a value that is missing or no number": table.isna().any(axis=1).to_numpy(),
        "an estimate outside its interval": (lower > estimate) | (estimate > upper),
        "an interval of no width": (lower == upper) & np.isfinite(lower) & (lower != 0),
        "a negative ratio; for a change in intensity, use scale='linear'": ratios & (lower < 0),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"In {what}, {listing(table.index[rows])} has {fault}.")
    return table


@dataclass(frozen=True)
class Evidence:
    """Observations, or models: each one's estimate and 95% interval, and its draws if given."""

    table: pd.DataFrame
    draws: list[xr.Dataset]

    @classmethod
    def of(cls, given: Results, what: str, quantity: str, ratios: bool) -> Self:
        given = {what: given} if isinstance(given, xr.Dataset) else given
        if not isinstance(given, Mapping | pd.DataFrame) or not len(given):
            raise InputError(
                f"{what} must be a dict of results of attribution, or a table with the columns "
                "estimate, lower and upper; and not empty."
            )
        if isinstance(given, pd.DataFrame):
            return cls(_checked(given, what, ratios), [])
        draws = [_draws(result, str(name), quantity) for name, result in given.items()]
        ends = [interval(result[quantity]) for result in draws]
        rows = [[float(end[name]) for name in ("median", "lower", "upper")] for end in ends]
        return cls(_checked(pd.DataFrame(rows, list(given), ENDS), what, ratios), draws)
