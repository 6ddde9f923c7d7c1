"""Time and peak memory of a two-step fit with stacked errors, as sites and blocks grow."""

import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import pymc_msp as msp
from pymc_msp.data.seasons import block_dates
from pymc_msp.likelihoods.gev import from_frechet

from .measure import run, timed

#: sites, blocks, neighbours (0 for all pairs)
SIZES = [(50, 70, 0), (500, 70, 0), (50, 700, 0), (500, 70, 20), (5000, 70, 20)]


def simulate(sites: int, blocks: int, folder: Path) -> None:
    """Daily records from Smith's process, the quickest to simulate at thousands of sites."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 30 * np.sqrt(sites), (sites, 2))
    soi = rng.normal(size=blocks)
    z = msp.Smith(cov=60**2).simulate(xy, 122 * blocks, rng) / 122
    rain = from_frechet(z, 40 - 3 * np.repeat(soi, 122)[:, None], 12, 0.1)
    np.savez(folder / "network.npz", xy=xy, soi=soi, rain=rain)


def fit(neighbours: int, folder: Path) -> None:
    warnings.simplefilter("ignore")
    xy, soi, rain = np.load(folder / "network.npz").values()
    years = 1000 + np.arange(len(soi))
    coords = {"time": np.concatenate(block_dates(years, "Jun-Sep", "noleap"))}
    coords |= {
        "site": np.arange(len(xy)).astype(str),
        "x": ("site", xy[:, 0]),
        "y": ("site", xy[:, 1]),
    }
    covariates = {"soi": xr.DataArray(soi, {"block": years})}
    blocks = msp.make_blocks(
        xr.DataArray(rain, coords, ("time", "site")), "Jun-Sep", covariates=covariates
    )
    del rain

    def work(blocks: xr.Dataset) -> msp.Fit:
        margins = msp.fit_margins(blocks, mu="(1 + soi | site)")
        return msp.fit_dependence(margins, msp.Smith(), neighbours=neighbours or None)

    work(blocks.isel(site=slice(25)))
    seconds, _, both = timed(lambda: work(blocks))
    error = float(np.log(both.params["cov"] / 60**2) * both.params["cov"] / both.se["cov"])
    warned = re.search(r"by about (\S+) standard errors", " ".join(both.notes))
    print(seconds, error, warned[1] if warned else "nan")


def main() -> None:
    print("sites blocks neighbours  seconds     MB  error, and bias warned of, in standard errors")
    command = [sys.executable, "-m", "benchmarks.scaling"]
    with tempfile.TemporaryDirectory() as folder:
        for sites, blocks, neighbours in SIZES:
            run([*command, "simulate", sites, blocks, folder])
            result = run([*command, "fit", neighbours, folder])
            seconds, error, bias = result.figures
            print(
                f"{sites:5} {blocks:6} {neighbours or 'all':>10} {seconds:8.2f} "
                f"{result.megabytes:6.0f} {error:6.2f} {bias:5.1f}",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["simulate"]:
        print(timed(lambda: simulate(*map(int, sys.argv[2:4]), Path(sys.argv[4])))[0])
    elif sys.argv[1:2] == ["fit"]:
        fit(int(sys.argv[2]), Path(sys.argv[3]))
    else:
        main()
