"""The inverted max-stable law (Wadsworth and Tawn 2012), whose dependence fades in the tail.

Its uniform scores are one less those of a max-stable law, so its density is that law's, at the
reflected values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array, Floats, Tensor, Value
from ..fields.inverted import InvertedField, Reflection, reflected_rate
from .max_stable import MaxStable
from .pairwise import Pairwise, Sums, site_chance


@dataclass(frozen=True)
class InvertedLaw:
    base: MaxStable

    max_stable: ClassVar[bool] = False

    @property
    def arguments(self) -> tuple[Array, ...]:
        return self.base.arguments

    @property
    def by_pair(self) -> tuple[bool, ...]:
        return self.base.by_pair

    def with_arguments(self, arguments: Sequence[Value]) -> Self:
        return type(self)(self.base.with_arguments(arguments))

    def field(self) -> InvertedField:
        return InvertedField(self.base.field())

    def sums(self, terms: Pairwise, x: Floats, directions: Sequence[Floats]) -> Sums:
        x = terms.filled(x)
        seen = Reflection.of(x)
        sums = self.base.sums(terms, seen.y, directions)
        jacobian = terms.partners * (seen.y + np.log(seen.stretch) - x)
        by_x = terms.partners * (seen.stretch_slope - seen.stretch - 1) - seen.stretch * sums.by_x
        return sums._replace(value=sums.value + jacobian.sum(1), by_x=by_x)

    def curvatures(self, terms: Pairwise, x: Floats) -> tuple[Floats, Floats]:
        return terms.curvatures_by_copies(self, x)

    def log_density_graph(self, x1: Tensor, x2: Tensor) -> Tensor:
        one, two = Reflection.of(x1, pt), Reflection.of(x2, pt)
        jacobian = one.y + two.y + pt.log(one.stretch * two.stretch) - x1 - x2
        return self.base.log_density_graph(one.y, two.y) + jacobian

    def cdf_graph(self, x1: Tensor, x2: Tensor) -> tuple[Tensor, ...]:
        """As `MaxStable.cdf_graph`."""
        one, two = Reflection.of(x1, pt), Reflection.of(x2, pt)
        log_survival, first, second, mixed = self.base.cdf_graph(one.y, two.y)
        survival = pt.exp(log_survival)
        cdf = one.below - two.above + survival
        by_first = one.stretch * (one.above * one.rate - survival * first)
        by_second = two.stretch * (two.above * two.rate - survival * second)
        density = one.stretch * two.stretch * survival * mixed
        return pt.log(cdf), by_first / cdf, by_second / cdf, density / cdf

    def both(self, e1: Value, e2: Value) -> Floats:
        return np.exp(-self.base.exponent(reflected_rate(e1), reflected_rate(e2)))

    def either(self, e1: Value, e2: Value) -> Floats:
        return site_chance(e1) + site_chance(e2) - self.both(e1, e2)
