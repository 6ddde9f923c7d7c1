"""Covariates are centred inside, and their coefficients reported as given.

With a year as the covariate, an intercept describes the year 0. It is then all but collinear with
the slope, under scaling far from normal, and no sensible thing to pool. So each column is taken
about its mean, and a power or a product about its regression on the simpler terms, wherever that
leaves the model as it was. Columns keep their units: every solver scales to a unit diagonal.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Backend, Flags, Floats, Integers
from .parametrisation import LOCATION, SCALE, SCALING, Parametrisation

# What is left of a column below this share is rounding error. It stays as given, to be refused.
_SPANNED_BELOW = 1e-12
_PRODUCT = re.compile(r"[*^:]|square|power")


class Column(NamedTuple):
    """What centring must know of a design column."""

    label: str
    target: int
    by_site: bool
    variables: frozenset[str]
    smooth: str | None  # the smooth whose penalty it bears

    @property
    def encoded(self) -> bool:
        """Whether it is a category's or a spline's, which have no origin."""
        return all(factor.endswith("]") for factor in self.label.split(":"))


@dataclass(frozen=True)
class Centring:
    """Between inner and given local coefficients (..., name), in the same way at every site.

    Centring the scaling's columns takes a factor exp(`centres`·β) out of μ and σ. It is put back
    by multiplying the `stretched` coefficients, and adding to the `lifted` ones on a log link.
    """

    matrix: Floats  # inner columns are the given ones times this, less `centres`
    centres: Floats
    stretched: Floats
    lifted: Floats

    @classmethod
    def none(cls, names: int) -> "Centring":
        return cls(np.eye(names), np.zeros(names), np.zeros(names), np.zeros(names))

    @property
    def moved(self) -> Flags:
        """Which coefficients differ between the two forms."""
        absorbing = (self.stretched + self.lifted != 0) & self.centres.any()
        return np.asarray((self.matrix != np.eye(len(self.matrix))).any(1) | absorbing)

    def given(self, local: Array, xp: Backend = np) -> Array:
        if self.centres.any():
            shift = xp.dot(local, self.centres)[..., None]
            local = local * xp.exp(-shift * self.stretched) - shift * self.lifted
        return xp.dot(local, self.matrix.T)

    def inner(self, local: Array, xp: Backend = np) -> Array:
        local = xp.dot(local, self._inverse.T)
        if self.centres.any():
            shift = xp.dot(local, self.centres)[..., None]
            local = (local + shift * self.lifted) * xp.exp(shift * self.stretched)
        return local

    @property
    def _inverse(self) -> Floats:
        """By the series, which ends, and keeps the zeros and ones that a solver would blur."""
        step = np.eye(len(self.matrix)) - self.matrix
        total = power = np.eye(len(step))
        for _ in step:
            if not (power := power @ step).any():
                break
            total = total + power
        return total

    def jacobian(self, local: Floats) -> Floats:
        """∂given/∂inner as (..., name, name), at inner coefficients."""
        growth = np.exp(-(local @ self.centres)[..., None] * self.stretched)
        along = local * growth * self.stretched + self.lifted
        return self.matrix @ (
            growth[..., None] * np.eye(len(self.matrix)) - along[..., None] * self.centres
        )

    def columns(self, given: Floats, targets: Integers) -> Floats:
        """Inner columns (cell, name) from the given ones."""
        if not self.moved.any():
            return given
        # μ's predictor also holds the scaling's, whose intercept may be its only constant.
        feeds = (targets[:, None] == targets) | np.outer(targets == SCALING, targets == LOCATION)
        return given @ (self.matrix * feeds) - self.centres


def _constant(values: Floats, columns: Sequence[Column], target: int) -> Floats | None:
    """Coefficients that add one to a predictor: its intercept, or all of a category's levels."""
    terms: dict[tuple[bool, frozenset[str]], list[int]] = {}
    for k, column in enumerate(columns):
        if column.target == target and (column.encoded or not column.variables):
            terms.setdefault((column.by_site, column.variables), []).append(k)
    for term in terms.values():
        ones = np.bincount(term, minlength=len(columns)).astype(float)
        if (np.abs(values[:, term].sum(1) - 1) <= 1e-12).all():
            return ones
    return None


def _simpler(columns: Sequence[Column], k: int, done: Sequence[int]) -> list[int]:
    """The columns that a power or a product would gain if its covariates' origins moved."""
    own = columns[k]
    return [
        j
        for j in (done if _PRODUCT.search(own.label) else ())
        if columns[j].target == own.target
        and columns[j].variables
        and columns[j].variables <= own.variables
        and columns[j].by_site >= own.by_site
        and not columns[j].smooth
    ]


def find_centring(values: Floats, columns: Sequence[Column], link: Parametrisation) -> Centring:
    """From the given columns (cell, name) of the observed cells."""
    count = len(columns)
    targets, by_site = (np.array([getattr(c, n) for c in columns]) for n in ("target", "by_site"))
    constants = {target: _constant(values, columns, target) for target in range(link.predictors)}
    stretched, lifted, absorbs = np.zeros(count), np.zeros(count), True
    for target, logged in ((LOCATION, link.mu_link == "log"), (SCALE, link.sigma_link == "log")):
        if not logged:
            stretched += targets == target
        elif (constant := constants[target]) is not None:
            lifted += constant
        else:
            absorbs = False
    index, scale = constants.get(SCALING), constants[SCALE]
    if index is not None and scale is not None and link.mu_link == link.sigma_link == "log":
        # The index flood holds μ's constant, and gives it to σ too.
        constants[LOCATION] = index - scale

    matrix, centres, inner = np.eye(count), np.zeros(count), values.copy()
    order = sorted(
        range(count),
        key=lambda k: (len(columns[k].variables), len(columns[k].label), columns[k].label),
    )
    for position, k in enumerate(order):
        column = columns[k]
        if not column.variables or column.encoded or column.smooth:
            continue
        constant = constants[column.target]
        outside = column.target == SCALING and constant is None and absorbs
        takers = stretched + lifted if outside else constant
        shifts = takers is not None and (by_site[takers != 0].all() or not column.by_site)
        simpler = _simpler(columns, k, order[:position])
        basis = np.column_stack([inner[:, simpler], np.ones((len(values), int(shifts)))])
        lengths = np.maximum(np.linalg.norm(basis, axis=0), 1e-300)
        slopes = np.linalg.lstsq(basis / lengths, values[:, k])[0] / lengths
        left = values[:, k] - basis @ slopes
        if np.linalg.norm(left) <= _SPANNED_BELOW * np.linalg.norm(values[:, k]):
            continue
        inner[:, k] = left
        matrix[:, k] -= matrix[:, simpler] @ slopes[: len(simpler)]
        centres[k] = -centres[simpler] @ slopes[: len(simpler)]
        if shifts and outside:
            centres[k] += slopes[-1]
        elif shifts:
            matrix[:, k] -= slopes[-1] * constant
    return Centring(matrix, centres, stretched, lifted)
