"""What the checks accept: fits, blocks, and their options."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..inference.estimate import Estimate
from ..inference.fit import Fit
from ..likelihoods.gev import to_frechet
from ..models.inputs import checked_blocks


def daily_blocks(blocks: Any) -> xr.Dataset:
    """Blocks that hold daily records, as (block, site, day)."""
    if isinstance(blocks, Fit):
        raise InputError("This takes blocks, not a fit: pass fit.blocks.")
    blocks = checked_blocks(blocks, keep_empty=True)
    if "daily" not in blocks:
        raise InputError("This needs daily records, and these blocks hold maxima only.")
    return blocks


def log_frechet(maxima: np.ndarray, *gev: np.ndarray) -> np.ndarray:
    """log z: NaN at gaps, and ±inf outside the support, which a check must not overlook."""
    with np.errstate(divide="ignore"):
        return np.log(to_frechet(maxima, *gev))


def observed_log_frechet(estimate: Estimate) -> np.ndarray:
    """`log_frechet` of a fit's own maxima."""
    if estimate.margins is None:
        return np.log(estimate.maxima)
    return log_frechet(estimate.maxima, *estimate.margins.gev(estimate.beta))


def sign_of(blocks: xr.Dataset) -> int:
    """What turns the blocks' values back into the data's: −1 for minima."""
    return -1 if blocks.attrs.get("tail") == "lower" else 1


def fraction(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must lie between 0 and 1; got {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)
