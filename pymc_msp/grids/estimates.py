"""Each cell's coefficients, or the reason why it has none."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import xarray as xr

from ..arrays import Floats, Integers
from ..errors import warn
from .kernel import SCALING, Terms, find_peaks
from .maxima import is_code
from .model import fewest_blocks
from .sample import Reading


class Status(IntEnum):
    """The numbers are saved in files, so a new reason takes a new one."""

    fitted = 0
    no_data = 1
    too_few_blocks = 2
    missing_code = 3
    constant = 4
    negative_values = 5
    no_maximum = 6
    no_interval = 7  # in a result, and never in a fit


_ADVICE = {
    Status.too_few_blocks: "too few valid blocks other than zero (see min_blocks=)",
    Status.missing_code: "a code for missing data, like -9999 or 1e20 (mask it with where)",
    Status.constant: "the same value in every block",
    Status.negative_values: "negative values, which scaling= cannot take (use mu=)",
    Status.no_maximum: "no maximum of the likelihood (borrow= the shape, or fix xi=)",
}


@dataclass(frozen=True)
class Estimator:
    """The fit of a batch of cells."""

    terms: Terms
    reading: Reading
    min_blocks: int

    def screen(self, values: Floats, maxima: Floats) -> Integers:
        """Faults that no optimiser could mend."""
        needed = max(self.min_blocks, fewest_blocks(len(self.terms.targets)))
        count, alike = (
            np.isfinite(maxima).sum(1),
            np.fmin.reduce(maxima, 1) == np.fmax.reduce(maxima, 1),
        )
        low, high = np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)
        nearest = np.fmin.reduce(np.abs(maxima), 1)
        faults = {
            Status.no_data: np.isnan(low),
            Status.missing_code: is_code(low, nearest) | is_code(high, nearest),
            Status.constant: (alike & (count > 1)) | ((low == 0) & (high == 0)),
            Status.too_few_blocks: count < needed,
            Status.negative_values: (low < 0) & (SCALING in self.terms.targets),
        }
        return np.select(list(faults.values()), list(faults), Status.fitted)

    def __call__(self, values: Floats, shape: Floats) -> Floats:
        """Rows of the status and then the coefficients. `shape` serves where ξ is held."""
        maxima = self.reading.split(values)[0]
        status = self.screen(values, maxima)
        cells = np.flatnonzero(status == Status.fitted)
        theta = np.zeros((len(cells), len(self.terms.targets)))
        theta[:, self.terms.free :] = shape[cells]
        failed = np.isnan(find_peaks(maxima[cells], self.terms, theta))
        status[cells[failed]] = Status.no_maximum
        out = np.full((len(values), 1 + theta.shape[1]), np.nan)
        out[:, 0], out[cells[~failed], 1:] = status, theta[~failed]
        return out


def count_reasons(status: xr.DataArray) -> dict[Status, int]:
    return {Status(k): n for k, n in enumerate(np.bincount(status.values.ravel()).tolist()) if n}


def warn_of_failures(status: xr.DataArray) -> None:
    """Cells with no data are the grid's mask, and no failure."""
    counts = count_reasons(status)
    if set(counts) == {Status.no_data}:
        warn("No cell has a valid block. Check the variable, season= and max_missing=.")
    elif failed := {reason: n for reason, n in counts.items() if reason in _ADVICE}:
        warn(
            f"{sum(failed.values()):,} of {status.size - counts.get(Status.no_data, 0):,} cells "
            "with data are NaN, and `status` marks them: "
            + "; ".join(f"{n:,} with {_ADVICE[reason]}" for reason, n in failed.items())
            + "."
        )
