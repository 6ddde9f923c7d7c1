"""Coverage of attribution intervals, and of smooths, over simulated networks.

    python -m validation.questions [--networks 300] [--smooths 100]

A stopped run resumes where it was: delete `build/questions` after changing the fitting code.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import genextreme
from tqdm import tqdm

import pymc_msp as msp
from pymc_msp.likelihoods.gev import from_frechet

from .resuming import kept
from .weather import FAMILY, MARGINS, RAIN, as_blocks, frechet_days

FOLDER = Path("build/questions")
KINDS, SITES, BLOCKS, PERIOD = ("storms", "heat", "flow"), 12, 50, 10
NOW, THEN = 0.5, -0.5
#: Heat shifts by so many degrees over the record. Rain and flow scale by the exp of so much.
TRENDS = {"storms": 0.15, "heat": 1.0, "flow": 0.15}
Row = dict[str, float | str]


def true_margins(kind: str, trend: float, gmst: float | np.ndarray) -> tuple:
    mu, sigma, xi = MARGINS.get(kind, RAIN)
    if kind == "heat":
        return mu + trend * gmst, sigma, xi
    return mu * np.exp(trend * gmst), sigma * np.exp(trend * gmst), xi


def true_chances(kind: str, trend: float, gmst: float, level: float, theta: float) -> np.ndarray:
    """That one site passes the level, and that both of a pair with extremal coefficient θ do."""
    mu, sigma, xi = true_margins(kind, trend, gmst)
    below = genextreme(-xi, mu, sigma).cdf(level)
    return np.array([1 - below, 1 - 2 * below + below**theta])


def attribution_rows(seed: int) -> list[Row]:
    """One network's weather, analysed with and without a trend."""
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng([15, seed])
    xy, gmst = rng.uniform(0, 300, (SITES, 2)), np.linspace(THEN, NOW, BLOCKS)
    z, rows = frechet_days(kind, xy, BLOCKS, rng), []
    theta = float(np.ravel(FAMILY.extremal_coefficient(np.hypot(*(xy[0] - xy[1]))))[0])
    model = {"mu": "gmst + (1 | site)"} if kind == "heat" else {"scaling": "gmst"}
    for trend in (TRENDS[kind], 0.0):
        values = from_frechet(z, *true_margins(kind, trend, gmst[:, None, None])).clip(0)
        blocks = as_blocks(values, xy, "", gmst=gmst)
        mu, sigma, xi = true_margins(kind, trend, NOW)
        level = genextreme(-xi, mu, sigma).isf(1 / PERIOD)
        now, then = (true_chances(kind, trend, at, level, theta) for at in (NOW, THEN))
        margins = msp.fit_margins(blocks, xi="1", threshold="auto", **model)
        network = msp.fit_dependence(margins, msp.GeometricGaussian("exponential", variance=9))
        alone = msp.fit_margins(blocks.isel(site=[0]), threshold=msp.Largest(1), **model)
        for name, fit, sites in ("site", network, 1), ("pair", network, 2), ("alone", alone, 1):
            for correction in ("none", "jackknife"):
                row: Row = {"kind": kind, "trend": trend > 0, "event": name, "errors": correction}
                row["truth"] = now[sites - 1] / then[sites - 1]
                try:
                    draws = fit.with_correction(correction).normal_draws(2000, random_seed=seed)
                except msp.ConvergenceError:
                    rows.append(row)
                    continue
                names, climates = ["s0", "s1"][:sites], ({"gmst": NOW}, {"gmst": THEN})
                found = msp.attribution(fit, names, level, *climates, draws, extent="all")
                ends = msp.interval(found["probability_ratio"])
                rows.append(row | {end: ends[end].item() for end in ("lower", "upper")})
    return rows


def smooth_rows(seed: int) -> list[Row]:
    """μ rises and falls with elevation, at 30 sites that share storms."""
    rng = np.random.default_rng([16, seed])
    xy, height = rng.uniform(0, 300, (30, 2)), rng.uniform(0, 2000, 30)

    def curve(height: np.ndarray) -> np.ndarray:
        return 45 + 6 * np.sin(height / 400) + height / 500

    values = from_frechet(frechet_days("storms", xy, BLOCKS, rng), curve(height), *RAIN[1:])
    blocks = as_blocks(values, xy, "mm").assign_coords(elevation_m=("site", height))
    fit = msp.fit_margins(blocks, "s(elevation_m)", "1", "1", threshold="auto")
    fit = fit.with_correction("jackknife")
    along = np.linspace(height.min(), height.max(), 40)
    draws = fit.normal_draws(2000, random_seed=seed)
    mu = msp.predict_margins(fit, draws=draws, points=pd.DataFrame({"elevation_m": along}))["mu"]
    truth, rows = xr.DataArray(curve(along), dims="site"), []
    # The level is shared by all sites and dominates the error, so the shape is also tested alone.
    for name, found, true in (
        ("μ", mu, truth),
        ("shape", mu - mu.mean("site"), truth - truth.mean()),
    ):
        ends = msp.interval(found)
        covered = ((ends["lower"] <= true) & (true <= ends["upper"])).mean().item()
        error = np.sqrt(((ends["median"] - true) ** 2).mean()).item()
        rows.append({"curve": name, "covered": covered, "rmse": error})
    return rows


def table(study: Callable[[int], list[Row]], networks: int) -> pd.DataFrame:
    rows = []
    for seed in tqdm(range(networks), desc=study.__name__, disable=None):
        found = kept(FOLDER / f"{study.__name__}-{seed}.json", partial(study, seed))
        rows += [row | {"seed": seed} for row in found]
    return pd.DataFrame(rows)


def report(found: pd.DataFrame) -> None:
    """A fit that failed counts as a miss. With no trend, the truth is 1."""
    found["covered"] = (found["lower"] <= found["truth"]) & (found["truth"] <= found["upper"])
    with np.errstate(divide="ignore", invalid="ignore"):
        found["width"] = np.log(found["upper"] / found["lower"])
    cases = ["errors", "event"]
    for columns in (["trend"], ["trend", "kind"]):
        print(found.pivot_table("covered", cases, columns).round(3), end="\n\n")
    print("Median width of the interval for the log ratio, under the trend")
    print(found[found["trend"]].pivot_table("width", cases, "kind", "median").round(2))
    print("Failed fits:", found[found["lower"].isna()].groupby("event")["seed"].nunique().to_dict())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=300)
    parser.add_argument("--smooths", type=int, default=100)
    options = parser.parse_args()
    if options.networks:
        report(table(attribution_rows, options.networks))
    if options.smooths:
        print(table(smooth_rows, options.smooths).groupby("curve")[["covered", "rmse"]].mean())


if __name__ == "__main__":
    main()
