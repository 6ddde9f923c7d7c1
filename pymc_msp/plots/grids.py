"""Maps of a grid's results, with dots where a change is significant."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from ..errors import InputError, listing
from ..grids.layout import direction
from .canvas import GREY, INK, axes_for, with_units
from .maps import _frame, colours_for, map_places

# More dots than this along an axis would hide the colours, so a fine grid gets every n-th.
_MOST_DOTS = 50
# The colours span these quantiles, so that a few wild cells do not wash out the rest.
_SPAN = 0.01, 0.99


def _placed(values: xr.DataArray) -> xr.DataArray:
    """One field over two dims, with lon and lat if it has true ones, or else x and y."""
    found: dict[str, xr.Variable] = {}
    for name, c in values.coords.items():
        if (way := direction(name, c)) and c.ndim and c.dtype.kind in "iuf":
            words = f"{name} {c.attrs.get('standard_name', '')} {c.attrs.get('units', '')}".lower()
            true = bool(
                {"lon", "lat", "longitude", "latitude", f"degrees_{way}"} & {*words.split()}
            )
            true &= "grid_" not in words
            found[(("x", "y"), ("lon", "lat"))[true][way == "north"]] = (
                c.variable.to_base_variable()
            )
    pair = ("lon", "lat") if {"lon", "lat"} <= set(found) else ("x", "y")
    plane = {dim for name in pair if name in found for dim in found[name].dims}
    if not set(pair) <= set(found) or len(plane) != 2:
        raise InputError(
            "This map needs a grid with coordinates lon and lat, or x and y. For values at "
            "stations, use site_map."
        )
    if several := [dim for dim in values.dims if dim not in plane and values.sizes[dim] > 1]:
        raise InputError(
            f"A map shows one value for each cell, but these also vary along {listing(several)}. "
            f"Choose one, as with .sel({several[0]}=...)."
        )
    field = values.variable.squeeze([dim for dim in values.dims if dim not in plane])
    coords = {name: (("row", "column"), found[name].set_dims(field.sizes).values) for name in pair}
    placed = xr.DataArray(field.values.astype(float), coords, ("row", "column"))
    for name in pair:
        placed[name].attrs = found[name].attrs
    return placed


def _norm(name: str, title: str, data: np.ndarray) -> tuple[Normalize, bool]:
    """The colours' scale, and whether its middle means no change."""
    finite = data[np.isfinite(data)]
    if "probability ratio" in title:
        logs = np.abs(np.log(finite[finite > 0]))
        reach = np.clip(np.exp(np.quantile(logs, _SPAN[1])) if len(logs) else np.inf, 1.5, 1000)
        return LogNorm(1 / reach, reach), True
    if not len(finite):
        raise InputError(f"There is no finite value of {name} to map.")
    low, high = np.quantile(finite, _SPAN)
    if "return period" in title:
        return LogNorm(low, max(min(high, 10_000), 2 * low)), False
    slope = "coefficient" in title and not title.endswith(("mu_Intercept", "sigma_Intercept"))
    if slope or "change in" in title:
        reach = max(-low, high, 1e-12)
        return Normalize(-reach, reach), True
    return Normalize(low, high), False


def _in_order(east: np.ndarray) -> tuple[np.ndarray | slice, ...]:
    """The indexer that puts a regular grid's longitudes in the order in which they are drawn."""
    if (east == east[:1]).all():
        return slice(None), east[0].argsort()
    return (east[:, 0].argsort(), slice(None)) if (east == east[:, :1]).all() else (slice(None),)


def grid_map(
    result: xr.Dataset | xr.DataArray,
    name: str | None = None,
    *,
    significance: xr.Dataset | None = None,
    label: str | None = None,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of one result on a grid, regular or rotated.

    Ratios and periods get a logarithmic scale, and changes one that is centred on zero. An infinite
    value takes the last colour. Cells that could not be fitted are crossed.

    Parameters
    ----------
    result : Dataset or DataArray
        From a question of a `GridFit`, for one period and scenario.
    name : str, optional
        The variable, such as "upper" or "probability_ratio_lower"; by default the first.
    significance : Dataset, optional
        From `GridFit.significance`. Its significant cells get dots.
    label : str, optional
        For the colour bar. The default is the variable's description and units.
    limits : (float, float), optional
        The ends of the colours, to give several maps one scale.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The map. Its colour bar is the figure's next axes.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> rain, gmst = msp.demo_grid()
    >>> fit = msp.fit_grid(rain, covariates={"gmst": gmst}, scaling="gmst")
    >>> trend = fit.coefficient("scaling_gmst", coverage=None)
    >>> ax = msp.plots.grid_map(trend, significance=fit.significance("gmst"))
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=name or result.name or "values")
    if not isinstance(result, xr.Dataset) or not len(result):
        raise InputError(f"grid_map takes a result of a GridFit; got a {type(result).__name__}.")
    name = name or str(next(iter(result)))
    if name not in result.data_vars:
        raise InputError(f"The result has no {name!r}; choose from {listing(result, 20)}.")
    drawn = [v for v in (name, "status") if v in result]
    result = result[drawn].compute()
    values, attrs = _placed(result[name]), result.attrs | result[name].attrs
    title = str(attrs.get("long_name") or name)
    norm, signed = _norm(name, title, values.values)
    if limits is not None:
        if (
            np.shape(limits) != (2,)
            or not (0 if isinstance(norm, LogNorm) else -np.inf) < limits[0] < limits[1]
        ):
            raise InputError(
                f"limits are (low, high), and above 0 for a ratio or period; got {limits}."
            )
        norm = type(norm)(*limits)
    east, north = map_places(values)
    order = _in_order(east)
    east, north, data = east[order], north[order], values.values[order]

    ax = axes_for(ax, (6, 4.5))
    _frame(values, north, np.empty((0, 2)), ax)
    ax.set_adjustable("box")
    heat = {"units": attrs.get("variable_units", attrs.get("units")), "tail": attrs.get("tail")}
    cmap = colormaps[colours_for(heat | ({"tail": ""} if signed else {}), signed)]
    shown = np.clip(data, norm.vmin, norm.vmax)
    mesh = ax.pcolormesh(
        east, north, shown, shading="nearest", rasterized=True, cmap=cmap, norm=norm
    )
    keys: list[Any] = []
    if "status" in result and name != "status":
        failed = _placed(result["status"]).values[order] > 1
        if failed.any():
            keys += ax.plot(east[failed], north[failed], "x", color=GREY, ms=3, label="No fit")
    if significance is not None:
        keys += _dots(significance, order, east, north, data, ax)
    neutral = 1 if isinstance(norm, LogNorm) else 0
    if signed and (data < neutral).any():
        # In grey, both ends of the colours are dark.
        below = np.ma.masked_where(~(data < neutral), shown)
        look: dict[str, Any] = {"hatch": "////", "facecolor": "none", "edgecolor": "#0004", "lw": 0}
        if below.size <= _MOST_DOTS**2:
            words = f"Below {neutral}"
            keys.append(ax.fill([], [], label=words, **look)[0])
            ax.pcolor(east, north, below, shading="nearest", **look)
    if keys:
        ax.legend(
            handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=len(keys), frameon=False,
            fontsize="small", borderaxespad=0.2, handletextpad=0.3,
        )  # fmt: skip
    beyond = (data < norm.vmin).any(), (data > norm.vmax).any()
    extend = ("neither", "max", "min", "both")[2 * int(beyond[0]) + int(beyond[1])]
    bar = ax.figure.colorbar(mesh, ax=ax, shrink=0.85, extend=extend)
    bar.set_label(_label(result[name], title) if label is None else label)
    if isinstance(norm, LogNorm):
        narrow = np.log10(norm.vmax / norm.vmin) < 3  # type: ignore[operator]
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        bar.ax.yaxis.set_minor_locator(NullLocator())
    return ax


def _dots(
    significance: xr.Dataset,
    order: tuple,
    east: np.ndarray,
    north: np.ndarray,
    data: np.ndarray,
    ax: Axes,
) -> list[Any]:
    if not isinstance(significance, xr.Dataset) or "significant" not in significance:
        raise InputError("significance= takes the result of GridFit.significance.")
    marked = _placed(significance["significant"]).values
    if marked.shape != data.shape:
        raise InputError("significance= is on another grid. Select the same cells of both.")
    thin = np.zeros(data.shape, bool)
    step = -(-max(data.shape) // _MOST_DOTS)
    thin[step // 2 :: step, step // 2 :: step] = True
    on = thin & (marked[order] > 0)
    words = f"Significant (false discovery rate {significance.attrs['false_discovery_rate']:.0%})"
    size = float(np.clip(100 / max(data.shape), 2, 4.5))
    return ax.plot(east[on], north[on], "o", color=INK, mec="white", mew=0.4, ms=size, label=words)


def _label(values: xr.DataArray, title: str) -> str:
    if "return level" in title and "period" in values.coords:
        title = title.replace("return level", f"{values['period'].item():g}-year level")
    title = title.replace(" interval of the ", " interval of the\n")
    units = values.attrs.get("units")
    return with_units(title[:1].upper() + title[1:], "" if units == "1" else units)
