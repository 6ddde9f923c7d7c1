"""The max-mixture max(wX, (1 − w)Y) of two independent laws (Wadsworth and Tawn 2012).

Its distribution function is a product, F·G, so its density and gradient follow by Leibniz's rule
from each part's derivatives in x = log z. Every derivative here is divided by its part's F.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array, Floats, Tensor, Value
from ..fields.inverted import Reflection
from ..fields.mixture import MixtureField
from ..jit import kernel
from . import extremal_t, husler_reiss, schlather
from .extremal_t import Table
from .inverted import InvertedLaw
from .layout import (
    A1,
    A2,
    B1,
    B2,
    EXTREMAL_T,
    HUSLER_REISS,
    K_BY_Y2,
    SCHLATHER,
    SHARES_BY_DF,
    SHARES_BY_PAIR,
    SHARES_SIZE,
    TILE,
    K,
)
from .max_stable import MaxStable
from .pairwise import LANES, Pairwise, Sums, site_chance
from .vector_math import expm1, log

# After y and t, an inverted part's site tile holds the rest of a `Reflection`.
_BELOW, _ABOVE, _STRETCH, _DENSITY_SLOPE, _STRETCH_SLOPE = range(2 * TILE, 7 * TILE, TILE)
# A part's F is `_FACTOR`·exp(`_EXPONENT`). `_SURVIVAL` is its max-stable law's F over its own.
_EXPONENT, _FACTOR, _SURVIVAL, _F1, _F2, _F12, _F11, _F22, _F112, _F122 = range(0, 10 * TILE, TILE)
# A part's results: derivatives of the log-density through it.
_BY_X1, _BY_X2 = 0, TILE


@kernel
def _fill_stable(shares: np.ndarray, n: int, out: np.ndarray) -> None:
    for b in range(n):
        a1, a2, k, k_by_y2 = shares[A1 + b], shares[A2 + b], shares[K + b], shares[K_BY_Y2 + b]
        mixed = a1 * a2 + k
        out[_EXPONENT + b], out[_FACTOR + b], out[_SURVIVAL + b] = -a1 - a2, 1.0, 1.0
        out[_F1 + b], out[_F2 + b], out[_F12 + b] = a1, a2, mixed
        out[_F11 + b], out[_F22 + b] = a1 * a1 - a1 - k, a2 * a2 - a2 - k
        out[_F112 + b] = (a1 - 1.0) * mixed + (a1 - a2) * k - k_by_y2
        out[_F122 + b] = a2 * (mixed - a1) + (a2 - a1) * k + k_by_y2


@kernel
def _invert(one: np.ndarray, two: np.ndarray, shares: np.ndarray, n: int, out: np.ndarray) -> None:
    """Turn `_fill_stable`'s result into the inverted law's, without subtracting near equals."""
    for b in range(n):
        a1, a2, b1, b2 = shares[A1 + b], shares[A2 + b], shares[B1 + b], shares[B2 + b]
        u1, u2, v1, v2 = one[_BELOW + b], two[_BELOW + b], one[_ABOVE + b], two[_ABOVE + b]
        c1, c2, k = one[_STRETCH + b], two[_STRETCH + b], shares[K + b]
        excess = expm1(b1 + b2)
        cdf = u1 * u2 + v1 * v2 * excess
        per_cdf = 1.0 / cdf
        survival = v1 * v2 * (1.0 + excess) * per_cdf
        f1 = c1 * v1 * max(b1 + a1 * (u2 - v2 * excess), 0.0) * per_cdf
        f2 = c2 * v2 * max(b2 + a2 * (u1 - v1 * excess), 0.0) * per_cdf
        both = c1 * c2 * survival
        f12 = both * out[_F12 + b]
        out[_EXPONENT + b], out[_FACTOR + b], out[_SURVIVAL + b] = 0.0, cdf, survival
        out[_F1 + b], out[_F2 + b], out[_F12 + b] = f1, f2, f12
        out[_F11 + b] = f1 * one[_DENSITY_SLOPE + b] - c1 * c1 * survival * (k + a1 * b1)
        out[_F22 + b] = f2 * two[_DENSITY_SLOPE + b] - c2 * c2 * survival * (k + a2 * b2)
        out[_F112 + b] = f12 * one[_STRETCH_SLOPE + b] - c1 * both * out[_F112 + b]
        out[_F122 + b] = f12 * two[_STRETCH_SLOPE + b] - c2 * both * out[_F122 + b]


@kernel
def _by_x(own: np.ndarray, other: np.ndarray, scale: np.ndarray, n: int, out: np.ndarray) -> None:
    for b in range(n):
        g1, g2, g12, s = other[_F1 + b], other[_F2 + b], other[_F12 + b], scale[b]
        f1, f2, f12 = own[_F1 + b], own[_F2 + b], own[_F12 + b]
        out[_BY_X1 + b] = s * (own[_F112 + b] + f1 * g12 + own[_F11 + b] * g2 + f12 * g1)
        out[_BY_X2 + b] = s * (own[_F122 + b] + f2 * g12 + own[_F22 + b] * g1 + f12 * g2)


@kernel
def _by_argument(
    own: np.ndarray,
    other: np.ndarray,
    shares: np.ndarray,
    slopes: np.ndarray,
    one: np.ndarray,
    two: np.ndarray,
    scale: np.ndarray,
    n: int,
    out: np.ndarray,
) -> None:
    """From the `slopes` of (A₁, A₂, K) in an argument, by way of those of (F, F₁, F₂, F₁₂)."""
    for b in range(n):
        a1, a2, c1, c2 = shares[A1 + b], shares[A2 + b], one[_STRETCH + b], two[_STRETCH + b]
        d1, d2, dk = slopes[b], slopes[TILE + b], slopes[2 * TILE + b]
        w, w1, w2, w12 = other[_F12 + b], -c1 * other[_F2 + b], -c2 * other[_F1 + b], c1 * c2
        total = w + w1 * a1 + w2 * a2 + w12 * (a1 * a2 + shares[K + b])
        slope = w1 * d1 + w2 * d2 + w12 * (d1 * a2 + d2 * a1 + dk) - (d1 + d2) * total
        out[b] = scale[b] * own[_SURVIVAL + b] * slope


@kernel
def _accumulate(
    codes: np.ndarray,
    inverted: np.ndarray,
    tiles: np.ndarray,
    presence: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
    parameters: np.ndarray,
    directions: np.ndarray,
    tables: tuple[Table, Table],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows by block: the value; for each part, ∂ν and the sum of its ∂x; then the scores."""
    sites, width = presence.shape
    by_block, by_x = np.zeros((5 + directions.shape[2], width)), np.zeros((sites, width))
    by_pair, shares = np.zeros((first.size, 2)), np.zeros((2, SHARES_SIZE))
    cdf, out, scale = np.zeros((2, _F122 + TILE)), np.zeros(2 * TILE), np.zeros(TILE)
    f, g = cdf[0], cdf[1]
    for p in range(first.size):
        i, j = first[p], second[p]
        for tile in range(tiles.shape[2]):
            start = tile * TILE
            n = min(TILE, width - start)
            for part in range(2):
                one, two, own = tiles[part, i, tile], tiles[part, j, tile], shares[part]
                if codes[part] == HUSLER_REISS:
                    husler_reiss.fill_shares(one, two, parameters[p, part], n, own)
                elif codes[part] == SCHLATHER:
                    schlather.fill_shares(one, two, parameters[p, part], n, own)
                else:
                    extremal_t.fill_shares(one, two, parameters[p, part], tables[part], n, own)
                _fill_stable(own, n, cdf[part])
                if inverted[part]:
                    _invert(one, two, own, n, cdf[part])
            value, here, there = by_block[0, start:], presence[i, start:], presence[j, start:]
            pair_weight = weight[p]
            for b in range(n):
                total = (
                    f[_F12 + b] + g[_F12 + b] + f[_F1 + b] * g[_F2 + b] + f[_F2 + b] * g[_F1 + b]
                )
                w = pair_weight * here[b] * there[b]
                factor = total * f[_FACTOR + b] * g[_FACTOR + b]
                value[b] += w * (f[_EXPONENT + b] + g[_EXPONENT + b] + log(factor))
                scale[b] = w / total
            for part in range(2):
                one, two = tiles[part, i, tile], tiles[part, j, tile]
                own, other, parts = cdf[part], cdf[1 - part], shares[part]
                _by_x(own, other, scale, n, out)
                here, there, by_shift = by_x[i, start:], by_x[j, start:], by_block[3 + part, start:]
                for b in range(n):
                    here[b] += out[_BY_X1 + b]
                    by_shift[b] += out[_BY_X1 + b] + out[_BY_X2 + b]
                for b in range(n):
                    there[b] += out[_BY_X2 + b]
                if codes[part] == EXTREMAL_T:
                    _by_argument(own, other, parts, parts[SHARES_BY_DF:], one, two, scale, n, out)
                    by_df = by_block[1 + part, start:]
                    for b in range(n):
                        by_df[b] += out[b]
                _by_argument(own, other, parts, parts[SHARES_BY_PAIR:], one, two, scale, n, out)
                for k in range(directions.shape[2]):
                    along, scores = directions[p, part, k], by_block[5 + k, start:]
                    if along != 0:
                        for b in range(n):
                            scores[b] += along * out[b]
                s0 = s1 = s2 = s3 = 0.0
                for b in range(0, n, 4):
                    s0, s1, s2, s3 = s0 + out[b], s1 + out[b + 1], s2 + out[b + 2], s3 + out[b + 3]
                by_pair[p, part] += s0 + s1 + s2 + s3
    return by_block, by_x, by_pair


Part = MaxStable | InvertedLaw


def _base(part: Part) -> MaxStable:
    return part.base if isinstance(part, InvertedLaw) else part


def _tiles(part: Part, x: Floats) -> Floats:
    """(site, tile, field × block), from x (site, block). Unreflected, −dy/dx is −1."""
    fields = Reflection.of(x) if isinstance(part, InvertedLaw) else (x, np.exp(-x), 0, 0, -1, 0, 0)
    out = np.empty((len(x), x.shape[1] // TILE, len(fields), TILE))
    for k, field in enumerate(fields):
        out[:, :, k] = np.reshape(field, (len(x), -1, TILE)) if np.ndim(field) else field
    return out.reshape(*out.shape[:2], -1)


@dataclass(frozen=True)
class MixtureLaw:
    first: Part
    second: Part
    weight: Value  # the first part's share

    @property
    def max_stable(self) -> bool:
        return self.first.max_stable and self.second.max_stable

    @property
    def arguments(self) -> tuple[Array, ...]:
        return *self.first.arguments, *self.second.arguments, self.weight

    @property
    def by_pair(self) -> tuple[bool, ...]:
        return *self.first.by_pair, *self.second.by_pair, False

    def with_arguments(self, arguments: Sequence[Value]) -> Self:
        n = len(self.first.by_pair)
        first, second = arguments[:n], arguments[n:-1]
        return type(self)(
            self.first.with_arguments(first), self.second.with_arguments(second), arguments[-1]
        )

    def field(self) -> MixtureField:
        weight = float(self.weight)
        return MixtureField((self.first.field(), self.second.field()), (weight, 1 - weight))

    def sums(self, terms: Pairwise, x: Floats, directions: Sequence[Floats]) -> Sums:
        parts, pairs, x = (self.first, self.second), terms.pairs, terms.filled(x)
        shares, starts = np.array([self.weight, 1 - self.weight]), (0, len(self.first.by_pair))
        padded = np.zeros((x.shape[1], -(-len(x) // TILE) * TILE))
        presence = np.zeros((x.shape[1], -(-len(x) // LANES) * LANES))
        padded[:, : len(x)], presence[:, : len(x)] = x.T, terms.presence.T
        tiles = np.stack(
            [_tiles(p, padded - np.log(w)) for p, w in zip(parts, shares, strict=True)]
        )
        codes = np.array([_base(part).code for part in parts])
        inverted = np.array([not part.max_stable for part in parts])
        values, tables = zip(*(_base(part).for_kernel() for part in parts), strict=True)
        parameters = np.column_stack(values)
        along = np.ascontiguousarray(np.stack([directions[start] for start in starts], axis=1))

        def work(some: slice) -> tuple[Floats, ...]:
            first, second, weight = pairs.first[some], pairs.second[some], pairs.weight[some]
            return _accumulate(
                codes,
                inverted,
                tiles,
                presence,
                first,
                second,
                weight,
                parameters[some],
                along[some],
                tables,
            )

        by_block, by_x, by_pair = terms.in_chunks(work)
        value, by_df, by_shift, scores = by_block[0], by_block[1:3], by_block[3:5], by_block[5:].T
        by_weight = by_shift[1] / shares[1] - by_shift[0] / shares[0]
        scores, slopes = scores + np.outer(by_weight, directions[-1]), []
        for k, start in enumerate(starts):
            slopes.append(by_pair[:, k])
            if codes[k] == EXTREMAL_T:
                slopes.append(by_df[k].sum())
                scores += np.outer(by_df[k], directions[start + 1])
        value = value - (terms.partners * x).sum(1)
        return Sums(value, by_x - terms.partners, (*slopes, by_weight.sum()), scores)

    def curvatures(self, terms: Pairwise, x: Floats) -> tuple[Floats, Floats]:
        return terms.curvatures_by_copies(self, x)

    def log_density_graph(self, x1: Tensor, x2: Tensor) -> Tensor:
        one, two = pt.log(self.weight), pt.log1p(-self.weight)
        log_f, f1, f2, f12 = self.first.cdf_graph(x1 - one, x2 - one)
        log_g, g1, g2, g12 = self.second.cdf_graph(x1 - two, x2 - two)
        return log_f + log_g + pt.log(f12 + g12 + f1 * g2 + f2 * g1) - x1 - x2

    def either(self, e1: Value, e2: Value) -> Floats:
        w = self.weight
        first = self.first.either(w * e1, w * e2)
        return first + (1 - first) * self.second.either((1 - w) * e1, (1 - w) * e2)

    def both(self, e1: Value, e2: Value) -> Floats:
        """The first part lifts both sites, one or neither, and the second lifts the rest."""
        a1, a2, b1, b2 = (w * e for w in (self.weight, 1 - self.weight) for e in (e1, e2))
        both, neither = self.first.both(a1, a2), 1 - self.first.either(a1, a2)
        one = (site_chance(a1) - both) * site_chance(b2) + (site_chance(a2) - both) * site_chance(
            b1
        )
        return both + one + neither * self.second.both(b1, b2)
