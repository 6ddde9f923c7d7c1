"""The command's whole report, with every check, from the shell. `python -m benchmarks.reporting`"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_msp as msp

from .measure import SHARED

RECIPE = ["--season", "Dec-Mar", "--xi", "1", "--threshold", "auto", "--correction", "jackknife"]


def california() -> list[str]:
    data = SHARED / "data"
    files = [data / "california/daily.csv.gz", "--stations", data / "california/stations.csv"]
    flags = ["--index", f"soi={data / 'soi/cru.csv'}", "--years", "1948-2002", "--min-blocks", "50"]
    return [*map(str, files), *flags]


def simulated(sites: int, folder: Path) -> list[str]:
    """Fifty winters of rain from a Gaussian copula, in a square 600 km across."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 600, (sites, 2))
    days = pd.date_range("1970-12-01", "2020-03-31", name="date")
    days = days[days.month.isin([12, 1, 2, 3])]
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(xy[:, None] - xy, axis=-1) / 150))
    normal = rng.standard_normal((len(days), sites)) @ root.T
    names = pd.Index([f"S{k:03}" for k in range(sites)], name="station")
    rain = (8 * normal.clip(0) ** 2).round(1)
    pd.DataFrame(rain, days, names).to_csv(folder / "daily.csv")
    pd.DataFrame(xy, names, ["x", "y"]).to_csv(folder / "stations.csv")
    return [str(folder / "daily.csv"), "--stations", str(folder / "stations.csv"), "--units", "mm"]


def timed(words: list[str], folder: Path) -> float:
    command = [sys.executable, "-m", msp.__name__, "fit", *words, *RECIPE, "--quiet"]
    start = time.perf_counter()
    subprocess.run([*command, "--report", folder / "report.html"], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The first run may have to compile.
        timed(california(), folder)
        print(f"California, 41 sites: {timed(california(), folder):.1f} s")
        print(f"400 simulated sites: {timed(simulated(400, folder), folder):.1f} s")


if __name__ == "__main__":
    main()
