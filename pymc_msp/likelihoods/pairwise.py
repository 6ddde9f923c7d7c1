"""The pairwise log-likelihood (4.2) on the unit Fréchet scale, summed without storing its terms.

Each law's `fill_row` takes two sites' rows, [x = log z | 1/z | weight] over blocks, and fills
[log-density | ∂x₁ | ∂x₂ | ∂(pair parameter) | ∂ν].
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..spatial.pairs import Pairs
from . import extremal_t, husler_reiss, schlather
from .fused import FusedLoglik
from .jit import kernel, thread_map

# Rows are padded to a multiple of this, so that no block is left to a scalar loop.
_LANES = 8
# Chunks depend on the data alone, so the sum is the same for any number of threads.
_TERMS_PER_CHUNK, _MOST_CHUNKS = 20_000, 16
_STORED_TERMS = 100_000


class Law(IntEnum):
    """The three bivariate laws that the families share."""

    HUSLER_REISS = 0
    SCHLATHER = 1
    EXTREMAL_T = 2

    @property
    def _module(self) -> ModuleType:
        return (husler_reiss, schlather, extremal_t)[self]

    def exponent(self, z1: Any, z2: Any, parameter: Any, df: Any = None) -> Any:
        """V(z₁, z₂) = −log Pr(Z₁ ≤ z₁, Z₂ ≤ z₂). Parameter 0 is complete dependence."""
        with np.errstate(all="ignore"):
            measure = self._module.exponent(z1, z2, parameter, df)
            e1, e2 = 1 / np.asarray(z1, float), 1 / np.asarray(z2, float)
            limit = (parameter == 0) | (np.minimum(e1, e2) == 0) | np.isinf(e1 + e2)
        return np.where(limit, np.maximum(e1, e2), measure)

    def log_density_graph(self, x1: Any, x2: Any, parameter: Any, df: Any = None) -> Any:
        """The log-density of (z₁, z₂) at x = log z, in plain PyTensor."""
        return self._module.log_density_graph(x1, x2, parameter, df)


class Sums(NamedTuple):
    """The pairwise log-likelihood and its first derivatives."""

    value: np.ndarray  # (block,)
    by_x: np.ndarray  # (block, site)
    by_pair: np.ndarray  # (pair,), summed over blocks
    by_df: np.ndarray  # (block,)
    scores: np.ndarray  # (block, direction): ∂/∂(pair parameter) along each given direction


@kernel
def _fill_row(
    law: int, first: np.ndarray, second: np.ndarray, parameter: float, table: Any, out: np.ndarray
) -> None:
    if law == 0:
        husler_reiss.fill_row(first, second, parameter, out)
    elif law == 1:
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
    table: Any,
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
                own[i, b] += signed * rows[0, j, 2 * n + b] * out[n + b]
            for b in range(n):
                mixed[p, b] += 0.5 * signed * out[2 * n + b]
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
    table: Any,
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
            w[b] = pair_weight * rows[i, 2 * n + b] * rows[j, 2 * n + b]
        for b in range(n):
            by_block[0, b] += w[b] * out[b]
        for b in range(n):
            by_x[i, b] += w[b] * out[n + b]
        for b in range(n):
            by_x[j, b] += w[b] * out[2 * n + b]
        if law == 2:
            for b in range(n):
                by_block[1, b] += w[b] * out[4 * n + b]
        for b in range(n):
            w[b] *= out[3 * n + b]
        for k in range(directions.shape[1]):
            along = directions[p, k]
            for b in range(n):
                by_block[2 + k, b] += along * w[b]
        s0 = s1 = s2 = s3 = 0.0
        for b in range(0, n, 4):
            s0, s1, s2, s3 = s0 + w[b], s1 + w[b + 1], s2 + w[b + 2], s3 + w[b + 3]
        by_pair[p] = s0 + s1 + s2 + s3
    return by_block, by_x, by_pair


@dataclass(frozen=True)
class Pairwise:
    """The log-likelihood as a function of x = log z (block, site) and each pair's parameter.

    `presence` is 1 where a maximum is observed and 0 at a gap. A term is weighted by the product
    of its two sites' presence, so √k counts a block k times.
    """

    law: Law
    pairs: Pairs
    presence: np.ndarray

    def _rows(self, x: np.ndarray) -> np.ndarray:
        blocks, sites = x.shape
        rows = np.zeros((sites, 3, -(-blocks // _LANES) * _LANES))
        rows[:, 0, :blocks] = np.where(self.presence > 0, x, 0.0).T
        rows[:, 2, :blocks] = self.presence.T
        with np.errstate(over="ignore"):
            np.exp(-rows[:, 0], out=rows[:, 1])
        return rows.reshape(sites, -1)

    def sums(
        self,
        x: np.ndarray,
        parameter: np.ndarray,
        df: float = 1.0,
        directions: np.ndarray | None = None,
    ) -> Sums:
        """Value and derivatives. The value is not finite where the arguments are impossible."""
        pairs, blocks, rows = self.pairs, len(x), self._rows(x)
        parameter = np.array(parameter, dtype=np.float64)
        if not 0 < df <= extremal_t.MAX_DF:
            parameter[:], df = np.nan, 1.0
        table = extremal_t.student_table(float(df))
        along = (
            np.zeros((len(pairs), 0)) if directions is None else np.ascontiguousarray(directions)
        )
        by_pair = pairs.first, pairs.second, pairs.weight, parameter, along

        def chunk(k: int) -> tuple[np.ndarray, ...]:
            part = slice(k * len(pairs) // chunks, (k + 1) * len(pairs) // chunks)
            return _accumulate(int(self.law), rows, *(a[part] for a in by_pair), table)

        chunks = min(2 * (len(pairs) * blocks // (2 * _TERMS_PER_CHUNK)), _MOST_CHUNKS) or 1
        by_block, by_x, pieces = zip(*thread_map(chunk, range(chunks)), strict=True)
        with np.errstate(invalid="ignore"):
            total, x_total = np.sum(by_block, 0)[:, :blocks], np.sum(by_x, 0)[:, :blocks]
        return Sums(total[0], x_total.T, np.concatenate(pieces), total[1], total[2:].T)

    def curvatures(
        self, x: np.ndarray, parameter: np.ndarray, df: float = 1.0
    ) -> Iterator[tuple[Pairs, np.ndarray, np.ndarray]]:
        """Second derivatives in x, by central differences of the exact gradient.

        Yields a chunk of pairs, its share of ∂²/∂x² (block, site), and ∂²/∂x₁∂x₂ (pair, block).
        """
        blocks, step = len(x), 1e-5
        rows = np.stack([self._rows(x + shift) for shift in (0, step, -step)])
        table, seen = extremal_t.student_table(float(df)), self.presence.T
        size = max(_STORED_TERMS // blocks, 1)
        for start in range(0, len(self.pairs), size):
            pairs, values = self.pairs[start : start + size], np.array(parameter[start:][:size])
            by_pair = pairs.first, pairs.second, pairs.weight, values
            own, mixed = _differences(int(self.law), rows, *by_pair, table)
            mixed = mixed[:, :blocks] * seen[pairs.first] * seen[pairs.second]
            yield pairs, (own[:, :blocks] * seen).T / (2 * step), mixed / (2 * step)

    @cached_property
    def partners(self) -> np.ndarray:
        """The summed weight of the terms in which each (block, site) takes part."""
        return self.presence * (self.pairs.adjacency(self.presence.shape[1]) @ self.presence.T).T

    def expression(self, x: Any, parameter: Any, df: Any = 1.0) -> Any:
        """The total as a PyTensor scalar."""
        if self.law is Law.EXTREMAL_T and isinstance(df, pt.TensorVariable):
            return FusedLoglik(self._value_and_gradient, self.graph)(x, parameter, df)[0]
        # PyTensor has no second derivative in ν, so a fixed ν is kept out of the inputs.
        fixed = _FixedDf(self, float(df))
        return FusedLoglik(fixed.value_and_gradient, fixed.graph)(x, parameter)[0]

    def _value_and_gradient(self, x: Any, parameter: Any, df: Any) -> tuple[Any, ...]:
        sums = self.sums(x, parameter, float(df))
        return sums.value.sum(), sums.by_x, sums.by_pair, sums.by_df.sum()

    def graph(self, x: Any, parameter: Any, df: Any = 1.0) -> Any:
        """The total in plain PyTensor."""
        pairs = self.pairs
        weight = pairs.weight * self.presence[:, pairs.first] * self.presence[:, pairs.second]
        block, pair = np.nonzero(weight)
        x1, x2 = x[block, pairs.first[pair]], x[block, pairs.second[pair]]
        terms = self.law.log_density_graph(x1, x2, parameter[pair], pt.cast(df, "float64"))
        return (weight[block, pair] * terms).sum()


@dataclass(frozen=True)
class _FixedDf:
    likelihood: Pairwise
    df: float

    def value_and_gradient(self, x: Any, parameter: Any) -> tuple[Any, ...]:
        return self.likelihood._value_and_gradient(x, parameter, self.df)[:3]

    def graph(self, x: Any, parameter: Any) -> Any:
        return self.likelihood.graph(x, parameter, np.float64(self.df))
