"""Readers, blocks and thresholds. Nothing here imports PyMC.

`block_dates` is for the package's own use: it gives simulated daily records a time axis.
"""

from .blocks import make_blocks
from .daily import read_daily
from .fetch import fetch_ghcn
from .indices import read_index
from .maxima import blocks_from_maxima
from .seasons import block_dates
from .summary import describe_data

__all__ = [
    "block_dates",
    "blocks_from_maxima",
    "describe_data",
    "fetch_ghcn",
    "make_blocks",
    "read_daily",
    "read_index",
]
