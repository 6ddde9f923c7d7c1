"""Families: how a lag between two sites sets their bivariate law."""

from .base import Family
from .brown_resnick import BrownResnick
from .extremal_t import ExtremalT
from .fading import Inverted, MaxMixture
from .geometric_gaussian import GeometricGaussian
from .schlather import Schlather
from .smith import Smith

FAMILIES: dict[str, type[Family]] = {
    family.__name__: family
    for family in (Smith, Schlather, GeometricGaussian, BrownResnick, ExtremalT)
}

__all__ = [
    "FAMILIES",
    "BrownResnick",
    "ExtremalT",
    "Family",
    "GeometricGaussian",
    "Inverted",
    "MaxMixture",
    "Schlather",
    "Smith",
]
