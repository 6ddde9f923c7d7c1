"""The pairwise log-likelihood (4.2) on the unit Fréchet scale, and what it asks of a law."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable

from ..arrays import Array, Floats, Tensor, Value
from ..fields.laws import Field
from ..jit import thread_map
from ..spatial.pairs import Pairs
from .fused import FusedLoglik

#: Rows are padded to a multiple of this, so that no block is left to a scalar loop.
LANES = 8
# Chunks depend on the data alone, so the sum is the same for any number of threads.
_TERMS_PER_CHUNK, _MOST_CHUNKS = 20_000, 16
_STORED_TERMS = 100_000
#: For second derivatives in x, which are central differences of the exact gradient.
STEP_IN_X = 1e-5


class Sums(NamedTuple):
    """The pairwise log-likelihood and its first derivatives."""

    value: Floats  # (block,)
    by_x: Floats  # (block, site)
    by_argument: tuple[Floats, ...]  # summed over blocks, and shaped like the law's arguments
    scores: Floats  # (block, direction)


class Law(Protocol):
    """A bivariate law with unit Fréchet margins, at given arrays or tensors of arguments.

    A level enters as its rate e = 1/z, which one site exceeds with probability 1 − exp(−e).
    """

    @property
    def max_stable(self) -> bool: ...

    @property
    def arguments(self) -> tuple[Array, ...]: ...

    @property
    def by_pair(self) -> tuple[bool, ...]:
        """For each argument, whether it has a value for each pair. Those are 0 at lag 0."""

    def with_arguments(self, arguments: Sequence[Value]) -> Self: ...

    def field(self) -> Field:
        """The process whose pairs have this law, if its arguments are (site, site) matrices."""

    def sums(self, terms: "Pairwise", x: Floats, directions: Sequence[Floats]) -> Sums:
        """The log-density over the terms. `directions` has (..., direction) for each argument."""

    def curvatures(self, terms: "Pairwise", x: Floats) -> tuple[Floats, Floats]:
        """∂²/∂x² (block, site) and ∂²/∂x₁∂x₂ (pair, block)."""

    def log_density_graph(self, x1: Tensor, x2: Tensor) -> Tensor:
        """The log-density of (z₁, z₂) at x = log z, in plain PyTensor."""

    def either(self, e1: Value, e2: Value) -> Floats:
        """One less the distribution function."""

    def both(self, e1: Value, e2: Value) -> Floats:
        """The joint survival function."""


def for_pairs(law: Law, change: Callable[[Array], Array]) -> Law:
    """The law with each argument that differs by pair changed."""
    pairs = zip(law.arguments, law.by_pair, strict=True)
    return law.with_arguments([change(value) if by_pair else value for value, by_pair in pairs])


def site_chance(rates: float | Floats) -> Floats:
    return -np.expm1(-rates)


@dataclass(frozen=True)
class Pairwise:
    """The terms of the sum, which takes x = log z as (block, site).

    `presence` is 1 where a maximum is observed and 0 at a gap. A term is weighted by the product
    of its two sites' presence, so √k counts a block k times.
    """

    pairs: Pairs
    presence: Floats

    @cached_property
    def partners(self) -> Floats:
        """The summed weight of the terms in which each (block, site) takes part."""
        return self.presence * (self.pairs.adjacency(self.presence.shape[1]) @ self.presence.T).T

    def filled(self, x: Floats) -> Floats:
        return np.where(self.presence > 0, x, 0.0)

    def in_chunks(
        self, work: Callable[[slice], tuple[Floats, ...]]
    ) -> tuple[Floats, Floats, Floats]:
        """Join a kernel's results: sums by block and by site, and derivatives by pair."""
        pairs, blocks = len(self.pairs), len(self.presence)
        chunks = min(2 * (pairs * blocks // (2 * _TERMS_PER_CHUNK)), _MOST_CHUNKS) or 1
        parts = [slice(k * pairs // chunks, (k + 1) * pairs // chunks) for k in range(chunks)]
        by_block, by_x, by_pair = zip(*thread_map(work, parts), strict=True)
        with np.errstate(invalid="ignore"):
            return (
                np.sum(by_block, 0)[:, :blocks],
                np.sum(by_x, 0)[:, :blocks].T,
                np.concatenate(by_pair),
            )

    def sums(self, law: Law, x: Floats, directions: Sequence[Floats] | None = None) -> Sums:
        """Value and derivatives. The value is not finite where the arguments are impossible."""
        if directions is None:
            directions = [np.zeros((len(self.pairs), 0) if own else 0) for own in law.by_pair]
        with np.errstate(all="ignore"):
            return law.sums(self, x, directions)

    def curvatures(self, law: Law, x: Floats) -> Iterator[tuple[Pairs, Floats, Floats]]:
        """Chunks of pairs, each with its `Law.curvatures`."""
        size = max(_STORED_TERMS // len(x), 1)
        for start in range(0, len(self.pairs), size):
            part = slice(start, start + size)
            terms = Pairwise(self.pairs[part], self.presence)
            yield terms.pairs, *for_pairs(law, lambda a, part=part: a[part]).curvatures(terms, x)  # type: ignore[misc]

    def curvatures_by_copies(self, law: Law, x: Floats) -> tuple[Floats, Floats]:
        """`Law.curvatures` for any law, by giving each pair its own copies of its two sites."""
        pairs, n = self.pairs, len(self.pairs)
        sites = np.append(pairs.first, pairs.second)
        copies = Pairwise(
            Pairs(np.arange(n), n + np.arange(n), pairs.weight), self.presence[:, sites]
        )
        own, mixed = np.zeros(x.shape), np.zeros((len(x), n))
        for side in (np.arange(2 * n) < n, np.arange(2 * n) >= n):
            up, down = (
                copies.sums(law, x[:, sites] + h * side).by_x for h in (STEP_IN_X, -STEP_IN_X)
            )
            slope = (up - down) / (2 * STEP_IN_X)
            np.add.at(own.T, sites[side], slope[:, side].T)
            mixed += slope[:, ~side] / 2
        return own, mixed.T

    def expression(self, law: Law, x: Array) -> Tensor:
        """The total as a PyTensor scalar."""
        fused = _Fused.of(self, law)
        inputs = [a for a, known in zip(law.arguments, fused.known, strict=True) if known is None]
        return FusedLoglik(fused.value_and_gradient, fused.graph)(x, *inputs)[0]

    def graph(self, law: Law, x: Tensor) -> Tensor:
        """The total in plain PyTensor."""
        pairs = self.pairs
        weight = pairs.weight * self.presence[:, pairs.first] * self.presence[:, pairs.second]
        block, pair = np.nonzero(weight)
        x1, x2 = x[block, pairs.first[pair]], x[block, pairs.second[pair]]
        terms = for_pairs(law, lambda a: a[pair]).log_density_graph(x1, x2)
        return pt.sum(weight[block, pair] * terms)


@dataclass(frozen=True)
class _Fused:
    """PyTensor has no second derivative in ν, so fixed numbers are kept out of an Op's inputs."""

    terms: Pairwise
    law: Law
    known: tuple[float | None, ...]

    @classmethod
    def of(cls, terms: Pairwise, law: Law) -> "_Fused":
        values = [a.data if isinstance(a, Constant) else a for a in law.arguments]
        known = [None if isinstance(a, Variable) or np.ndim(a) else np.float64(a) for a in values]
        return cls(terms, law.with_arguments([0.0] * len(known)), tuple(known))

    def _at(self, inputs: Sequence[Value]) -> Law:
        rest = iter(inputs)
        return self.law.with_arguments([next(rest) if a is None else a for a in self.known])

    def value_and_gradient(self, x: Floats, *inputs: Floats) -> tuple[Array, ...]:
        sums = self.terms.sums(self._at(inputs), x)
        slopes = [g for g, known in zip(sums.by_argument, self.known, strict=True) if known is None]
        return sums.value.sum(), sums.by_x, *slopes

    def graph(self, x: Tensor, *inputs: Tensor) -> Tensor:
        return self.terms.graph(self._at(inputs), x)
