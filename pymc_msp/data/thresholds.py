"""The rules that say which days are extreme."""

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..guards import whole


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
        matched by label, plain arrays by position as (site,) or (block, site). A DataArray may
        also change along `day`.
    meaning : str, optional
        What the levels are, in a few words. Summaries show it in place of the values.

    Examples
    --------
    >>> Level({"Davis": 30.0, "Napa": 42.0}).values["Napa"]
    42.0
    """

    values: Any
    meaning: str = ""

    def __repr__(self) -> str:
        return f"Level(<{self.meaning}>)" if self.meaning else f"Level(values={self.values!r})"

    def by_cell(self, maxima: xr.DataArray) -> np.ndarray:
        """The levels for each block and site.

        Parameters
        ----------
        maxima : DataArray
            The blocks' `maxima`, whose labels the levels are matched to.

        Returns
        -------
        array
            Over (block, site), or (block, site, day) if the levels change by day.
        """
        values = self.values
        if isinstance(values, dict | pd.Series):
            series = pd.Series(values)
            values = xr.DataArray(series.to_numpy(), {"site": series.index.astype(str).to_list()})
        elif isinstance(values, pd.DataFrame):
            values = xr.DataArray(values, dims=("block", "site"))
        try:
            if isinstance(values, xr.DataArray):
                values = values.reindex_like(maxima).broadcast_like(maxima)
                if "day" in values.dims:
                    return np.array(values.transpose("block", "site", "day"), float)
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

    Parameters
    ----------
    r : int
        How many days to keep. Days of one storm each count as an event.

    Examples
    --------
    >>> Largest(3)
    Largest(r=3)
    """

    r: int

    def __post_init__(self) -> None:
        whole("The r of Largest", self.r)


@dataclass(frozen=True)
class Peaks:
    """The highest day of each run of days over a threshold, so that a fit counts events.

    Parameters
    ----------
    q : float or Level
        A quantile of all of a site's days, taken before declustering; or levels, such as those of
        `checks.regression_threshold`.
    run : int
        A run ends after this many days without an exceedance, or with its block.
    local : bool
        Keep every day over the threshold that has no higher one within `run` days. A long spell
        can then hold several peaks, and the lesser events that high days hide are allowed for.

    Examples
    --------
    >>> Peaks(0.95, run=2)
    Peaks(q=0.95, run=2)
    """

    q: float | Quantile | Level
    run: int = 2
    _: KW_ONLY
    local: bool = False

    def __repr__(self) -> str:
        return f"Peaks(q={self.q!r}, run={self.run!r}{', local=True' if self.local else ''})"

    def __post_init__(self) -> None:
        whole("The run of Peaks", self.run)
        if not isinstance(self.q, Quantile | Level):
            Quantile(self.q)

    @property
    def over(self) -> Quantile | Level:
        """The threshold whose exceedances form the runs."""
        return self.q if isinstance(self.q, Quantile | Level) else Quantile(self.q)


Threshold = Quantile | Level | Largest | Peaks


def as_threshold(threshold: Threshold | float | str) -> Threshold:
    """A rule as given, or the per-site quantile for a number."""
    if isinstance(threshold, str):
        raise InputError(
            f"Here a threshold is a quantile or a rule; got {threshold!r}. Only fit_margins takes "
            "'auto', and the rule that it chose is fit.threshold."
        )
    return threshold if isinstance(threshold, Threshold) else Quantile(threshold)


def underlying(threshold: Threshold) -> Quantile | Level | Largest:
    """The rule before any declustering."""
    return threshold.over if isinstance(threshold, Peaks) else threshold


def changes_by_day(threshold: Threshold) -> bool:
    rule = underlying(threshold)
    return isinstance(rule, Level) and "day" in getattr(rule.values, "dims", ())


def labelled(threshold: Threshold, blocks: xr.Dataset) -> Threshold:
    """A rule that stays right when sites or blocks are later left out."""
    rule = underlying(threshold)
    if not isinstance(rule, Level):
        return threshold
    values = rule.by_cell(blocks["maxima"])
    labels = {dim: blocks[dim].values for dim in ("block", "site")}
    dims = ("block", "site", "day")[: values.ndim]
    level = replace(rule, values=xr.DataArray(values, labels, dims))
    return replace(threshold, q=level) if isinstance(threshold, Peaks) else level


def in_words(threshold: Threshold) -> str:
    """A rule as a phrase."""
    rule = underlying(threshold)
    if isinstance(rule, Largest):
        return "the block maxima alone" if rule.r == 1 else f"each block's {rule.r} largest values"
    if isinstance(rule, Level):
        over = rule.meaning or "the given levels"
    else:
        over = f"the {rule.q:g} quantile"
    if isinstance(threshold, Peaks) and threshold.local:
        return f"the peaks, more than {threshold.run} days apart, over {over}"
    if isinstance(threshold, Peaks):
        return f"the peaks of runs over {over}, {threshold.run} days apart"
    return f"all days over {over}"
