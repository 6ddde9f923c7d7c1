"""Site coefficients at places without a station."""

from typing import Any

import xarray as xr

from ..errors import InputError, listing
from .estimate import Estimate


def coefficients_at(
    estimate: Estimate,
    values: xr.Dataset,
    posterior: xr.Dataset | None,
    where: xr.Dataset,
    random_seed: Any,
) -> xr.Dataset:
    """`values` with each site term drawn at the points of `where`."""
    design = estimate.margin_model.design
    if design.per_site:
        raise InputError(f"{listing(design.names[: design.per_site])} vary by site.")
    return values.drop_dims("site")
