"""Minima, which the blocks hold as the maxima of negated values."""

import xarray as xr

from ..errors import InputError


def tail_sign(tail: str) -> int:
    """+1 for maxima, −1 for minima."""
    if tail not in ("upper", "lower"):
        raise InputError(f"tail={tail!r} must be 'upper' (maxima) or 'lower' (minima).")
    return 1 if tail == "upper" else -1


def of_minima(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether blocks, or a result from them, are about minima."""
    return data.attrs.get("tail") == "lower"


def sign_of(blocks: xr.Dataset) -> int:
    """What turns the blocks' values into the data's, and back."""
    return -1 if of_minima(blocks) else 1
