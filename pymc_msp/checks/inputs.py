"""The blocks that a check of daily records accepts."""

from typing import Any

import xarray as xr

from ..errors import InputError
from ..fits.fit import Fit
from ..models.inputs import checked_blocks


def daily_blocks(blocks: Any) -> xr.Dataset:
    """Blocks that hold daily records, as (block, site, day)."""
    if isinstance(blocks, Fit):
        raise InputError("This takes blocks, not a fit: pass fit.blocks.")
    blocks = checked_blocks(blocks, keep_empty=True)
    if "daily" not in blocks:
        raise InputError("This needs daily records, and these blocks hold maxima only.")
    return blocks
