"""What a threshold rule keeps of the daily records."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..arrays import Flags, Floats, Integers
from ..errors import InputError, listing
from .history import bounds_of
from .peaks import peak_counts
from .tails import of_minima, sign_of
from .thresholds import Largest, Level, Peaks, Quantile, Threshold, underlying
from .zeros import zero_counts

# A rounding step below this share of the mean excess changes a variance by under 0.2%.
_COARSE = 0.15
# An old flood of known size is an interval of this share of its site's range. Its likelihood is
# then the density's, but for a constant, to eight digits.
_NARROWEST = 1e-4


@dataclass(frozen=True)
class Intervals:
    """The maxima (block, site) that are known only by their bounds; NaN elsewhere."""

    lower: Floats
    upper: Floats
    zero_odds: Floats  # for each site, the odds that a block is zero

    @classmethod
    def of(cls, blocks: xr.Dataset) -> "Intervals | None":
        if (bounds := bounds_of(blocks)) is None:
            return None
        (lower, upper), maxima, (zero, total) = (
            bounds,
            blocks.variables["maxima"].values,
            zero_counts(blocks),
        )
        spread = np.fmax.reduce(maxima) - np.fmin.reduce(maxima)
        half = np.where(lower == upper, _NARROWEST / 2 * np.fmax(spread, np.abs(lower)), 0.0)
        lower, upper = lower - half, upper + half
        # Where zero is a limit, it takes in all of the GEV that lies beyond it.
        if of_minima(blocks):
            upper = np.where((zero > 0) & (upper >= 0), np.inf, upper)
        else:
            lower = np.where((zero > 0) & (lower <= 0), -np.inf, lower)
        return cls(lower, upper, zero / np.maximum(total - zero, 1))

    @property
    def known(self) -> Flags:
        return ~np.isnan(self.lower)

    @property
    def odds(self) -> Floats:
        """`zero_odds` in the cells whose bounds allow a zero."""
        return np.where((self.lower <= 0) & (self.upper >= 0), self.zero_odds, 0.0)

    def of_sites(self, sites: Integers | list[int]) -> "Intervals":
        return Intervals(self.lower[:, sites], self.upper[:, sites], self.zero_odds[sites])

    def without_blocks(self, out: Flags) -> "Intervals":
        lower, upper = (np.where(out[:, None], np.nan, a) for a in (self.lower, self.upper))
        return Intervals(lower, upper, self.zero_odds)

    def observing(self, maxima: Floats) -> "Intervals":
        """What the same bounds would tell of other maxima: below, between or above them."""
        sides = [maxima < self.lower, maxima > self.upper]
        lower = np.select(sides, [np.array(-np.inf), self.upper], self.lower)
        upper = np.select(sides, [self.lower, np.array(np.inf)], self.upper)
        return Intervals(lower, upper, 0 * self.zero_odds)


@dataclass(frozen=True)
class Exceedances:
    """Arrays are (row, site) but for `values`. A row is a block, or one of its `days`."""

    level: Floats  # NaN in an invalid block
    exposure: Floats  # observed days over the block's calendar days; 0 in an invalid block
    count: Integers
    values: Floats  # cell after cell, in the row-major order of `count`
    largest: int = 0  # r, if each cell's level is its r-th largest value
    step: float | Floats = 0.0  # the width of the interval that a rounded value stands for
    days: int = 1
    history: Intervals | None = None  # in cells that have no exposure

    @property
    def seen(self) -> Flags:
        """The cells that add to the likelihood."""
        return (self.exposure > 0) | (self.history.known if self.history else False)

    @property
    def gauged_blocks(self) -> int:
        """How many blocks have a measured value at some site."""
        return int(self.exposure.reshape(-1, self.days * self.shape[1]).any(1).sum())

    @property
    def shape(self) -> tuple[int, ...]:
        return self.count.shape

    def without_blocks(self, out: Flags) -> "Exceedances":
        """These exceedances with the blocks marked `out` unobserved."""
        kept = np.repeat(~out, self.days)
        return replace(
            self,
            exposure=np.where(kept[:, None], self.exposure, 0.0),
            count=np.where(kept[:, None], self.count, 0),
            values=self.values[np.repeat(kept, self.count.sum(1))],
            history=self.history and self.history.without_blocks(out),
        )

    def of_site(self, site: int) -> "Exceedances":
        return replace(
            self,
            level=self.level[:, [site]],
            exposure=self.exposure[:, [site]],
            count=self.count[:, [site]],
            values=self.values[self.value_sites() == site],
            step=np.broadcast_to(self.step, self.shape)[:, [site]],
            history=self.history and self.history.of_sites([site]),
        )

    def signature(self) -> list[np.ndarray]:
        """What two likelihoods must share to be compared, whether their rows are blocks or days."""
        arrays = self.level, self.exposure, self.count, np.broadcast_to(self.step, self.shape)
        level, exposure, count, step = (a.reshape(-1, self.days, self.shape[1]) for a in arrays)
        ends = np.fmin.reduce(level, 1), np.fmax.reduce(level, 1)
        terms = [*ends, exposure.sum(1).round(9), count.sum(1), step.max(1), np.sort(self.values)]
        return [*terms, self.history.lower, self.history.upper] if self.history else terms

    def value_sites(self) -> Integers:
        """The site index of each of `values`."""
        return np.repeat(np.indices(self.shape)[1].ravel(), self.count.ravel())

    def excesses(self) -> Floats:
        """Each of `values` less its threshold."""
        return self.values - np.repeat(self.level, self.count.ravel())

    def mean_excess(self) -> Floats:
        """For each site; 0 where it has no exceedance."""
        total = np.bincount(self.value_sites(), self.excesses(), self.shape[1])
        return total / np.maximum(self.count.sum(0), 1)


class Runs(NamedTuple):
    """Exceedances in the order of block, site and day, each with the number of its run."""

    block: Integers
    site: Integers
    day: Integers
    cluster: Integers

    @classmethod
    def of(cls, above: Flags, run: int) -> "Runs":
        block, site, day = np.nonzero(above)
        new_cell = (np.diff(block, prepend=-1) != 0) | (np.diff(site, prepend=-1) != 0)
        return cls(block, site, day, (new_cell | (np.diff(day, prepend=0) > run)).cumsum() - 1)

    def lesser(self, daily: Floats) -> tuple[Integers, ...]:
        """Where the days are that are not their run's peak, which is the first of equals."""
        if not len(self.day):
            return self.block, self.site, self.day
        values = daily[self.block, self.site, self.day]
        highest = np.maximum.reduceat(values, np.flatnonzero(np.diff(self.cluster, prepend=-1)))
        tops = np.flatnonzero(values == highest[self.cluster])
        peaks = tops[np.diff(self.cluster[tops], prepend=-1) > 0]
        return tuple(np.delete(index, peaks) for index in (self.block, self.site, self.day))


def quantile_from_top(descending: Floats, days: Integers, q: float) -> Floats:
    """The linearly interpolated quantile of `days` values, whose largest are on the last axis."""
    last = np.maximum(days - 1, 0)[..., None]
    below = np.floor(q * last).astype(int)
    low, high = (
        np.take_along_axis(descending, np.maximum(last - below - k, 0), -1) for k in (0, 1)
    )
    return (low + (high - low) * (q * last - below))[..., 0]


def _quantile(values: Floats, q: float, axes: int = 1) -> Floats:
    """`np.nanquantile` over the last `axes`, without its Python loop over the others."""
    negated = np.negative(values, order="C").reshape(*values.shape[:-axes], -1)
    days = negated.shape[-1] - np.count_nonzero(np.isnan(negated), axis=-1)
    needed = min(int((1 - q) * days.max()) + 3, negated.shape[-1])
    negated.partition(needed - 1)
    return quantile_from_top(-np.sort(negated[..., :needed]), days, q)


def daily_levels(blocks: xr.Dataset, rule: Quantile | Level) -> Floats:
    """A threshold as (block, site, 1), or (block, site, day) if it changes by day."""
    maxima, daily = blocks["maxima"], blocks.variables["daily"].values
    valid = np.isfinite(maxima.values)
    if isinstance(rule, Level):
        level = np.atleast_3d(rule.by_cell(maxima) * sign_of(blocks))
        if level.shape[2] not in (1, daily.shape[2]):
            raise InputError(f"Level has {level.shape[2]} days, and the blocks {daily.shape[2]}.")
        lacking = (valid & (np.isfinite(daily) & ~np.isfinite(level)).any(2)).any(0)
        if lacking.any():
            sites = listing(maxima["site"].values[lacking])
            raise InputError(f"Level has no value for sites {sites}. Give one for every block.")
    elif rule.per == "block":
        level = _quantile(daily, rule.q)[..., None]
    else:
        level = _quantile(daily.transpose(1, 0, 2), rule.q, axes=2)[:, None]
    return np.where(valid[..., None], level, np.nan)


def _between_steps(level: Floats, daily: Floats, step: Floats) -> Floats:
    """The threshold that rounded values really passed: halfway to the next step above `level`."""
    gaps = np.nan_to_num(np.abs(daily - np.fmax.reduce(level, 2, keepdims=True)), nan=np.inf)
    anchor = np.take_along_axis(daily, gaps.argmin(2, keepdims=True), 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        # Converted units, rounded again, lie up to a tenth of a step off their lattice.
        moved = anchor + step * (np.floor((level - anchor) / step + 0.15) + 0.5)
    return np.where(step > 0, moved, level)


def _nearer_edge(level: Floats, daily: Floats, step: Floats, wanted: Floats) -> Floats:
    """A quantile falls among tied values. Count them in, if that comes nearer the share wanted."""
    above, with_ties = ((daily > edge).sum((0, 2)) for edge in (level, level - step))
    return np.where((with_ties - wanted < wanted - above)[:, None], level - step, level)


def _largest(blocks: xr.Dataset, r: int) -> tuple[Floats, Flags]:
    daily, valid = blocks.variables["daily"].values, np.isfinite(blocks.variables["maxima"].values)
    observed = np.isfinite(daily).sum(2)
    # A table of each year's largest values may have short years, but a daily record may not.
    enough = observed.max() if "ranked" in blocks.attrs else observed[valid].min()
    if r > enough:
        raise InputError(
            f"Largest({r}) needs {r} days in every valid block, but one has {enough}. Choose a "
            "smaller r."
        )
    chosen = np.zeros(daily.shape, bool)
    np.put_along_axis(chosen, np.argsort(-daily, axis=2, kind="stable")[..., :r], True, 2)
    chosen &= np.isfinite(daily) & valid[..., None]
    return np.fmin.reduce(np.where(chosen, daily, np.nan), 2, keepdims=True), chosen


def select_exceedances(
    blocks: xr.Dataset,
    threshold: Threshold,
    resolution: xr.DataArray | None = None,
    by_day: bool = False,
) -> Exceedances:
    """Apply a rule to blocks whose dims are in the usual order."""
    data, history = _selected(blocks, threshold, resolution, by_day), Intervals.of(blocks)
    if history and data.days > 1:
        raise InputError(
            "A history tells of whole blocks, so it cannot join covariates or thresholds that "
            "change within one. Leave those out, or history=."
        )
    return replace(data, history=history)


def _selected(
    blocks: xr.Dataset, threshold: Threshold, resolution: xr.DataArray | None, by_day: bool
) -> Exceedances:
    maxima, rule = blocks.variables["maxima"].values, underlying(threshold)
    valid = np.isfinite(maxima)
    if rule == Largest(1) and not by_day:
        # A valid block's maximum counts as the whole block's, as it does in step 2.
        return Exceedances(maxima, valid.astype(float), valid.astype(int), maxima[valid], 1)
    if "daily" not in blocks or ("ranked" in blocks.attrs and not isinstance(rule, Largest)):
        raise InputError(
            "These blocks hold maxima but no daily records, so no threshold can be applied. "
            "Use threshold=Largest(1), or fit_pairwise."
        )
    daily, step = blocks.variables["daily"].values, np.zeros(maxima.shape)
    observed = np.where(valid, blocks.variables["observed_days"].values, 0)
    whole = observed if rule == Largest(1) else blocks.variables["calendar_days"].values[:, None]
    exposure = observed / np.maximum(whole, 1)
    chosen: np.ndarray  # how many times each day counts
    if isinstance(rule, Largest):
        level, chosen = _largest(blocks, int(rule.r))
    else:
        level = daily_levels(blocks, rule)
        if resolution is not None:
            step = resolution.reindex_like(blocks["maxima"], fill_value=0.0).values
            level = _between_steps(level, daily, step[..., None])
            if isinstance(rule, Quantile):
                level = _nearer_edge(level, daily, step[..., None], (1 - rule.q) * observed.sum(0))
        chosen = daily > level
    if isinstance(threshold, Peaks) and threshold.local:
        chosen = peak_counts(daily, level, threshold.run)
    elif isinstance(threshold, Peaks):
        chosen[Runs.of(chosen, threshold.run).lesser(daily)] = False
    if by_day or level.shape[2] > 1:
        data = _by_day(daily, level, chosen, exposure)
    else:
        r = int(rule.r) if isinstance(rule, Largest) else 0
        data = Exceedances(level[..., 0], exposure, chosen.sum(2), _kept(daily, chosen), r)
    coarse = np.where(step > _COARSE * data.mean_excess(), step, 0.0)
    return replace(data, step=np.repeat(coarse, data.days, axis=0)) if coarse.any() else data


def _kept(daily: Floats, chosen: np.ndarray) -> Floats:
    """Each chosen day, as many times as it counts."""
    some = chosen.astype(bool, copy=False)
    return np.repeat(daily[some], chosen[some]).astype(float)


def _by_day(daily: Floats, level: Floats, chosen: np.ndarray, exposure: Floats) -> Exceedances:
    def rows(cube: np.ndarray) -> np.ndarray:
        return np.broadcast_to(cube, daily.shape).transpose(0, 2, 1).reshape(-1, daily.shape[1])

    seen = np.isfinite(daily) & (exposure > 0)[..., None]
    share = seen * (exposure / np.maximum(seen.sum(2), 1))[..., None]
    values = _kept(rows(daily), rows(chosen))
    level = rows(np.where(seen, level, np.nan))
    return Exceedances(level, rows(share), rows(chosen).astype(int), values, days=daily.shape[2])


def apply_rule(
    top: Floats, threshold: Threshold, like: Exceedances, sites: Integers, days: Integers
) -> Exceedances:
    """`select_exceedances` for simulated events: each cell's largest, in descending order.

    Column k stands for site `sites[k]` of `like`. Each event is its own run's peak, and peaks keep
    their levels, which were quantiles of days that are not simulated.
    """
    level, exposure = like.level[:, sites], like.exposure[:, sites]
    step, valid = np.broadcast_to(like.step, like.shape)[:, sites], exposure > 0
    if isinstance(threshold, Largest):
        count = like.count[:, sites]
        level = np.take_along_axis(top, np.maximum(count - 1, 0)[..., None], 2)[..., 0]
        values = top[np.arange(top.shape[2]) < count[..., None]]
        return Exceedances(level, exposure, count, values, int(threshold.r))
    if isinstance(threshold, Quantile) and not step.any():
        if threshold.per == "block":
            level = quantile_from_top(top, days, threshold.q)
        else:
            pooled = -np.sort(-top.transpose(1, 0, 2).reshape(top.shape[1], -1))
            level = np.where(valid, quantile_from_top(pooled, days.sum(0), threshold.q), np.nan)
    above = top > level[..., None]
    return Exceedances(level, exposure, above.sum(-1), top[above], step=step)
