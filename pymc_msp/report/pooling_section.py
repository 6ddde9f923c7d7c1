"""The section on pooled and spatial priors: what they say, whether to trust it, and a map."""

from functools import partial

import arviz
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.ndimage import binary_fill_holes, gaussian_filter
from scipy.spatial import KDTree

from ..errors import InputError
from ..plots.canvas import INK, with_units
from ..plots.maps import colours_for, map_places, site_map
from ..posterior.diagnostics import LEAST_ESS, LEAST_HYPERPARAMETER_ESS, WORST_RHAT
from ..risk.intervals import interval
from ..risk.levels import return_level
from .content import Finding, Item, Section, Table, headed, with_interval
from .study import Study

_CELLS, _MAPPED_DRAWS = 2500, 1000
# The map ends this share of the network's length from the nearest station.
_REACH = 0.15
_EVENED_OVER = 1.5  # cells


def _hyperparameters(study: Study) -> pd.DataFrame:
    draws = study.draws
    ends = ("_mean", "_sd", "_size_correlation", "_range", "_nugget")
    starts = tuple(term + end for term in study.priors for end in ends)
    names = [n for n in map(str, draws) if n.startswith(starts) and draws[n].ndim == 2]
    values = [np.quantile(draws[name], [0.5, 0.025, 0.975]) for name in names]
    return pd.DataFrame(values, pd.Index(names, name="parameter"), ["estimate", "lower", "upper"])


def _of_chains(study: Study) -> Finding:
    draws, stats = study.draws, study.sample_stats
    ess = min(float(v.min()) for v in arviz.ess(draws).data_vars.values())
    text, good = f"The least effective sample size is {ess:,.0f}", ess >= LEAST_ESS
    if draws.sizes["chain"] > 1:
        rhat = max(float(v.max()) for v in arviz.rhat(draws).data_vars.values())
        text, good = f"{text}; the largest R-hat is {rhat:.3f}", good and rhat <= WORST_RHAT
    if stats is not None:
        diverged = int(stats["diverging"].sum())
        text, good = f"{text}; {diverged:,} draws diverged", good and not diverged
    return Finding.of_check(not good, f"Sampled by NUTS. {text}.", "Sample more draws.")


def _of_approximation(study: Study) -> Finding:
    size = study.draws.attrs["hyperparameter_ess"]
    text = f"Sampled by a normal approximation, with {size:,.0f} effective hyperparameter draws."
    good = size >= LEAST_HYPERPARAMETER_ESS
    return Finding.of_check(not good, text, "Compare with method='nuts'.")


def _around(blocks: xr.Dataset) -> tuple[xr.Dataset, np.ndarray]:
    """A grid of square cells over the stations, and which of its cells lie near one."""
    east, north = map_places(blocks["maxima"].count("block"))
    names, squeeze = ("y", "x"), 1.0
    if "lon" in blocks.coords:
        names, squeeze = ("lat", "lon"), max(np.cos(np.radians(np.nanmean(north))), 0.1)
    stations = np.column_stack([north, east * squeeze])[np.isfinite(east + north)]
    reach = _REACH * (np.ptp(stations, axis=0).max() or 1)
    low, high = stations.min(0) - reach, stations.max(0) + reach
    step = np.sqrt(np.prod(high - low) / _CELLS)
    y, x = (np.arange(start, end + step, step) for start, end in zip(low, high, strict=True))
    y = y[np.abs(y) <= 90] if "lat" in names else y
    near = KDTree(stations).query(np.stack(np.meshgrid(y, x, indexing="ij"), -1))[0] <= reach
    axes = zip(names, (y, x / squeeze), strict=True)
    return xr.Dataset(coords={n: (n, v, blocks[n].attrs) for n, v in axes}), binary_fill_holes(near)


def _evened(values: xr.DataArray) -> xr.DataArray:
    """A quantile's Monte Carlo error differs from cell to cell, and would show as speckles."""
    if values.ndim != 2:
        return values
    known = values.notnull().values
    total, weight = (
        gaussian_filter(v, _EVENED_OVER) for v in (values.fillna(0).values, 1.0 * known)
    )
    return values.copy(data=np.where(known, total / np.where(known, weight, 1), np.nan))


def _with_stations(values: xr.DataArray, label: str, cmap: str, study: Study, ax: Axes) -> None:
    site_map(values, label=label, cmap=cmap, ax=ax)
    places = map_places(study.fit.blocks["maxima"].count("block"))
    ax.plot(*places, "o", ms=3, mfc="white", mec=INK, mew=0.6)


def _surfaces(study: Study) -> list[Item]:
    points, near = _around(study.fit.blocks) if study.points is None else (study.points, True)
    at = {
        n: v.mean().item() if isinstance(v, xr.DataArray) else v for n, v in study.central.items()
    }
    draws = study.thinned(_MAPPED_DRAWS)
    levels = return_level(study.fit, study.period, at, draws, points=points, random_seed=study.rng)
    ends = interval(levels)[["median", "lower", "upper"]].where(near)
    level, width = f"{study.period:g}-year level", "Width of the 95% interval"
    maps = (
        (
            ends["median"],
            level,
            colours_for(study.fit.blocks.attrs),
            f"The {level}{study.central_words} between the stations, which are the white dots.",
        ),
        (
            _evened(ends["upper"] - ends["lower"]),
            width,
            "Purples",
            "How uncertain it is at a place with no gauge, averaged over neighbouring cells.",
        ),
    )
    pictures = [
        study.map(
            partial(_with_stations, values, with_units(label, study.units), cmap, study), text
        )
        for values, label, cmap, text in maps
    ]
    table = ends.to_dataframe().dropna(subset="median").rename(columns={"median": "estimate"})
    table = table.assign(period=study.period, units=study.units)
    return [pictures, Table("map_levels", "The map's values", table, listed=False)]


def sampling_check(study: Study) -> Section:
    laplace = study.draws.attrs.get("engine") == "laplace"
    finding = _of_approximation(study) if laplace else _of_chains(study)
    return Section("The sampler", [], [finding])


def pooling_section(study: Study) -> Section:
    priors = pd.DataFrame(
        [
            [term, "Spatial" if "correlation" in settings else "Pooled", settings["mean"]]
            for term, settings in study.priors.items()
        ],
        columns=["term", "prior", "mean"],
    ).set_index("term")
    table = _hyperparameters(study)
    shown = with_interval(table).to_frame("Median (95% interval)").rename_axis("Parameter")
    items: list[Item] = []
    try:
        items += _surfaces(study) if study.mapped else []
    except InputError as error:
        if study.points is not None:
            raise
        cause = f"a prior on every site term, and a grid with any station column used. {error}"
        if "distance matrix" in str(error):
            cause = "distances to every place, and the matrix has those of the stations only."
        items.append(f"There is no map between the stations. That needs {cause}")
    items += [
        "These terms borrow strength between sites. The return levels and their checks are those "
        "of that posterior. A term's mean, slopes and SD describe its regression on the station "
        "columns.",
        Table(
            "priors", "The priors", priors, headed(priors, term="Term", prior="Prior", mean="Mean")
        ),
        Table("hyperparameters", "Their parameters", table, shown, folded=True),
    ]
    return Section("Between the stations", items)
