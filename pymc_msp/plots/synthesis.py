"""Moved to `bars`."""

from .bars import synthesis as synthesis
