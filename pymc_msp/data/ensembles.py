"""The members of an ensemble, as further independent blocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, listing


def member_names(array: xr.DataArray) -> list[str]:
    """The labels of the `member` dim, as text; none if there is no such dim."""
    if "member" not in array.dims:
        return []
    names = array.get_index("member").map(str)
    if names.has_duplicates:
        twice = listing(names[names.duplicated()].unique())
        raise InputError(f"Give each member its own label; {twice} is repeated.")
    return names.tolist()


def of_member(covariates: Mapping[str, Any] | None, member: str | None) -> dict[str, Any]:
    """The covariates as one member had them."""
    found = {} if covariates is None else dict(covariates.items())
    for name, value in found.items():
        if member is not None and isinstance(value, xr.DataArray) and "member" in value.dims:
            known = member_names(value)
            if member not in known:
                raise InputError(
                    f"Covariate {name!r} lacks member {member}; it has {listing(known)}. Label its "
                    "members as those of the records, or average over them."
                )
            found[name] = value.isel(member=known.index(member), drop=True)
    return found


def as_further_blocks(parts: list[xr.Dataset], members: list[str]) -> xr.Dataset:
    """The members' blocks one after another, each named for its year and member."""
    if taken := [name for name in ("year", "member") if name in parts[0].variables]:
        raise InputError(
            f"An ensemble's blocks have their own {taken[0]!r}, which formulas may use. Rename "
            "the covariate or station column, or leave it out."
        )
    # A covariate of sites gains a block dim only if the members differ in it.
    joined = xr.concat(
        parts, "block", data_vars="different", coords="minimal", compat="equals", join="exact"
    ).transpose("block", "site", ...)
    years, names = joined["block"].values, np.repeat(members, parts[0].sizes["block"])
    labels = [f"{year} {name}" for year, name in zip(years, names, strict=True)]
    return joined.assign_coords(block=labels, year=("block", years), member=("block", names))
