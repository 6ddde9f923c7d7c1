"""Attribution, curves from hourly records and levels on a grid, each in a process of its own."""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import pymc_msp as msp
from validation import regions

from .measure import run, timed


def showers(step: str, years: int, sites: int) -> xr.DataArray:
    """Rain in spells, a tenth of the time, recorded to 0.1 mm."""
    rng = np.random.default_rng(0)
    time = pd.date_range("1960", str(1960 + years), freq=step, inclusive="left")
    noise = rng.standard_normal((len(time), sites))
    wetness = lfilter([0.6], [1, -0.8], noise, axis=0) - 1.28
    rain = (5 * wetness.clip(0) ** 1.8).round(1)
    return xr.DataArray(rain, {"time": time, "site": np.arange(sites)}, attrs={"units": "mm"})


def attribution() -> tuple[float, float]:
    """Its seconds, and those of `return_level` for the same draws and climates."""
    gmst = pd.Series(np.linspace(0, 1.2, 55), range(1960, 2015))
    blocks = msp.make_blocks(showers("D", 55, 41), covariates={"gmst": gmst})
    fit = msp.fit_margins(blocks, scaling="gmst")
    draws = fit.normal_draws(4000, random_seed=0)
    seconds = timed(lambda: msp.attribution(fit, None, 20, {"gmst": 1.2}, {"gmst": 0}, draws), 3)
    return seconds[0], timed(lambda: msp.return_level(fit, 50, {"gmst": [1.2, 0]}, draws), 3)[0]


def curves() -> tuple[float, float]:
    """Their seconds, and those of pandas' rolling maxima of each year for the same durations."""
    hours, records = [1, 2, 3, 6, 12, 24, 48], showers("h", 30, 20)

    def work() -> xr.Dataset:
        fit = msp.fit_durations(records, [f"{n}h" for n in hours], xi="1")
        found = fit.return_level([2, 10, 100], draws=fit.normal_draws(1000, random_seed=0))
        return msp.interval(found["intensity"])

    table = records.to_pandas()
    return timed(work)[0], timed(
        lambda: [table.rolling(n).sum().resample("YS").max() for n in hours]
    )[0]


def grid() -> tuple[float, float]:
    """Seconds for 10,000 cells of Colorado, and for 100."""
    fit = regions.margins("Colorado")
    priors = dict.fromkeys(fit.params, msp.Spatial())
    draws = fit.sample(priors, method="laplace", random_seed=0, progressbar=False)

    def seconds(side: int) -> float:
        coords = {"lon": np.linspace(-106, -104, side), "lat": np.linspace(37, 41, side)}
        points = xr.Dataset(coords=coords)
        return timed(lambda: msp.return_level(fit, 100, draws=draws, points=points))[0]

    return seconds(100), seconds(10)


def main() -> None:
    print(f"{'':48} seconds     MB  ratio")
    for name, title, yardstick in (
        ("attribution", "attribution, 41 sites, 4,000 draws", "return_level"),
        ("curves", "curves, 20 sites, 30 years of hours, 7 durations", "pandas' rolling maxima"),
        ("grid", "return levels, 10,000 cells, 2,000 draws", "100 cells"),
    ):
        result = run([sys.executable, "-m", "benchmarks.questions", name])
        seconds, other = result.figures
        ratio = f"{seconds / other:6.1f} × {yardstick}"
        print(f"{title:48} {seconds:7.2f} {result.megabytes:6.0f} {ratio}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        print(*{"attribution": attribution, "curves": curves, "grid": grid}[sys.argv[1]]())
    else:
        main()
