"""Grids beside xclim, a million cells, and a daily store that is larger than memory."""

import argparse
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from .measure import run

YEARS = 60
GMST = pd.Series(np.linspace(0, 1.2, YEARS), 1961 + np.arange(YEARS))
#: μ, σ and ξ of heat, of light-tailed rain and of heavy-tailed rain.
LAWS = np.array([[33, 1.5, -0.25], [40, 10, 0.05], [40, 14, 0.25]])
STORE_SIDE, CAP = 200, 1_500_000_000


def maxima(cells: int, trend: float) -> xr.DataArray:
    """Cells of each law in turn, whose μ grows by `trend` times σ a degree."""
    rng, (mu, sigma, xi) = np.random.default_rng(cells), np.resize(LAWS, (cells, 3)).T
    values = np.empty((YEARS, cells))
    for row, gmst in zip(values, GMST, strict=True):
        row[:] = mu + sigma * (trend * gmst + (rng.standard_exponential(cells) ** -xi - 1) / xi)
    return xr.DataArray(values, {"year": GMST.index}, ("year", "cell"))


def levels_of(grid: xr.DataArray, **options: int) -> xr.Dataset:
    import pymc_msp as msp

    fit = msp.fit_grid(grid, covariates={"gmst": GMST}, mu="1 + gmst", **options)
    return fit.return_level(100, at={"gmst": 1.2})


def fit_maxima(cells: int, borrow: int) -> None:
    """Prints the CPU seconds of a cell, and the share that got an interval."""
    grid, options = maxima(cells, 0.7), {}
    levels_of(grid[:, :10])
    if borrow:
        values = grid.values.reshape(YEARS, 100, -1)
        grid = xr.DataArray(values, {"year": GMST.index}, ("year", "y", "x"))
        options = {"borrow": borrow}
    start = time.process_time()
    levels = levels_of(grid, **options)
    print((time.process_time() - start) / cells, float(levels["upper"].notnull().mean()))


def write_store(path: str) -> None:
    import dask.array

    days = pd.date_range("1961", "2020-12-31")
    shape, chunks = (len(days), STORE_SIDE, STORE_SIDE), (730, 100, 100)
    rain = 8 * dask.array.random.default_rng(0).standard_exponential(shape, chunks, dtype="f4")
    daily = xr.DataArray(rain.astype("f4"), {"time": days}, ("time", "y", "x"), "pr")
    daily.to_zarr(path, encoding={"pr": {"compressors": None}}, consolidated=False)
    print(daily.nbytes)


def fit_store(path: str) -> None:
    """Under a limit that the system enforces, on the memory that the process can write to."""
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    levels = levels_of(xr.open_zarr(path, consolidated=False)["pr"]).compute(num_workers=2)
    print(float(levels["upper"].notnull().mean()))


def against_xclim(python: str, folder: Path, cells: int = 600) -> None:
    import pymc_msp as msp

    grid = maxima(cells, 0.0)
    np.save(folder / "maxima.npy", grid.values)
    peer = [python, "-W", "ignore", Path(__file__).parent / "peers/xclim_fit.py"]
    theirs = run([*peer, folder / "maxima.npy", folder / "xclim.npy"]).figures[0]
    print(f"xclim, with no trend or interval: {1e3 * theirs:.1f} ms a cell")
    for label, borrow in ("its own shape", 0), ("a borrowed shape", 5):
        ours = run([*OWN, "--maxima", 20_000, borrow], NUMBA_NUM_THREADS="1").figures[0]
        print(
            f"Trend, interval and {label}: {1e3 * ours:.3f} ms, {theirs / ours:.0f} times as fast"
        )

    params, found = msp.fit_grid(grid).params, np.load(folder / "xclim.npy")
    own = -params["xi_Intercept"], params["mu_Intercept"], np.exp(params["log_sigma_Intercept"])
    laws = stats.genextreme(*(v.values for v in own)), stats.genextreme(*found)
    gain = laws[0].logpdf(grid.values).sum(0) - laws[1].logpdf(grid.values).sum(0)
    # xclim does not say whether it converged. It has, if a search from its result gains nothing.
    stayed = [
        stats.genextreme.nnlf(start, y)
        - stats.genextreme.nnlf(stats.genextreme.fit(y, start[0], loc=start[1], scale=start[2]), y)
        < 1e-4
        for start, y in zip(found.T, grid.values.T, strict=True)
    ]
    apart = np.abs(laws[0].isf(0.01) / laws[1].isf(0.01) - 1)[stayed]
    print(
        f"With no trend, xclim converged at {sum(stayed)} of {cells} cells, where the 100-year "
        f"levels agree within {apart.max():.1e}. Our log-likelihood is higher by {gain.min():.1e} "
        f"to {gain.max():.1e}."
    )
    if not (gain.min() > -1e-9 and apart.max() < 1e-3):
        sys.exit("The fits disagree.")


def scaling() -> None:
    for cells in (10_000, 100_000, 1_000_000):
        done = run([*OWN, "--maxima", cells, 0], NUMBA_NUM_THREADS="2")
        print(
            f"{cells:>9,} cells on two threads: {done.wall:.0f} s in all, {done.megabytes:.0f} MB, "
            f"{1e3 * done.figures[0]:.3f} CPU-ms a cell, {done.figures[1]:.4%} with an interval"
        )


def larger_than_memory(folder: Path) -> None:
    size = run([*OWN, "--write", folder / "days.zarr"]).figures[0]
    done = run([*OWN, "--store", folder / "days.zarr"])
    print(
        f"A daily Zarr store of {size / 1e9:.1f} GB, under a cap of {CAP / 1e9:.1f} GB: "
        f"{done.wall:.0f} s, {done.megabytes:.0f} MB, {done.figures[0]:.2%} with an interval"
    )


OWN = [sys.executable, "-m", "benchmarks.grids"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--xclim", metavar="PYTHON", help="an interpreter that has xclim")
    parser.add_argument("--only", choices=("peer", "scaling", "store"))
    parser.add_argument("--maxima", nargs=2, type=int, help=argparse.SUPPRESS)
    parser.add_argument("--write", help=argparse.SUPPRESS)
    parser.add_argument("--store", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.maxima:
        return fit_maxima(*options.maxima)
    if options.write or options.store:
        return write_store(options.write) if options.write else fit_store(options.store)
    Path("build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir="build") as folder:
        if options.xclim and options.only in (None, "peer"):
            against_xclim(options.xclim, Path(folder))
        if options.only in (None, "scaling"):
            scaling()
        if options.only in (None, "store"):
            larger_than_memory(Path(folder))


if __name__ == "__main__":
    main()
