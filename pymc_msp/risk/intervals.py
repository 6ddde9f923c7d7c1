"""A median and an interval from the draws of any risk measure."""

from __future__ import annotations

import warnings

import numpy as np
import xarray as xr

from ..errors import InputError, warn
from ..guards import fraction
from .labels import DRAW_DIMS, warn_of_negatives


def noise_share(result: xr.DataArray) -> xr.DataArray:
    """The share of the variance between draws that is Monte Carlo noise."""
    lead = [dim for dim in DRAW_DIMS if dim in result.dims]
    finite = np.isfinite(result) & np.isfinite(result["mc_error"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        noise = (result["mc_error"].where(finite) ** 2).mean(lead)
        # Noise that the sample happens to hide is still noise.
        total = np.maximum(result.where(finite).var(lead, ddof=1), noise)
        return (noise / total).where(noise != 0, 0.0)


def coverage_of(coverage: float, level: float | None) -> float:
    """The share that an interval covers, which is also taken as `level`."""
    return fraction("coverage", coverage) if level is None else fraction("level", level)


def _of_each(results: xr.Dataset, coverage: float) -> xr.Dataset:
    """Intervals of several results, along a dim `quantity`."""
    found = interval(results.to_dataarray("quantity"), coverage)
    for end in ("median", "lower", "upper"):
        found[end].attrs = {}
    units = [str(result.attrs.get("units", "")) for result in results.values()]
    return found.assign_coords(units=("quantity", units))


def interval(
    result: xr.DataArray | xr.Dataset, coverage: float = 0.95, *, level: float | None = None
) -> xr.Dataset:
    """The median and an equal-tailed interval over the draws of a result.

    Parameters
    ----------
    result : DataArray or Dataset
        From any measure that was given `draws=`. A Dataset's variables become a dim `quantity`.
    coverage : float
        The share of draws inside the interval.
    level : float, optional
        Another name for `coverage`.

    Returns
    -------
    Dataset
        `median`, `lower` and `upper`; `.to_dataframe()` makes a table. A simulated result adds
        `mc_share`, the share of the variance between draws that is Monte Carlo noise. Draws that
        are NaN are left out with a warning, and counted in `missing`. Infinite draws stay in, so
        that an end can be infinite, and `infinite` is their share.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks())
    >>> levels = msp.return_level(fit, [10, 100], draws=fit.normal_draws(500, random_seed=1))
    >>> list(msp.interval(levels))
    ['median', 'lower', 'upper']
    """
    share = coverage_of(coverage, level)
    if isinstance(result, xr.Dataset) and len(result):
        return _of_each(result, share)
    if not isinstance(result, xr.DataArray) or "draw" not in result.dims:
        raise InputError(
            "interval takes a result with draws. Pass draws= to the risk measure, as in "
            "return_level(fit, 50, draws=fit.normal_draws())."
        )
    lead = [dim for dim in DRAW_DIMS if dim in result.dims]
    shares = {"median": 0.5, "lower": (1 - share) / 2, "upper": (1 + share) / 2}
    missing = result.isnull().sum(lead)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        options = {"q": list(shares.values()), "dim": lead, "skipna": bool(missing.any())}
        found = result.quantile(**options)  # type: ignore[arg-type]
        if np.isinf(result).any():
            # Interpolation beside an infinite return period gives NaN.
            found = found.fillna(result.quantile(**options, method="nearest"))  # type: ignore[arg-type]
    units = {"units": result.attrs.get("units", "")}
    ends = {n: found.isel(quantile=k, drop=True).assign_attrs(units) for k, n in enumerate(shares)}
    coords = {name: c.variable for name, c in result.coords.items() if not set(lead) & set(c.dims)}
    # The other coordinates go last, so that a table begins with the interval.
    bare = {name: end.reset_coords(drop=True) for name, end in ends.items()}
    out = xr.Dataset(bare, attrs=result.attrs | {"level": share}).assign_coords(coords)
    if "mc_error" in result.coords:
        out["mc_share"] = noise_share(result)
    if np.isinf(result).any():
        out["infinite"] = (abs(result) == np.inf).sum(lead) / np.maximum(result.count(lead), 1)
    if result.attrs.get("non_negative"):
        warn_of_negatives(out["lower"].assign_attrs(result.attrs), "intervals' lower ends")
    if missing.any():
        out["missing"], draws = missing, result.size // missing.size
        partly = missing.where(missing < draws, 0)
        if partly.any() or (missing == draws).all():
            warn(
                f"Up to {int(partly.max()) or draws:,} of {draws:,} draws are NaN and are left "
                "out, so these intervals may be too narrow. `missing` counts them."
            )
    return out
