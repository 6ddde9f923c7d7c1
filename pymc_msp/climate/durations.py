"""From records, or from a table of maxima, to a fit for each duration."""

import re
import warnings
from collections.abc import Callable, Sequence
from inspect import signature
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.blocks import make_blocks, station_columns
from ..data.windows import Duration, in_words, seconds_of
from ..errors import InputError, MspWarning, listing, warn
from ..fits.fit import Fit
from ..fits.steps import fit_margins
from ..io.durations import DurationTable, label_of, only, read_durations
from ..io.maxima import blocks_from_maxima
from ..io.tables.options import Options
from .duration_fit import DurationFit

_READING = "variable", "units", "missing", "decimal", "encoding", "sheet"
_FOR_TABLES = {*_READING, "stations", "covariates", "min_blocks", "tail", "aggregate"}


def _checked(durations: Any) -> list[Duration]:
    if isinstance(durations, str) or not np.iterable(durations) or not len(list(durations)):
        raise InputError(
            f"durations must be a list, like [1, 3] or ['1h', '6h']; got {durations!r}."
        )
    lengths = pd.Index([seconds_of(duration) for duration in durations])
    if lengths.has_duplicates:
        raise InputError(
            f"Give each duration once; {in_words(lengths[lengths.duplicated()][0])} is repeated."
        )
    return list(durations)


def _blocks_of(table: DurationTable, source: Any, **options: Any) -> xr.Dataset:
    """The blocks of a table that has one duration. Its codes have been screened already."""
    rows = table.rows.drop(columns="seconds")
    blocks = blocks_from_maxima(rows, units=table.units or None, missing=[], **options)
    if isinstance(source, xr.DataArray) and "site" in source.dims:
        own = source.assign_coords(site=source["site"].astype(str)).sel(site=blocks["site"].values)
        columns = station_columns(own, np.ones(own.sizes["site"], bool))
        blocks = blocks.assign_coords({n: v for n, v in columns.items() if n not in blocks.coords})
    duration = in_words(int(table.rows["seconds"].iloc[0]))
    return blocks.assign_attrs(duration=duration, aggregate=table.aggregate)


def _fit_each(durations: list[Duration], fit: Callable[[Duration], Fit]) -> DurationFit:
    """Errors and warnings name their duration, and each kind of warning is given once."""
    fits, kinds = {}, dict[str, dict[str, str]]()
    # The longest is the likeliest to be refused, so it goes before any time is spent.
    for duration in sorted(durations, key=seconds_of, reverse=True):
        words = in_words(seconds_of(duration))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MspWarning)
            try:
                fits[duration] = fit(duration)
            except InputError as error:
                raise InputError(f"For {words}: {error}") from None
        for one in caught:
            if issubclass(one.category, MspWarning):
                kinds.setdefault(_kind(str(one.message)), {})[words] = str(one.message)
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    for found in kinds.values():
        (words, message), *others = found.items()
        alike = f" Likewise for {listing((w for w, _ in others), 20)}." if others else ""
        if len(set(found.values())) > 1:
            alike += " Each of .fits has its own notes, and describe_data its dropped sites."
        warn(f"For {words}: {message}{alike}")
    return DurationFit(fits)


def _kind(message: str) -> str:
    """A warning's first plain words, which leave out its sites and numbers."""
    return " ".join(re.findall(r"\b[a-z]{3,}\b", message)[:4])


def fit_durations(
    records: xr.DataArray | pd.DataFrame | str | PathLike[str],
    durations: Sequence[Duration] | None = None,
    season: str | Sequence[int] | None = None,
    **options: Any,
) -> DurationFit:
    """Fit the margins of totals over several durations, for IDF curves.

    Parameters
    ----------
    records : DataArray, DataFrame or path
        Daily or finer records, as for `make_blocks`. Or a table of each year's maxima, with the
        columns station, year, duration and value; or station, year and one for each duration,
        such as ``10min`` and ``6h``; or a DataArray over block, site and duration. Durations have
        their unit in the cell, or in the column's name, as ``duration_h`` does. Values are depths
        or intensities, as their column's name (``intensity_mm_h``) or `units` says.
    durations : list, optional
        Numbers of days, or spans such as ``"6h"``. For a table, the default is all that it has.
    season : optional
        As for `make_blocks`.
    **options
        Any other arguments of `fit_margins`, and of `make_blocks` or, for a table, of
        `blocks_from_maxima`, such as `stations` and `min_blocks`. For records, `threshold` is
        "auto" unless given. For a table, `xi` is "1" unless given: one shape for each duration.
        A table of means of something other than rain takes ``aggregate="mean"``.

    Returns
    -------
    DurationFit
        With a fit for each duration in `fits`, and the curves from `return_level`. A table's rain
        is fitted as depths in mm.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> from pymc_msp.demo import demo_network
    >>> fit = msp.fit_durations(demo_network()[0], [1, 3, 5], "Dec-Mar", xi="1")
    >>> curves = fit.return_level([10, 100], draws=fit.normal_draws(200, random_seed=1))
    >>> curves["depth"].dims
    ('chain', 'draw', 'period', 'site', 'duration')
    """
    tabled = isinstance(records, pd.DataFrame | str | PathLike) or (
        isinstance(records, xr.DataArray) and "duration" in records.dims
    )
    cutting = set(signature(make_blocks).parameters) - {"daily", "duration"}
    cutting = _FOR_TABLES if tabled else cutting
    modelling = set(signature(fit_margins).parameters) - {"blocks"}
    if unknown := sorted(set(options) - cutting - modelling):
        raise InputError(
            f"fit_durations has no option {listing(unknown)}. It takes "
            f"{listing(sorted(cutting | modelling), 30)}."
        )
    model = {name: options.pop(name) for name in modelling & set(options)}
    if not tabled:
        daily: Any = records
        model.setdefault("threshold", "auto")
        return _fit_each(
            _checked(durations),
            lambda d: fit_margins(make_blocks(daily, season, duration=d, **options), **model),
        )
    reading = Options(**{name: options.pop(name) for name in _READING if name in options})
    table = read_durations(records, reading, options.pop("aggregate", None))
    if durations is None:
        durations = [label_of(seconds) for seconds in np.unique(table.rows["seconds"])]
    parts = {duration: only(table, duration) for duration in _checked(durations)}
    # Short records cannot show each site's own shape, and their curves would cross.
    model.setdefault("xi", "1")
    options |= {"season": season, "encoding": reading.encoding}
    return _fit_each(
        list(parts), lambda d: fit_margins(_blocks_of(parts[d], records, **options), **model)
    )
