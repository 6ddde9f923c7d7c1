"""Threshold rules, and the exceedances that they select."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, listing
from ..guards import whole
from .tails import sign_of


@dataclass(frozen=True)
class Quantile:
    """A threshold at a quantile of the observed days, dry days included.

    Parameters
    ----------
    q : float
        Between 0 and 1. The quantile is linearly interpolated.
    per : {"site", "block"}
        One threshold for each site, or one for each site and block as in the paper. The second
        depends on the very values that exceed it, which can bias ξ downward.

    Examples
    --------
    >>> Quantile(0.98, per="block")
    Quantile(q=0.98, per='block')
    """

    q: float
    per: str = "site"

    def __post_init__(self) -> None:
        if not (isinstance(self.q, Real) and 0 < self.q < 1):
            raise InputError(
                f"A quantile threshold lies between 0 and 1, such as 0.98; got {self.q!r}. "
                "For a threshold in the data's units use Level(...)."
            )
        if self.per not in ("site", "block"):
            raise InputError(f"per must be 'site' or 'block'; got {self.per!r}.")


@dataclass(frozen=True, eq=False)
class Level:
    """A threshold in the data's units.

    Parameters
    ----------
    values : float, mapping, Series, DataArray or array
        One number; one for each site; or one for each block and site. Labelled values are
        matched by label, plain arrays by position as (site,) or (block, site).

    Examples
    --------
    >>> Level({"Davis": 30.0, "Napa": 42.0}).values["Napa"]
    42.0
    """

    values: Any

    def by_cell(self, maxima: xr.DataArray) -> np.ndarray:
        """The levels as a (block, site) array."""
        values = self.values
        if isinstance(values, dict | pd.Series):
            series = pd.Series(values)
            values = xr.DataArray(series.to_numpy(), {"site": series.index.astype(str).to_list()})
        elif isinstance(values, pd.DataFrame):
            values = xr.DataArray(values, dims=("block", "site"))
        try:
            if isinstance(values, xr.DataArray):
                values = values.reindex_like(maxima).broadcast_like(maxima)
                values = values.transpose("block", "site")
            return np.broadcast_to(np.asarray(values, float), maxima.shape).copy()
        except (TypeError, ValueError) as error:
            raise InputError(
                "Level needs one number, one for each site, or one for each block and site "
                f"{maxima.shape}: {error}"
            ) from None


@dataclass(frozen=True)
class Largest:
    """The `r` largest days of each block. `Largest(1)` is the GEV fit to the block maxima.

    Examples
    --------
    >>> Largest(3)
    Largest(r=3)
    """

    r: int

    def __post_init__(self) -> None:
        whole("The r of Largest", self.r)


Threshold = Quantile | Level | Largest


def as_threshold(threshold: Threshold | float) -> Threshold:
    """A rule as given, or the per-site quantile for a number."""
    return threshold if isinstance(threshold, Threshold) else Quantile(threshold)


def labelled(threshold: Threshold, blocks: xr.Dataset) -> Threshold:
    """A rule that stays right when sites or blocks are later left out."""
    if not isinstance(threshold, Level):
        return threshold
    labels = {dim: blocks[dim].values for dim in ("block", "site")}
    return Level(xr.DataArray(threshold.by_cell(blocks["maxima"]), labels, list(labels)))


@dataclass(frozen=True)
class Exceedances:
    """What step 1 keeps of the daily records. Arrays are (block, site) but for `values`."""

    level: np.ndarray  # NaN in an invalid block
    exposure: np.ndarray  # observed days over calendar days; 0 in an invalid block
    count: np.ndarray
    values: np.ndarray  # cell after cell, in the row-major order of `count`
    largest: int = 0  # r, if each cell's level is its r-th largest value

    @property
    def shape(self) -> tuple[int, ...]:
        return self.count.shape

    def without_blocks(self, out: np.ndarray) -> "Exceedances":
        """These exceedances with the blocks marked `out` unobserved."""
        kept = ~out[:, None]
        values = self.values[np.repeat(~out, self.count.sum(1))]
        return replace(self, exposure=self.exposure * kept, count=self.count * kept, values=values)

    def value_sites(self) -> np.ndarray:
        """The site index of each of `values`."""
        return np.repeat(np.indices(self.shape)[1].ravel(), self.count.ravel())


def quantile_from_top(descending: np.ndarray, days: np.ndarray, q: float) -> np.ndarray:
    """The linearly interpolated quantile of `days` values, whose largest are on the last axis."""
    last = np.maximum(days - 1, 0)[..., None]
    below = np.floor(q * last).astype(int)
    low, high = (
        np.take_along_axis(descending, np.maximum(last - below - k, 0), -1) for k in (0, 1)
    )
    return (low + (high - low) * (q * last - below))[..., 0]


def _quantile(values: np.ndarray, q: float) -> np.ndarray:
    """`np.nanquantile` over the last axis, without its Python loop over the others."""
    negated = np.negative(values)
    negated.sort(axis=-1)
    return quantile_from_top(np.negative(negated, out=negated), np.isfinite(values).sum(-1), q)


def select_exceedances(blocks: xr.Dataset, threshold: Threshold) -> Exceedances:
    """Apply a rule to the blocks' daily records."""
    maxima = blocks["maxima"].transpose("block", "site")
    valid = np.isfinite(maxima.values)
    if threshold == Largest(1):
        # A valid block's maximum counts as the whole block's, as it does in step 2.
        return Exceedances(maxima.values, 1.0 * valid, 1 * valid, maxima.values[valid], 1)
    if "daily" not in blocks:
        raise InputError(
            "These blocks hold maxima but no daily records, so no threshold can be applied. "
            "Use threshold=Largest(1), or fit_pairwise."
        )
    daily = blocks["daily"].transpose("block", "site", "day").values
    observed = blocks["observed_days"].transpose("block", "site").values
    exposure = valid * observed / blocks["calendar_days"].values[:, None]

    if isinstance(threshold, Largest):
        r = int(threshold.r)
        if r > observed[valid].min():
            raise InputError(
                f"Largest({r}) needs {r} days in every valid block, but one has "
                f"{observed[valid].min()}. Choose a smaller r."
            )
        top = -np.sort(-daily, axis=-1)[..., :r]
        level = np.where(valid, top[..., -1], np.nan)
        return Exceedances(level, exposure, r * valid, top[valid].ravel(), r)

    if isinstance(threshold, Level):
        level = threshold.by_cell(maxima) * sign_of(blocks)
        lacking = (valid & ~np.isfinite(level)).any(0)
        if lacking.any():
            sites = listing(maxima["site"].values[lacking])
            raise InputError(f"Level has no value for sites {sites}. Give one for every block.")
    elif threshold.per == "block":
        level = _quantile(daily, threshold.q)
    else:
        level = _quantile(daily.transpose(1, 0, 2).reshape(daily.shape[1], -1), threshold.q)
    level = np.where(valid, level, np.nan)
    above = daily > level[..., None]
    return Exceedances(level, exposure, above.sum(-1), daily[above].astype(np.float64))


def apply_rule(
    top: np.ndarray, rule: Threshold, level: np.ndarray, exposure: np.ndarray, days: np.ndarray
) -> Exceedances:
    """`select_exceedances` for the largest days of each cell, in descending order."""
    valid = exposure > 0
    if isinstance(rule, Largest):
        r = int(rule.r)
        return Exceedances(top[..., r - 1], exposure, r * valid, top[valid][:, :r].ravel(), r)
    if isinstance(rule, Quantile) and rule.per == "block":
        level = quantile_from_top(top, days, rule.q)
    elif isinstance(rule, Quantile):
        pooled = -np.sort(-top.transpose(1, 0, 2).reshape(top.shape[1], -1))
        level = np.where(valid, quantile_from_top(pooled, days.sum(0), rule.q), np.nan)
    above = top > level[..., None]
    return Exceedances(level, exposure, above.sum(-1), top[above])
