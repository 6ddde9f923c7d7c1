"""What the models accept: blocks, unit Fréchet values and families."""

import numpy as np
import xarray as xr
from pytensor.graph.basic import Constant, Variable

from ..data.history import in_history
from ..data.zeros import zero_cells
from ..errors import InputError, listing
from ..families import FAMILIES, Family


def checked_blocks(blocks: object, keep_empty: bool = False) -> xr.Dataset:
    """The blocks with dims in their usual order, without blocks that are invalid everywhere."""
    if not isinstance(blocks, xr.Dataset) or "maxima" not in blocks:
        raise InputError(
            f"Expected the Dataset that make_blocks returns; got a {type(blocks).__name__}."
        )
    if set(blocks.variables["maxima"].dims) != {"block", "site"}:
        raise InputError(f"maxima must have dims block and site; got {blocks['maxima'].dims}.")
    order = {"block": 0, "site": 1}
    ranks = ([order.get(str(dim), 2) for dim in v.dims] for v in blocks.variables.values())
    if any(rank != sorted(rank) for rank in ranks):
        blocks = blocks.transpose("block", "site", ...)
    blocks = blocks.copy()
    used = np.isfinite(blocks.variables["maxima"].values).any(1) | zero_cells(blocks).any(1)
    if not used.any():
        raise InputError("No site has a valid block. Check the season, years and max_missing.")
    used |= in_history(blocks).any(1)
    return blocks if keep_empty or used.all() else blocks.isel(block=used)


def checked_frechet(values: xr.DataArray) -> xr.Dataset:
    """Unit Fréchet maxima as blocks."""
    blocks = checked_blocks(values.astype(float).to_dataset(name="maxima"), keep_empty=True)
    blocks = blocks.assign_coords(
        block=blocks["block"].values,
        site=[str(site) for site in blocks["site"].values],
    )
    z = blocks.variables["maxima"].values
    for b, s in np.argwhere((z <= 0) | np.isinf(z))[:1]:
        raise InputError(
            f"Unit Fréchet values are positive and finite, but site {blocks['site'].values[s]} has "
            f"{z[b, s]:g} in block {blocks['block'].values[b]}. Mark a gap with NaN."
        )
    # The median is 1.44. These bounds pass even a few blocks under complete dependence.
    if len(z) >= 10 and not 0.3 < np.nanmedian(z) < 12:
        raise InputError(
            f"These values have median {np.nanmedian(z):.3g}, so they are not unit Fréchet (1.44). "
            "For maxima in the data's units, pass the result of fit_margins."
        )
    return blocks


def checked_family(family: object, tensors: bool = False) -> Family:
    """A family; unless `tensors`, one whose given parameters are all numbers."""
    if not isinstance(family, Family):
        raise InputError(
            f"Expected a family such as Schlather('exponential'); got {family!r}. "
            f"The families are {listing(FAMILIES)}."
        )
    found: Family = family
    for name, value in family.given().items():
        if isinstance(value, Constant):
            found = found.with_settings({name: value.data})
        elif isinstance(value, Variable) and not tensors:
            raise InputError(
                f"{name} is a tensor, which a fit cannot hold fixed. Use pairwise_loglik in your "
                f"own model, or leave it at None and pass priors={{'{name}': ...}} to fit.sample."
            )
    return found
