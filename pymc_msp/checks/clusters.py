"""Extremes that come in runs of days: how much, and how to fit without them."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from ..data.exceedances import Runs, daily_levels
from ..data.tails import sign_of
from ..data.thresholds import Largest, Level, Threshold, as_threshold, labelled, underlying
from ..errors import InputError
from ..guards import whole
from .inputs import daily_blocks
from .ratios import ratio_over_blocks

#: The row of `describe_data` that marks declustered blocks.
DECLUSTERED = "exceedances removed by declustering"


def _runs(blocks: xr.Dataset, threshold: Threshold | float, run: int) -> tuple[np.ndarray, Runs]:
    """The levels (block, site, 1 or day), and the runs above them."""
    rule = underlying(as_threshold(threshold))
    if isinstance(rule, Largest):
        raise InputError("Clusters are runs of days over a threshold: give a quantile or a Level.")
    level = daily_levels(blocks, rule)
    return level, Runs.of(blocks["daily"].values > level, whole("run", run))


def _intervals_estimate(above: np.ndarray) -> float:
    """Ferro and Segers (2003), from whether each observed day exceeds."""
    gaps = np.diff(np.flatnonzero(above)).astype(float)
    if len(gaps) < 2:
        return np.nan
    if gaps.max() <= 2:
        return min(1.0, 2 * gaps.mean() ** 2 / (gaps**2).mean())
    return min(1.0, 2 * (gaps - 1).mean() ** 2 / ((gaps - 1) * (gaps - 2)).mean())


def extremal_index(
    blocks: xr.Dataset, threshold: Threshold | float = 0.98, *, run: int = 1
) -> pd.DataFrame:
    """Each site's extremal index: 1 if extreme days come singly, ½ if they come in twos.

    Parameters
    ----------
    blocks : Dataset
        From `make_blocks`.
    threshold : float, Quantile or Level
        As for `fit_margins`.
    run : int
        A cluster ends after this many days without an exceedance, or with its block.

    Returns
    -------
    DataFrame
        For each site: `exceedances`, `clusters`, their ratio `runs` with its standard error over
        blocks `runs_se`, and `intervals`, the estimator of Ferro and Segers (2003). That one needs
        no run length, and also falls when some years or months are wetter than others.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> bool(msp.checks.extremal_index(msp.demo_blocks())["runs"].median() > 0.95)
    True
    """
    blocks = daily_blocks(blocks)
    (levels, runs), daily = _runs(blocks, threshold, run), blocks["daily"].values
    exceedances, clusters = np.zeros((2, *levels.shape[:2]), int)
    np.add.at(exceedances, (runs.block, runs.site), 1)
    np.add.at(clusters, (runs.block, runs.site), np.diff(runs.cluster, prepend=-1))
    ratio, se = ratio_over_blocks(clusters, exceedances)
    intervals = [
        _intervals_estimate((days > level)[np.isfinite(days)])
        for days, level in zip(daily.transpose(1, 0, 2), levels.transpose(1, 0, 2), strict=True)
    ]
    counts = {"exceedances": exceedances.sum(0), "clusters": clusters.sum(0)}
    estimates = {"runs": ratio, "runs_se": se, "intervals": intervals}
    return pd.DataFrame(counts | estimates, blocks.get_index("site"))


def decluster(
    blocks: xr.Dataset, threshold: Threshold | float = 0.98, *, run: int = 1
) -> tuple[xr.Dataset, Level]:
    """Keep only the peak of each run of exceedances, so that a fit counts storms and not days.

    `Peaks` does the same inside a fit, and leaves the records as they are.

    The other days of a run are set to the site's lowest value, and still count as observed. The
    block maxima do not change.

    Parameters
    ----------
    blocks, threshold, run
        As for `extremal_index`.

    Returns
    -------
    blocks : Dataset
    threshold : Level
        The threshold of the original records. Fit with it: a quantile of the declustered records
        would be lower.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> peaks, level = msp.checks.decluster(msp.demo_blocks(), 0.98, run=2)
    >>> msp.fit_margins(peaks, mu="(1 + soi | site)", threshold=level).converged
    True
    """
    blocks = daily_blocks(blocks)
    (levels, runs), daily = _runs(blocks, threshold, run), blocks["daily"].values.copy()
    block, site, day = runs.lesser(daily)
    # Nothing may be left above the threshold, however low that is.
    floor = np.fmin(np.fmin.reduce(daily, (0, 2)), np.fmin.reduce(levels, (0, 2)))
    daily[block, site, day] = floor[site]
    reading = json.loads(blocks.attrs.get("reading", "{}"))
    reading[DECLUSTERED] = reading.get(DECLUSTERED, 0) + len(day)
    peaks = blocks.assign(daily=blocks["daily"].copy(data=daily))
    values = xr.DataArray(sign_of(blocks) * levels, dims=("block", "site", "day"))
    level = labelled(Level(values if levels.shape[2] > 1 else values[..., 0].values), blocks)
    assert isinstance(level, Level)
    return peaks.assign_attrs(reading=json.dumps(reading)), level
