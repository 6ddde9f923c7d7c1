"""The three max-stable laws that the families share, summed without storing their terms."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array, Floats, Tensor, Value
from ..fields.spectral import ExtremalTField, HuslerReissField, SpectralField
from ..jit import kernel
from . import extremal_t, husler_reiss, schlather
from .layout import (
    BY_DF,
    BY_FIRST,
    BY_PAIR,
    BY_SECOND,
    EXTREMAL_T,
    HUSLER_REISS,
    PRESENCE,
    SCHLATHER,
)
from .pairwise import LANES, STEP_IN_X, Pairwise, Sums, site_chance

#: An exceedance at this rate is certain in double precision.
CERTAIN = 40.0


@kernel
def _fill_row(
    law: int,
    first: np.ndarray,
    second: np.ndarray,
    parameter: float,
    table: extremal_t.Table,
    out: np.ndarray,
) -> None:
    if law == HUSLER_REISS:
        husler_reiss.fill_row(first, second, parameter, out)
    elif law == SCHLATHER:
        schlather.fill_row(first, second, parameter, out)
    else:
        extremal_t.fill_row(first, second, parameter, table, out)


@kernel
def _differences(
    law: int,
    rows: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
    parameter: np.ndarray,
    table: extremal_t.Table,
) -> tuple[np.ndarray, np.ndarray]:
    """Differences of the gradient in x between `rows[1]` and `rows[2]`, one site at a time."""
    n = rows.shape[2] // 3
    own, mixed = np.zeros((rows.shape[1], n)), np.zeros((first.size, n))
    out = np.zeros(5 * n)
    for p in range(first.size):
        for turn in range(4):
            i, j = (first[p], second[p]) if turn < 2 else (second[p], first[p])
            _fill_row(law, rows[1 + turn % 2, i], rows[0, j], parameter[p], table, out)
            signed = -weight[p] if turn % 2 else weight[p]
            for b in range(n):
                own[i, b] += signed * rows[0, j, PRESENCE * n + b] * out[BY_FIRST * n + b]
            for b in range(n):
                mixed[p, b] += 0.5 * signed * out[BY_SECOND * n + b]
    return own, mixed


@kernel
def _accumulate(
    law: int,
    rows: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
    parameter: np.ndarray,
    directions: np.ndarray,
    table: extremal_t.Table,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = rows.shape[1] // 3
    by_block = np.zeros((2 + directions.shape[1], n))
    by_x, by_pair = np.zeros((rows.shape[0], n)), np.empty(first.size)
    out, w = np.zeros(5 * n), np.empty(n)
    for p in range(first.size):
        i, j = first[p], second[p]
        _fill_row(law, rows[i], rows[j], parameter[p], table, out)
        pair_weight = weight[p]
        for b in range(n):
            w[b] = pair_weight * rows[i, PRESENCE * n + b] * rows[j, PRESENCE * n + b]
        for b in range(n):
            by_block[0, b] += w[b] * out[b]
        for b in range(n):
            by_x[i, b] += w[b] * out[BY_FIRST * n + b]
        for b in range(n):
            by_x[j, b] += w[b] * out[BY_SECOND * n + b]
        if law == EXTREMAL_T:
            for b in range(n):
                by_block[1, b] += w[b] * out[BY_DF * n + b]
        for b in range(n):
            w[b] *= out[BY_PAIR * n + b]
        for k in range(directions.shape[1]):
            along = directions[p, k]
            for b in range(n):
                by_block[2 + k, b] += along * w[b]
        s0 = s1 = s2 = s3 = 0.0
        for b in range(0, n, 4):
            s0, s1, s2, s3 = s0 + w[b], s1 + w[b + 1], s2 + w[b + 2], s3 + w[b + 3]
        by_pair[p] = s0 + s1 + s2 + s3
    return by_block, by_x, by_pair


def _rows(terms: Pairwise, x: Floats) -> Floats:
    blocks, sites = x.shape
    rows = np.zeros((sites, 3, -(-blocks // LANES) * LANES))
    rows[:, 0, :blocks] = terms.filled(x).T
    rows[:, PRESENCE, :blocks] = terms.presence.T
    with np.errstate(over="ignore"):
        np.exp(-rows[:, 0], out=rows[:, 1])
    return rows.reshape(sites, -1)


@dataclass(frozen=True)
class MaxStable(ABC):
    """A law with distribution function exp(−V). Its first argument is 0 at complete dependence."""

    code: ClassVar[int]
    formulas: ClassVar[ModuleType]
    max_stable: ClassVar[bool] = True

    @property
    def arguments(self) -> tuple[Array, ...]:
        return tuple(vars(self).values())

    @property
    def by_pair(self) -> tuple[bool, ...]:
        return (True, False)[: len(self.arguments)]

    def with_arguments(self, arguments: Sequence[Value]) -> Self:
        return type(self)(*arguments)

    @abstractmethod
    def field(self) -> SpectralField: ...

    def for_kernel(self) -> tuple[Floats, extremal_t.Table]:
        """Each pair's parameter, and the table of the Student law that a kernel may need."""
        return np.array(self.arguments[0], np.float64), extremal_t.student_table(1.0)

    def sums(self, terms: Pairwise, x: Floats, directions: Sequence[Floats]) -> Sums:
        pairs, rows, (parameter, table) = terms.pairs, _rows(terms, x), self.for_kernel()
        along = np.ascontiguousarray(directions[0])

        def work(part: slice) -> tuple[Floats, ...]:
            first, second, weight = pairs.first[part], pairs.second[part], pairs.weight[part]
            return _accumulate(
                self.code, rows, first, second, weight, parameter[part], along[part], table
            )

        by_block, by_x, by_pair = terms.in_chunks(work)
        value, by_df, scores = by_block[0], by_block[1], by_block[2:].T
        if self.code != EXTREMAL_T:
            return Sums(value, by_x, (by_pair,), scores)
        return Sums(value, by_x, (by_pair, by_df.sum()), scores + np.outer(by_df, directions[1]))

    def curvatures(self, terms: Pairwise, x: Floats) -> tuple[Floats, Floats]:
        pairs, seen, (parameter, table) = terms.pairs, terms.presence.T, self.for_kernel()
        rows = np.stack([_rows(terms, x + shift) for shift in (0, STEP_IN_X, -STEP_IN_X)])
        own, mixed = _differences(
            self.code, rows, pairs.first, pairs.second, pairs.weight, parameter, table
        )
        mixed = mixed[:, : len(x)] * seen[pairs.first] * seen[pairs.second]
        return (own[:, : len(x)] * seen).T / (2 * STEP_IN_X), mixed / (2 * STEP_IN_X)

    def log_density_graph(self, x1: Tensor, x2: Tensor) -> Tensor:
        return self.formulas.log_density_graph(x1, x2, *self.arguments)

    def cdf_graph(self, x1: Tensor, x2: Tensor) -> tuple[Tensor, ...]:
        """log F; and ∂F/∂x₁, ∂F/∂x₂ and ∂²F/∂x₁∂x₂, each over F."""
        first, second, joint = self.formulas.shares_graph(x1, x2, *self.arguments)
        return -first - second, first, second, first * second + joint

    def exponent(self, e1: Value, e2: Value) -> Floats:
        """V at the rates e = 1/z."""
        e1, e2 = np.asarray(e1, float), np.asarray(e2, float)
        with np.errstate(all="ignore"):
            measure = self.formulas.exponent(1 / e1, 1 / e2, *self.arguments)
            limit = (self.arguments[0] == 0) | (np.minimum(e1, e2) == 0) | np.isinf(e1 + e2)
        return np.where(limit, np.maximum(e1, e2), measure)

    def either(self, e1: Value, e2: Value) -> Floats:
        return site_chance(self.exponent(e1, e2))

    def both(self, e1: Value, e2: Value) -> Floats:
        """1 − F₁ − F₂ + F₁₂, as two positive terms so that small values keep their digits."""
        e1, e2 = np.minimum(e1, CERTAIN), np.minimum(e2, CERTAIN)
        exponent, first, second = self.exponent(e1, e2), site_chance(e1), site_chance(e2)
        shared = np.exp(-exponent) * site_chance(np.maximum(e1 + e2 - exponent, 0))
        return np.minimum(first * second + shared, np.minimum(first, second))


@dataclass(frozen=True)
class HuslerReissLaw(MaxStable):
    code = HUSLER_REISS
    formulas: ClassVar[ModuleType] = husler_reiss

    a: Array

    def field(self) -> SpectralField:
        return HuslerReissField(self.a)


@dataclass(frozen=True)
class SchlatherLaw(MaxStable):
    code = SCHLATHER
    formulas: ClassVar[ModuleType] = schlather

    decorrelation: Array  # 1 − ρ

    def field(self) -> SpectralField:
        return ExtremalTField(self.decorrelation, 1.0)


@dataclass(frozen=True)
class ExtremalTLaw(MaxStable):
    code = EXTREMAL_T
    formulas: ClassVar[ModuleType] = extremal_t

    decorrelation: Array
    df: Value

    def field(self) -> SpectralField:
        return ExtremalTField(self.decorrelation, float(self.df))

    def for_kernel(self) -> tuple[Floats, extremal_t.Table]:
        parameter, table = super().for_kernel()
        if not 0 < self.df <= extremal_t.MAX_DF:
            return np.full_like(parameter, np.nan), table
        return parameter, extremal_t.student_table(float(self.df))
