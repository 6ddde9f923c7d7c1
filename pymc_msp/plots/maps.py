"""Maps of values at stations or on a grid, in the data's own coordinates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..data.tails import of_minima
from ..errors import InputError, listing, warn
from ..fits.fit import Fit
from ..fits.lookup import estimate_of
from ..prediction.margins import Scenario
from ..prediction.points import Points
from ..risk.levels import return_level
from .canvas import GREY, INK, axes_for, coefficient_label, plain, with_units
from .geography import add_geography

_SIGNIFICANT = 1.96
_FEWEST_CELLS = 25
_MOST_LATITUDE = 85


class _Mesh(NamedTuple):
    east: np.ndarray
    north: np.ndarray
    values: np.ndarray


class _DegreeLocator(MaxNLocator):
    """Up to five round ticks, and fewer on an axis too short for labels such as 105.5°W."""

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        bins = np.clip(self.axis.get_tick_space() // 2, 1, 5)
        self.set_params(nbins=bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=1)
        return super().__call__()


def _degrees(value: float, letters: str) -> str:
    value = round((value + 180) % 360 - 180, 6)
    if abs(value) in (0, 180):
        return f"{abs(value):g}°"
    return f"{abs(value):g}°{letters[0] if value > 0 else letters[1]}"


def map_axes(values: xr.DataArray, ax: Axes) -> tuple[np.ndarray, np.ndarray]:
    """East and north of each value. `ax` gets labels, true proportions, coasts and borders."""
    names = next((p for p in (("lon", "lat"), ("x", "y")) if set(p) <= set(values.coords)), None)
    if names is None:
        raise InputError("A map needs coordinates lon and lat, or x and y. Give a station table.")
    east, north = (np.asarray(values[n].variable.set_dims(values.sizes), float) for n in names)
    ax.locator_params(nbins=5)
    if names == ("x", "y"):
        labels = [with_units(name, values[name].attrs.get("units")) for name in names]
        ax.set(xlabel=labels[0], ylabel=labels[1], aspect="equal")
        return east, north
    # Cut the circle in its widest gap, so that a network across the date line stays whole. Other
    # networks keep their own longitudes, so that users can draw on the map.
    known = east[np.isfinite(east)]
    around, first = np.unique(known % 360, return_index=True)
    west = known[first[(np.diff(around, append=around[0] + 360).argmax() + 1) % len(around)]]
    for axis, letters in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(_DegreeLocator())
        axis.set_major_formatter(FuncFormatter(lambda v, _, s=letters: _degrees(v, s)))
    middle = (np.nanmin(north) + np.nanmax(north)) / 2
    ax.set_aspect(1 / np.cos(np.radians(min(abs(middle), _MOST_LATITUDE))))
    add_geography(ax)
    return west + (east - west) % 360, north


def _as_cells(east: np.ndarray, north: np.ndarray, data: np.ndarray) -> _Mesh | None:
    """Points as a mesh, if they fill much of an evenly spaced lattice."""
    axes, places = [], []
    for position in (east, north):
        steps = np.diff(np.unique(position.round(6)))
        if len(position) < _FEWEST_CELLS or not len(steps):
            return None
        span = np.ptp(position)
        count = round(span / np.median(steps))
        place = (position - position.min()) * count / span
        if np.abs(place - place.round()).max() > 0.05:
            return None
        axes.append(np.linspace(position.min(), position.max(), count + 1))
        places.append(place.round().astype(int))
    shape = len(axes[1]), len(axes[0])
    if shape[0] * shape[1] > 5 * len(data) or np.unique(places, axis=1).shape[1] < len(data):
        return None
    mesh = np.full(shape, np.nan)
    mesh[places[1], places[0]] = data
    return _Mesh(axes[0], axes[1], mesh)


def _single_field(values: Any) -> xr.DataArray:
    if not isinstance(values, xr.DataArray) or values.dtype.kind not in "iufb":
        raise InputError(f"A map takes a DataArray of numbers; got a {type(values).__name__}.")
    located = [values[n].dims for n in ("lon", "lat", "x", "y") if n in values.coords]
    other = [dim for dim in values.dims if located and not any(dim in dims for dims in located)]
    if several := [dim for dim in other if values.sizes[dim] > 1]:
        raise InputError(
            f"A map shows one value for each place, but these also vary along {listing(several)}. "
            "Choose one with .sel(...), or take a .median(...)."
        )
    if not np.isfinite(values).any():
        raise InputError("There is no finite value to map.")
    return values.squeeze(other)


def _draw(
    values: Any, label: str, ax: Axes | None, signed: bool, bound: float | None = None
) -> Axes:
    """With `signed`, triangles repeat the sign of the colour. Values past `bound` stand out."""
    values = _single_field(values)
    ax = axes_for(ax, (5.5, 5))
    east, north = map_axes(values, ax)
    data = values.values.astype(float)
    finite = data[np.isfinite(data)]
    reach = max(np.abs(finite).max(), 1.5 * (bound or 0)) or 1.0
    norm = Normalize(-reach, reach) if signed else Normalize(finite.min(), finite.max())
    colours: dict[str, Any] = {"cmap": "RdBu" if signed else "YlGnBu", "norm": norm}
    placed = np.isfinite(east + north)
    if not placed.all():
        warn(f"{(~placed).sum()} places have no coordinates and are not on the map.")
    x, y, v = east[placed], north[placed], data[placed]
    mesh = _Mesh(east, north, data) if data.ndim == 2 and placed.all() else _as_cells(x, y, v)
    if mesh:
        drawn: Any = ax.pcolormesh(
            mesh.east, mesh.north, mesh.values, shading="nearest", rasterized=True, **colours
        )
        if bound:
            for marker, on in (("v", v < -bound), ("^", v > bound)):
                ax.plot(x[on], y[on], marker, mfc="white", mec=INK, mew=0.4, ms=3.5)
    else:
        size = np.clip(4000 / len(v), 10, 90) * (np.where(abs(v) > bound, 1.3, 0.4) if bound else 1)
        marks = {"v": v < 0, "^": v >= 0} if signed else {"o": ~np.isnan(v)}
        look = {"ec": INK, "lw": 0.5, "zorder": 2, **colours}
        for marker, on in marks.items():
            area = np.broadcast_to(size, v.shape)[on]
            drawn = ax.scatter(x[on], y[on], area, v[on], marker=marker, **look)
        if np.isnan(v).any():
            ax.plot(x[np.isnan(v)], y[np.isnan(v)], "x", color=GREY)
        ax.margins(0.08)
        ax.set_adjustable("datalim")
    # The key is on the colour bar, where it hides no station.
    label += f" ({'' if mesh else 'large '}triangles: beyond ±{bound:g})" if bound else ""
    bar = ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85)
    for edge in (-bound, bound) if bound else ():
        bar.ax.axhline(edge, color=INK, lw=0.8)
    return ax


def site_map(
    values: xr.DataArray, *, label: str | None = None, signed: bool = False, ax: Axes | None = None
) -> Axes:
    """A map of any values at stations or on a grid.

    With `lon` and `lat` it has coasts, lakes, rivers and borders, and a kilometre is as long east
    as north at its middle. The axes are in degrees, so `ax.plot(lon, lat)` draws on it.

    Parameters
    ----------
    values : DataArray
        With coordinates `lon` and `lat`, or `x` and `y`. Sites on a lattice are drawn as cells.
    label : str, optional
        For the colour bar. The default is the array's name and units.
    signed : bool
        Centre the colours on zero, and show the sign by triangles too.
    ax : Axes, optional

    Examples
    --------
    >>> import pymc_msp as msp
    >>> ax = msp.plots.site_map(msp.demo_blocks()["maxima"].max("block"), label="Record (mm)")
    """
    values = _single_field(values)
    own = with_units(str(values.name or ""), values.attrs.get("units"))
    return _draw(values, own if label is None else label, ax, signed)


def _site_term(fit: Fit, name: str) -> xr.DataArray:
    estimate_of(fit, margins=True)
    names = [str(n) for n, values in fit.params.items() if "site" in values.dims]
    if name not in names:
        raise InputError(
            f"{name!r} is not a coefficient that varies by site; this fit has "
            f"{listing(names) or 'none'}."
        )
    return fit.params[name]


def coefficient_map(fit: Fit, name: str, *, ax: Axes | None = None) -> Axes:
    """A map of one site coefficient (the paper's figure 2).

    Parameters
    ----------
    fit : Fit
    name : str
        As in `fit.params`.
    ax : Axes, optional

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> ax = msp.plots.coefficient_map(fit, "mu_soi")
    """
    values, attrs = _site_term(fit, name), fit.blocks.attrs
    label = coefficient_label(name, attrs.get("units", ""))
    if of_minima(fit.blocks):
        label += ", of negated values"
    return _draw(values, label, ax, signed=name == "xi_Intercept" or "_Intercept" not in name)


def z_score_map(fit: Fit, name: str, *, ax: Axes | None = None) -> Axes:
    """A map of a site coefficient over its standard error, marking those beyond ±1.96.

    Parameters
    ----------
    fit, name, ax
        As for `coefficient_map`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> ax = msp.plots.z_score_map(fit, "mu_soi")
    """
    z = _site_term(fit, name) / fit.se[name]
    return _draw(z, f"z-score of {plain(name)}", ax, signed=True, bound=_SIGNIFICANT)


def return_level_map(
    fit: Fit,
    period: float,
    at: Scenario | None = None,
    *,
    points: Points | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of one return level, at the stations or at `points`.

    Parameters
    ----------
    fit, period, at, points
        As for `return_level`, with one period and one value of each covariate. For a level that
        needs draws, pass its median to `site_map`.
    ax : Axes, optional

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> ax = msp.plots.return_level_map(fit, 50, at={"soi": 0})
    """
    levels = _single_field(return_level(fit, period, at, points=points))
    label = with_units(f"{np.ravel(period)[0]:g}-year level", levels.attrs.get("units"))
    return _draw(levels, label, ax, signed=False)
