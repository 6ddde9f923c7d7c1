"""Checks of plain arguments, with one wording."""

from numbers import Integral, Real
from typing import Any

from .errors import InputError


def whole(name: str, value: Any, least: int = 1) -> int:
    """`value`, if it is a whole number of at least `least`."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def fraction(name: str, value: Any) -> float:
    """`value`, if it lies strictly between 0 and 1."""
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must lie between 0 and 1, like 0.95; got {value!r}.")
    return float(value)
