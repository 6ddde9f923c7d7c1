"""From a cell's values to the maxima that its GEV describes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data.tails import sign_of
from ..data.zeros import many_zeros, set_zeros_aside


@dataclass(frozen=True)
class Reading:
    """`sign` negates minima. If `floored`, zero means none, and has a chance of its own."""

    sign: int
    floored: bool

    @classmethod
    def of(cls, data: xr.Dataset) -> "Reading":
        """The variable's name and units say whether a zero is set aside, as at stations."""
        attrs = data.attrs | data["maxima"].attrs
        trial = set_zeros_aside(
            xr.Dataset({"maxima": (("block", "site"), [[0.0], [0.0]])}, attrs=attrs)
        )
        return cls(sign_of(data), "zero" in trial)

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """The maxima (cell, block), with gaps for the zeros, and each cell's share of zeros."""
        zero = values == 0
        if not (self.floored and zero.any()):
            return self.sign * values, np.zeros(len(values))
        zero &= ~(values < 0).any(1, keepdims=True)
        if self.sign > 0:
            zero &= many_zeros(zero.sum(1), np.isfinite(values).sum(1))[:, None]
        return np.where(zero, np.nan, self.sign * values), zero.sum(1) / np.isfinite(values).sum(1)

    def zero_chance(self, values: Floats) -> Floats:
        return self.split(values)[1][:, None]
