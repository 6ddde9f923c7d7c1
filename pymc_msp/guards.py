"""Checks of plain arguments, with one wording."""

import math
from numbers import Integral, Real

from .errors import InputError


def whole(name: str, value: object, least: int = 1) -> int:
    """`value`, if it is a whole number of at least `least`."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def fraction(name: str, value: object) -> float:
    """`value`, if it lies strictly between 0 and 1."""
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must lie between 0 and 1, like 0.95; got {value!r}.")
    return float(value)


MOST_VALUES = 100_000_000


def check_size(*sizes: float, advice: str) -> None:
    """Refuse a result of these dimensions that would not fit in memory, before it is made."""
    values = math.prod(min(size, 1e30) for size in sizes)
    if values > MOST_VALUES:
        raise InputError(f"That is {values:,.0f} values; the limit is {MOST_VALUES:,}. {advice}")
