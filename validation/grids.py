"""Errors and coverage on simulated grids whose cells share storms: `python -m validation.grids`.

Each year's field is the largest of many storms, so it is max-stable, and each cell is exactly GEV.
Half of a cell's maxima come from small storms, 40% from storms three times as wide, and 10% from
one event that covers the whole grid.
"""

import argparse
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import pymc_msp as msp
from pymc_msp.likelihoods.marginal import OPEN_FROM, Marginal

from .resuming import Rows, kept

SIDE, RADIUS, PERIOD = 24, 5, 100
#: Stands for the radius in the rows whose shape is the true one.
KNOWN = -1
# Intervals are found at every fourth row and column: their neighbours would tell little more.
JUDGED = {"y": slice(1, None, 4), "x": slice(1, None, 4)}


@dataclass(frozen=True)
class Climate:
    """Rain grows by 10% from `gmst` 0 to 1, and heat by one σ."""

    heat: bool = False
    shape: str = "even"
    years: int = 60
    trend: bool = True
    storm: float = 1.0  # the standard deviation of a small storm's footprint, in cells

    def xi(self, rng: np.random.Generator, grids: int) -> np.ndarray:
        east = np.linspace(-1, 1, SIDE)
        varied = {
            "even": 0.0,
            "slope": 0.15 * east,
            "coast": 0.1 * np.sign(east),
            "rough": rng.normal(0, 0.05, (grids, SIDE, SIDE)),
        }
        return np.full((grids, SIDE, SIDE), -0.2 if self.heat else 0.1) + varied[self.shape]

    def law(self, xi: np.ndarray, gmst: np.ndarray | float) -> Marginal:
        gmst = gmst * self.trend
        if self.heat:
            return Marginal(33 + 1.5 * np.asarray(gmst), np.array(1.5), xi)
        return Marginal(40 * 1.1**gmst, 12 * 1.1**gmst, xi)

    @property
    def formulas(self) -> dict[str, str]:
        if not self.trend:
            return {}
        return {"mu": "1 + gmst"} if self.heat else {"scaling": "gmst"}


CLIMATES = {
    "Rain": Climate(),
    "Heat": Climate(heat=True),
    "Rain, 30 years": Climate(years=30),
    "Heat, 30 years": Climate(heat=True, years=30),
    "Rain, storms three times as wide": Climate(storm=3.0),
    "Rain, ξ from −0.05 to 0.25": Climate(shape="slope"),
    "Rain, ξ steps from 0 to 0.2": Climate(shape="coast"),
    "Heat, ξ with noise of 0.05": Climate(heat=True, shape="rough"),
    "Rain, no trend": Climate(trend=False),
    "Heat, no trend": Climate(heat=True, trend=False),
}
NETWORKS = {
    "california": "Dec-Mar",
    "colorado_rain": "May-Sep",
    "trentino_rain": "SON",
    "knmi_rain": "Jan-Dec",
    "danube": "JJA",
    "knmi_gust": "Oct-Mar",
    "trentino_tmax": "JJA",
    "knmi_tmax": "JJA",
}


def storms(shape: tuple[int, ...], width: float, rng: np.random.Generator) -> np.ndarray:
    """Logs of unit Fréchet fields on the last two axes, from Gaussian footprints."""
    margin = round(3 * width)
    footprint = -0.5 * (np.arange(-margin, margin + 1) / width) ** 2
    footprint -= np.log(np.exp(footprint).sum())
    field = rng.gumbel(size=(*shape[:-2], *(n + 2 * margin for n in shape[-2:])))
    for axis in (-2, -1):
        field = ndimage.grey_dilation(field, structure=footprint, axes=(axis,))
        field = field.take(np.arange(margin, margin + shape[axis]), axis)
    return field


def simulate(
    climate: Climate, grids: int, rng: np.random.Generator, warmed: np.ndarray | float = 1.0
) -> tuple[xr.DataArray, np.ndarray, np.ndarray]:
    """Maxima over (year, grid, y, x), `gmst`, and the true shapes. `warmed` scales the trend."""
    shape, gmst = (climate.years, grids, SIDE, SIDE), np.linspace(0, 1, climate.years) ** 2
    x = np.log(0.5) + storms(shape, climate.storm, rng)
    x = np.maximum(x, np.log(0.4) + storms(shape, 3 * climate.storm, rng))
    x = np.maximum(x, np.log(0.1) + rng.gumbel(size=(*shape[:2], 1, 1)))
    xi = climate.xi(rng, grids)
    values = climate.law(xi, warmed * gmst[:, None, None, None]).from_log_frechet(x)
    coords = {"year": 1961 + np.arange(climate.years), "y": range(SIDE), "x": range(SIDE)}
    return xr.DataArray(values, coords, ("year", "grid", "y", "x")), gmst, xi


def fitted(maxima: xr.DataArray, gmst: np.ndarray, climate: Climate, borrow: int) -> msp.GridFit:
    options = {"covariates": {"gmst": gmst}, "borrow": borrow or None, **climate.formulas}
    return msp.fit_grid(maxima, **options)


def intervals(climate: Climate, seed: int, grids: int = 20) -> Rows:
    """For each grid and question: the squared error, and the shares of misses on each side."""
    maxima, gmst, xi = simulate(climate, grids, np.random.default_rng([1, seed]))
    now, then = (climate.law(xi[:, JUDGED["y"], JUDGED["x"]], g) for g in (1.0, 0.0))
    event = now.level(1 / 10)
    climates = ({"gmst": 1.0}, {"gmst": 0.0}) if climate.trend else (None,)
    rows = []
    if climate.shape == "even":
        # No way of finding the shape can do better than to know it.
        options = {"covariates": {"gmst": gmst}, "xi": xi.flat[0], **climate.formulas}
        known = msp.fit_grid(maxima.isel(JUDGED), **options).return_level(PERIOD, climates[0])
        squares = (known["estimate"] - now.level(1 / PERIOD)) ** 2
        cells = {"cells": int(squares.count()), "square": float(squares.sum())}
        rows.append({"question": "level", "borrow": KNOWN, **cells})
    for borrow in (0, RADIUS):
        fit = fitted(maxima, gmst, climate, borrow).isel(JUDGED)
        given = xr.DataArray(event, dims=("grid", "y", "x"))
        questions = {"level": (fit.return_level(PERIOD, climates[0]), "", now.level(1 / PERIOD))}
        if climate in (Climate(), Climate(heat=True)):
            found = fit.attribution(given, *climates)
            questions |= {
                "ratio": (found, "probability_ratio", 0.1 / then.survival(event)),
                "change": (found, "intensity_change", event - then.level(1 / 10)),
                "period": (found, "factual_period", 10.0),
            }
        if climate == Climate(heat=True):
            opened = fit.with_tail("open").return_level(PERIOD, climates[0])
            questions["open level"] = (
                opened,
                "",
                replace(now, open_from=OPEN_FROM).level(1 / PERIOD),
            )
        for question, (found, name, truth) in questions.items():
            names = [
                name or "estimate",
                *(f"{name}_{end}".lstrip("_") for end in ("lower", "upper")),
            ]
            estimate, lower, upper = (found[n].values for n in names)
            figures = {
                "cells": np.isfinite(fit.params["xi_Intercept"].values),
                "no interval": np.isnan(lower + upper) & ~np.isnan(estimate),
                "too high": lower > truth,
                "too low": upper < truth,
            }
            if question == "level":
                figures |= {"square": (estimate - truth) ** 2, "width": upper - lower}
            sums = {k: np.nansum(v, (1, 2)).tolist() for k, v in figures.items()}
            rows += pd.DataFrame(sums).assign(question=question, borrow=borrow).to_dict("records")
    return rows


def discoveries(climate: Climate, seed: int, grids: int = 25) -> Rows:
    """The share of marked cells that have no trend, when none has one and when half have."""
    rows = []
    for half in (False, True):
        warmed = 2.0 * half * (np.arange(SIDE) >= SIDE // 2)
        maxima, gmst, _ = simulate(climate, grids, np.random.default_rng([2, seed]), warmed)
        for borrow in (0, RADIUS):
            found = fitted(maxima, gmst, climate, borrow).significance("gmst")
            for rule, marked in (
                ("rate", found["significant"]),
                ("p < 0.05", found["p_value"] < 0.05),
            ):
                false = marked.values[..., warmed == 0].sum((1, 2))
                every = marked.values.sum((1, 2))
                shares = {"false": false / every.clip(1), "power": (every - false) / (SIDE**2 / 2)}
                table = pd.DataFrame(shares).assign(half=half, borrow=borrow, rule=rule)
                rows += table.to_dict("records")
    return rows


def unseen_years(folder: Path, season: str) -> dict[str, float]:
    """A real network as one row of cells, each third of its years judged by a fit to the others."""
    daily = msp.read_daily(folder / "daily.csv.gz")
    maxima = msp.make_blocks(daily, season, min_blocks=30)["maxima"].reset_coords(drop=True)
    maxima = maxima.rename(site="x").drop_vars("x").expand_dims("y", -1)
    levels = {}
    for name, borrow in ("own", None), ("borrowed", maxima.sizes["x"]):
        levels[name] = xr.full_like(maxima, np.nan)
        for third in range(3):
            unseen = np.arange(len(maxima)) % 3 == third
            found = msp.fit_grid(maxima[~unseen], borrow=borrow).return_level(50, coverage=None)
            levels[name][unseen] = found["estimate"].values
    judged = (maxima + levels["own"] + levels["borrowed"]).notnull()
    excess = {name: (maxima - level).values[judged] for name, level in levels.items()}
    # The quantile score, which the true 50-year level makes least.
    score = {name: np.mean(over * ((over > 0) - 1 / 50)) for name, over in excess.items()}
    passed = {f"passed, {name}": 50 * np.mean(over > 0) for name, over in excess.items()}
    return {"maxima": int(judged.sum()), **passed, "score ratio": score["borrowed"] / score["own"]}


def gathered(study: str, climates: list[str], seeds: int) -> pd.DataFrame:
    parts = []
    for name in climates:
        for seed in range(seeds):
            path = Path(f"build/validation/grids/{study}-{list(CLIMATES).index(name)}-{seed}.json")
            work = partial(intervals if study == "intervals" else discoveries, CLIMATES[name], seed)
            parts.append(pd.DataFrame(kept(path, work)).assign(climate=name))
    return pd.concat(parts)


def main(seeds: int, data: Path) -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    rows = gathered("intervals", list(CLIMATES), seeds)
    rows["covered"] = 1 - (rows["too high"] + rows["too low"] + rows["no interval"]) / rows["cells"]
    groups = rows.groupby(["question", "climate", "borrow"], sort=False)
    table = groups[["too high", "too low", "no interval", "square", "width"]].sum()
    table = table.div(groups["cells"].sum(), axis=0)
    table["square"] **= 0.5
    table = table.rename(columns={"square": "rmse"})
    table = table.assign(covered=groups["covered"].mean(), se=groups["covered"].sem())
    print(table.sort_index().round(3).to_string(), end="\n\n")
    rows = gathered("discoveries", ["Rain", "Heat"], seeds)
    groups = rows.groupby(["climate", "half", "rule", "borrow"])
    print(groups.mean().assign(se=groups["false"].sem()).round(3).to_string())
    if data.is_dir():
        warnings.simplefilter("ignore", msp.MspWarning)
        real = {name: unseen_years(data / name, season) for name, season in NETWORKS.items()}
        print("", pd.DataFrame(real).T.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="of 20 or 25 grids each")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real networks")
    main(**vars(parser.parse_args()))
