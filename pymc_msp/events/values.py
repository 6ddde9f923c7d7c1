"""Each site's values at every rarity: step 1's law in the tail, and the record's own below it.

One event is extreme at a few sites and ordinary at the rest, where a GEV knows nothing: it gives
negative rain. So below the level that a site passes once a block, x = 0 on the log Fréchet scale,
values follow the record's quantiles, which move with that level from one climate to another.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats, Integers
from ..likelihoods.marginal import Marginal
from .spells import Frequency

_STEPS = 96
# Step 1's level at x = 0 is not quite the record's. The gap is closed over this span of severity:
# to scale the whole body by it made catchment totals of rain 3% too frequent at 2 years.
_TAPER = 0.5


class Kind(NamedTuple):
    """What the sites of one variable share. The first three are as in `Marginal`."""

    open_from: float | None
    has_zero: bool
    negated: bool
    floored: bool  # the data are never negative

    @property
    def scales(self) -> bool:
        """Whether ordinary values grow in proportion to the extremes, or else shift with them."""
        return self.floored and not self.negated


def stationary(daily: Floats, law: Marginal, scales: Flags) -> tuple[Floats, Floats]:
    """The record (block, day, site) in its mean climate, and that climate's level at x = 0.

    `law` is over (block, site). A dry day stays dry, and where nothing moves, ties stay ties.
    """
    join, high = law.from_log_frechet(0.0), law.from_log_frechet(1.0)
    usual, usual_high = np.nanmean(join, 0), np.nanmean(high, 0)
    moves = (np.nanmax(high, 0) > np.nanmin(high, 0)) | (np.nanmax(join, 0) > np.nanmin(join, 0))
    if not moves.any():
        return daily, usual
    with np.errstate(divide="ignore", invalid="ignore"):
        # In a desert, a linear trend can take a block's level to zero.
        ratio = usual_high / np.maximum(high, usual_high / 4)
        factor = np.where(scales, ratio, (usual_high - usual) / (high - join))
    factor = np.where(moves & np.isfinite(factor) & (factor > 0), factor, 1.0)
    shift = np.where(moves & ~scales, np.nan_to_num(usual - factor * join), 0.0)
    return daily * factor[:, None] + shift[:, None], usual


def body_of(peaks: Floats, join: Floats, scales: Flags, frequency: Frequency) -> Floats:
    """(site, step): the spells' peaks from the least up to `join`, as shares of it or less it."""
    severity = frequency.severity(np.exp(-np.linspace(frequency.lowest, 0, _STEPS + 1)))
    values = np.nanquantile(peaks, -np.expm1(-severity.clip(0)), axis=0)
    nearness = np.clip(1 - (severity[-1] - severity) / _TAPER, 0, 1)[:, None]
    dry = scales & (values == 0)
    values = np.minimum(values + np.where(dry, 0, nearness * (join - values[-1])), join)
    values[-1] = join
    shares = np.where(join > 0, values / np.where(join > 0, join, 1), 0).clip(0)
    return np.maximum.accumulate(np.where(scales, shares, values - join)).T


@dataclass(frozen=True)
class Bodies:
    """Every column's values at even steps of x, from `lowest` to 0."""

    table: Floats  # (column, step), from `body_of`
    lowest: float
    kinds: tuple[Kind, ...]
    kind: Integers  # (column)

    def relative(self, column: Integers, x: Floats) -> Floats:
        steps = self.table.shape[1] - 1
        at = np.clip(1 - np.nan_to_num(x) / self.lowest, 0, 1) * steps
        step = np.minimum(at.astype(int), steps - 1)
        low = self.table[column, step]
        return low + (at - step) * (self.table[column, step + 1] - low)

    @cached_property
    def _in_one_row(self) -> tuple[Floats, Floats]:
        """The columns' tables end to end and rising, so that one search serves them all."""
        span = np.maximum(self.table[:, -1] - self.table[:, 0], 1e-300)
        shares = (self.table - self.table[:, :1]) / span[:, None]
        return (shares + 2 * np.arange(len(span))[:, None]).ravel(), span

    def log_frechet(self, column: Integers, relative: Floats) -> Floats:
        """The inverse of `relative`; among ties, the highest x."""
        row, span = self._in_one_row
        share = np.minimum(relative - self.table[column, 0], span[column]) / span[column]
        xs = np.tile(np.linspace(self.lowest, 0, self.table.shape[1]), len(span))
        return np.where(share < 0, -np.inf, np.interp(share + 2 * column, row, xs))


@dataclass(frozen=True, kw_only=True)
class EventMarginal(Marginal):
    """`Marginal` with the record's own body. `column` broadcasts with the parameters."""

    bodies: Bodies
    column: Integers

    def map(self, change: Callable[[Floats], Floats]) -> "EventMarginal":
        changed = super().map(change)
        assert isinstance(changed, EventMarginal)
        return replace(changed, column=change(np.broadcast_to(self.column, self.shape)))  # type: ignore[arg-type]

    def _by_kind(self, function: Callable[[Marginal, Kind], Floats]) -> Floats:
        """`function` of step 1's law, each site with the tail and the floor of its variable."""
        numbers, out = self.bodies.kind[self.column], np.array(np.nan)
        for number, kind in enumerate(self.bodies.kinds):
            if (own := numbers == number).any():
                zero = self.zero if kind.has_zero else None
                law = Marginal(self.mu, self.sigma, self.xi, kind.open_from, zero, kind.negated)
                out = np.where(own, function(law, kind), out)
        return out

    def from_log_frechet(self, x: ArrayLike) -> Floats:
        at = np.asarray(x, float)
        relative = self.bodies.relative(self.column, at)

        def values(law: Marginal, kind: Kind) -> Floats:
            tail = law.from_log_frechet(np.maximum(at, 0))
            found = np.where(at >= 0, tail, tail * relative if kind.scales else tail + relative)
            if not kind.floored:
                return found
            return np.minimum(found, 0) if kind.negated else np.maximum(found, 0)

        with np.errstate(invalid="ignore"):
            return self._by_kind(values)

    def log_frechet(self, y: ArrayLike) -> Floats:
        level = np.asarray(y, float)

        def rarity(law: Marginal, kind: Kind) -> Floats:
            join = law.from_log_frechet(0.0)
            relative = level / join if kind.scales else level - join
            body = self.bodies.log_frechet(self.column, np.nan_to_num(relative))
            found = np.where(level < join, body, law.log_frechet(level))
            if not kind.floored:
                return found
            beyond = (level > 0 if kind.negated else level < 0) & law.known
            return np.where(beyond, np.inf if kind.negated else -np.inf, found)

        with np.errstate(divide="ignore", invalid="ignore"):
            return self._by_kind(rarity)
