"""The section on pooled and spatial priors: what they say, whether to trust it, and a map."""

from functools import partial

import arviz
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ..errors import InputError
from ..plots.canvas import INK, coefficient_label, with_units
from ..plots.maps import map_places, site_map
from ..posterior.diagnostics import LEAST_ESS, LEAST_HYPERPARAMETER_ESS, WORST_MISFIT, WORST_RHAT
from ..risk.intervals import interval
from ..risk.levels import return_level
from .content import Finding, Picture, Section, Table, with_interval
from .study import Study

_CELLS_A_SIDE, _MAPPED_DRAWS = 40, 400


def _hyperparameters(study: Study) -> pd.DataFrame:
    draws = study.draws
    ends = ("_mean", "_sd", "_range", "_nugget")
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
    size, misfit = study.draws.attrs["hyperparameter_ess"], study.draws.attrs.get("misfit", np.nan)
    checked = "was not measured" if np.isnan(misfit) else f"is {misfit:.2f} at the worst site"
    text = (
        f"Sampled by a normal approximation. Its misfit {checked} (up to {WORST_MISFIT} is good), "
        f"and the hyperparameters rest on {size:,.0f} effective draws."
    )
    good = misfit <= WORST_MISFIT and size >= LEAST_HYPERPARAMETER_ESS
    return Finding.of_check(not good, text, "Compare with method='nuts'.")


def _around(blocks: xr.Dataset) -> xr.Dataset:
    """A grid over the stations."""
    axes = {}
    for name in ("lat", "lon") if "lon" in blocks.coords else ("y", "x"):
        values = blocks[name].values
        if name == "lon":
            values = values[0] + (values - values[0] + 180) % 360 - 180
        axes[name] = (
            name,
            np.linspace(values.min(), values.max(), _CELLS_A_SIDE),
            blocks[name].attrs,
        )
    return xr.Dataset(coords=axes)


def _with_stations(values: xr.DataArray, label: str, blocks: xr.Dataset, ax: Axes) -> None:
    site_map(values, label=label, ax=ax)
    ax.plot(*map_places(blocks["maxima"].count("block")), ".", color=INK, mec="white", mew=0.5)


def _surfaces(study: Study) -> list[Picture]:
    blocks, draws = study.fit.blocks, study.thinned(_MAPPED_DRAWS)
    points = _around(blocks) if study.points is None else study.points
    at = {
        n: v.mean().item() if isinstance(v, xr.DataArray) else v for n, v in study.central.items()
    }
    ends = interval(
        return_level(study.fit, study.period, at, draws, points=points, random_seed=study.rng)
    )
    level, width = f"{study.period:g}-year level", "Width of the 95% interval"
    maps = (
        (ends["median"], level, f"The {level} between the stations, which are the dots."),
        (ends["upper"] - ends["lower"], width, "How uncertain it is at a place with no gauge."),
    )
    return [
        Picture(partial(_with_stations, values, with_units(label, study.units), blocks), caption)
        for values, label, caption in maps
    ]


def pooling_section(study: Study) -> Section:
    priors = pd.DataFrame(
        [
            [term, "Spatial" if "correlation" in settings else "Pooled", settings["mean"]]
            for term, settings in study.priors.items()
        ],
        columns=["term", "prior", "mean"],
    ).set_index("term")
    table = _hyperparameters(study)
    shown = with_interval(table).to_frame("median (95% interval)")
    items: list = [
        "These terms borrow strength between sites, and the return levels above are from that "
        "posterior. A term's mean, slopes and SD describe its regression on the station columns. "
        "The estimates and checks below are those of the fit without priors.",
        Table("priors", "The priors", priors),
        Table("hyperparameters", "Their parameters", table, shown),
    ]
    try:
        items.append(_surfaces(study) if study.mapped else [])
    except InputError as error:
        if study.points is not None:
            raise
        items.append(
            "There is no map between the stations. That needs a prior on every site term, and a "
            f"grid (--grid, or points=) with any station column that is used. {error}"
        )
    maps: list[Picture | Table] = []
    for term in study.priors:
        values = study.draws[term].median(["chain", "draw"]).to_series()
        label = coefficient_label(term, study.units)
        maps += study.map_of(values, label, f"{label}: the posterior median.")
    laplace = study.draws.attrs.get("engine") == "laplace"
    finding = _of_approximation(study) if laplace else _of_chains(study)
    return Section("Pooled and spatial priors", [*items, maps], [finding])
