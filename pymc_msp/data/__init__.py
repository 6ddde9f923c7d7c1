"""Readers, blocks and thresholds. Nothing here imports PyMC.

`block_dates` is for the package's own use: it gives simulated daily records a time axis.
"""

from .blocks import make_blocks
from .daily import read_daily
from .indices import read_index
from .seasons import block_dates

__all__ = ["block_dates", "make_blocks", "read_daily", "read_index"]
