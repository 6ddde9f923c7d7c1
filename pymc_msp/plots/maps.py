"""Maps of values at stations or on a grid, in the data's own coordinates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..arrays import Seed
from ..compat import Draws
from ..data.tails import of_minima
from ..errors import InputError, listing, warn
from ..fits.fit import Fit
from ..fits.lookup import estimate_of
from ..prediction.margins import Scenario
from ..prediction.points import Points
from ..risk.intervals import interval
from ..risk.levels import return_level
from .canvas import GREY, INK, axes_for, coefficient_label, plain, with_units, written_units
from .geography import add_geography

_SIGNIFICANT = 1.96
_FEWEST_CELLS = 25
_MOST_LATITUDE = 85
_TEMPERATURES = "°C", "°F", "K"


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


def map_places(values: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """East and north of each value, as a map draws them."""
    names = next((p for p in (("lon", "lat"), ("x", "y")) if set(p) <= set(values.coords)), None)
    if names is None:
        raise InputError("A map needs coordinates lon and lat, or x and y. Give a station table.")
    east, north = (np.asarray(values[n].variable.set_dims(values.sizes), float) for n in names)
    if names == ("x", "y"):
        return east, north
    # Cut the circle in its widest gap, so that a network across the date line stays whole. Other
    # networks keep their own longitudes, so that users can draw on the map.
    known = east[np.isfinite(east)]
    around, first = np.unique(known % 360, return_index=True)
    west = known[first[(np.diff(around, append=around[0] + 360).argmax() + 1) % len(around)]]
    return west + (east - west) % 360, north


def _frame(values: xr.DataArray, north: np.ndarray, stations: np.ndarray, ax: Axes) -> None:
    """Give `ax` labels and true proportions, and in degrees its coasts, borders and towns."""
    ax.locator_params(nbins=5)
    # A narrow network shows its surroundings, and does not shrink the axes to a strip.
    ax.set_adjustable("datalim")
    if not {"lon", "lat"} <= set(values.coords):
        labels = [with_units(name, values[name].attrs.get("units")) for name in ("x", "y")]
        ax.set(xlabel=labels[0], ylabel=labels[1], aspect="equal")
        return
    for axis, letters in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(_DegreeLocator())
        axis.set_major_formatter(FuncFormatter(lambda v, _, s=letters: _degrees(v, s)))
    middle = (np.nanmin(north) + np.nanmax(north)) / 2
    ax.set_aspect(1 / np.cos(np.radians(min(abs(middle), _MOST_LATITUDE))))
    add_geography(ax, stations)


def colours_for(attrs: Mapping[Any, Any], signed: bool = False) -> str:
    """The colour map for data with these attributes. Darker is more extreme, and heat is red."""
    temperature, lower = written_units(attrs.get("units")) in _TEMPERATURES, attrs.get("tail")
    if signed:
        # The coefficients of minima are those of the negated values.
        return "RdBu_r" if temperature and lower != "lower" else "RdBu"
    if lower == "lower":
        return "YlGnBu_r" if temperature else "YlOrBr_r"
    return "YlOrRd" if temperature else "YlGnBu"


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
    values: Any, label: str, ax: Axes | None, cmap: str, signed: bool, bound: float | None = None
) -> Axes:
    """With `signed`, triangles repeat the sign of the colour. Values past `bound` stand out."""
    values = _single_field(values)
    ax = axes_for(ax, (5.5, 5))
    east, north = map_places(values)
    data = values.values.astype(float)
    finite = data[np.isfinite(data)]
    reach = max(np.abs(finite).max(), 1.5 * (bound or 0)) or 1.0
    norm = Normalize(-reach, reach) if signed else Normalize(finite.min(), finite.max())
    colours: dict[str, Any] = {"cmap": cmap, "norm": norm}
    placed = np.isfinite(east + north)
    if not placed.all():
        warn(f"{(~placed).sum()} places have no coordinates and are not on the map.")
    x, y, v = east[placed], north[placed], data[placed]
    mesh = _Mesh(east, north, data) if data.ndim == 2 and placed.all() else _as_cells(x, y, v)
    _frame(values, north, np.empty((0, 2)) if mesh else np.column_stack([x, y]), ax)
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
    # The key is on the colour bar, where it hides no station.
    label += f" ({'' if mesh else 'large '}triangles: beyond ±{bound:g})" if bound else ""
    bar = ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85)
    for edge in (-bound, bound) if bound else ():
        bar.ax.axhline(edge, color=INK, lw=0.8)
    return ax


def site_map(
    values: xr.DataArray,
    *,
    label: str | None = None,
    signed: bool = False,
    cmap: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of any values at stations or on a grid.

    With `lon` and `lat` it has coasts, lakes, rivers and borders (GSHHG) and the largest towns
    (GeoNames), and a kilometre is as long east as north at its middle. The axes are in degrees, so
    `ax.plot(lon, lat)` draws on it.

    Parameters
    ----------
    values : DataArray
        With coordinates `lon` and `lat`, or `x` and `y`. Sites on a lattice are drawn as cells.
    label : str, optional
        For the colour bar. The default is the array's name and units.
    signed : bool
        Centre the colours on zero, and show the sign by triangles too.
    cmap : str, optional
        One of Matplotlib's colour maps. By default the array's units choose it: heat is red.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The map. Its colour bar is the figure's next axes.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> ax = msp.plots.site_map(msp.demo_blocks()["maxima"].max("block"), label="Record (mm)")
    """
    values = _single_field(values)
    own = with_units(str(values.name or ""), values.attrs.get("units"))
    if cmap is not None and cmap not in colormaps:
        raise InputError(f"cmap={cmap!r} is not one of Matplotlib's colour maps, such as 'YlOrRd'.")
    cmap = cmap or colours_for(values.attrs, signed)
    return _draw(values, own if label is None else label, ax, cmap, signed)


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
        With a term that varies by site, and coordinates.
    name : str
        The coefficient, as in `fit.params`.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The map, as from `site_map`.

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
    signed = name == "xi_Intercept" or "_Intercept" not in name
    cmap = colours_for(attrs, signed) if signed or not of_minima(fit.blocks) else "YlGnBu"
    return _draw(values, label, ax, cmap, signed)


def z_score_map(fit: Fit, name: str, *, ax: Axes | None = None) -> Axes:
    """A map of a site coefficient over its standard error, marking those beyond ±1.96.

    Parameters
    ----------
    fit, name, ax
        As for `coefficient_map`.

    Returns
    -------
    Axes
        The map, as from `site_map`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> ax = msp.plots.z_score_map(fit, "mu_soi")
    """
    z = _site_term(fit, name) / fit.se[name]
    cmap = colours_for(fit.blocks.attrs, signed=True)
    return _draw(z, f"z-score of {plain(name)}", ax, cmap, signed=True, bound=_SIGNIFICANT)


def return_level_map(
    fit: Fit,
    period: float,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    points: Points | None = None,
    random_seed: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of one return level, at the stations or at `points`.

    Parameters
    ----------
    fit, period, at, points, random_seed
        As for `return_level`, with one period and one value of each covariate.
    draws : optional
        The map is then of their median. A site term reaches `points` only through draws in which
        it has a `Pooled` or `Spatial` prior.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The map, as from `site_map`. To save its values, call `return_level` and `interval`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> ax = msp.plots.return_level_map(fit, 50, at={"soi": 0})
    """
    levels = return_level(fit, period, at, draws, points=points, random_seed=random_seed)
    levels = levels if draws is None else interval(levels)["median"]
    label = with_units(f"{np.ravel(period)[0]:g}-year level", levels.attrs.get("units"))
    return _draw(levels, label, ax, colours_for(fit.blocks.attrs), signed=False)
