"""A DataArray, a Dataset or a file, as a Dataset of one variable that has not been read."""

from os import PathLike
from typing import TypeAlias

import xarray as xr

from ..errors import InputError
from ..io.gridded import open_field
from .layout import described

Source: TypeAlias = xr.DataArray | xr.Dataset | str | PathLike[str]


def as_dataset(source: Source, variable: str | None) -> xr.Dataset:
    """A DataArray is taken as it is. The others have bounds and flags, which CF gives a meaning."""
    if isinstance(source, xr.DataArray):
        if variable not in (None, source.name):
            raise InputError("variable= chooses from a Dataset or a file. Leave it out.")
        return source.to_dataset(name=str(source.name or ""))
    if not isinstance(source, xr.Dataset | str | PathLike):
        raise InputError(
            f"A grid is a DataArray, a Dataset or a path, not a {type(source).__name__}."
            " Join several files with xarray.open_mfdataset."
        )
    field = described(open_field(source, variable))
    fixed = [n for n, v in field.data_vars.items() if not {"time", "year", "block"} & set(v.dims)]
    return field.drop_vars(fixed)
