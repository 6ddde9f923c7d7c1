"""pymc-msp's side of each comparison. `python -m benchmarks.workloads TASK FOLDER`"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import xarray as xr

import pymc_msp as msp

from .measure import SHARED, timed

FAMILY = msp.GeometricGaussian("exponential", variance=9)
PEER_REPLICATES = 10
Work = tuple[Callable[[], Any], int]


def california() -> xr.Dataset:
    folder = SHARED / "data"
    daily = msp.read_daily(folder / "california/daily.csv.gz", folder / "california/stations.csv")
    covariates = {"soi": msp.read_index(folder / "soi/cru.csv")}
    return msp.make_blocks(daily, "Dec-Mar", (1948, 2002), 0.1, 50, covariates)


def two_step(blocks: xr.Dataset) -> msp.Fit:
    return msp.fit_dependence(msp.fit_margins(blocks, mu="(1 + soi | site)"), FAMILY, "degrees")


def _table(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / name, index_col=0)


def export(folder: Path) -> list[float]:
    """Write the peers' inputs; return step 1's standard errors, site by site."""
    fit = two_step(california())
    blocks = fit.blocks.assign_coords(block=1 + np.arange(55), site=1 + np.arange(41))
    days = blocks[["daily", "soi"]].reset_coords(drop=True).to_dataframe().dropna()
    days.rename(columns={"daily": "value"}).to_csv(folder / "days.csv")
    blocks["maxima"].to_pandas().to_csv(folder / "maxima.csv")
    blocks["soi"].to_series().to_csv(folder / "soi.csv")
    fit.frechet.to_pandas().to_csv(folder / "frechet.csv")
    pd.DataFrame({k: blocks[k].values for k in ("lon", "lat")}).to_csv(folder / "coord.csv")
    resamples = np.random.default_rng(0).integers(1, 56, (PEER_REPLICATES, 55))
    np.savetxt(folder / "resamples.csv", resamples, "%d", ",")
    swiss = SHARED / "reference/swiss_rainfall"
    _table(swiss, "frechet.csv").to_csv(folder / "swiss.csv")
    _table(swiss, "stations.csv")[["x", "y"]].to_csv(folder / "swiss-coord.csv")
    return list(fit.margins.se.to_dataarray().values.T.ravel())


def _frechet(folder: Path, values: str, coord: str) -> xr.DataArray:
    x, y = _table(folder, coord).to_numpy().T
    coords = {"x": ("site", x), "y": ("site", y)}
    return xr.DataArray(_table(folder, values).to_numpy(), coords, ("block", "site"))


def step1(folder: Path) -> Work:
    blocks = california()

    def work() -> np.ndarray:
        fit = msp.fit_margins(blocks, mu="(1 + soi | site)")
        assert fit.se.notnull().all()
        return fit.params.to_dataarray().values.T.ravel()

    return work, 20


def pairwise(folder: Path) -> Work:
    z, reach, compiled = _frechet(folder, "frechet.csv", "coord.csv"), pt.dscalar(), []

    def work() -> list[float]:
        if not compiled:
            value = msp.pairwise_loglik(z, msp.GeometricGaussian(range=reach, variance=9))
            compiled.append(pytensor.function([reach], [value, pt.grad(value, reach)]))
        return compiled[0](5.0)[:1]

    return work, 500


def swiss(folder: Path) -> Work:
    z = _frechet(folder, "swiss.csv", "swiss-coord.csv")
    shapes = ("exponential", "gaussian", "cauchy", "matern")
    families = [
        *(msp.Smith(geometry=geometry) for geometry in ("isotropic", "anisotropic")),
        *(msp.Schlather(shape) for shape in shapes),
        *(msp.GeometricGaussian(shape, variance=9) for shape in shapes),
        *(msp.BrownResnick(), msp.ExtremalT()),
    ]
    return lambda: [msp.fit_dependence(z, family).loglik for family in families], 3


def bootstrap(folder: Path) -> Work:
    blocks = california()
    resamples = np.loadtxt(folder / "resamples.csv", int, delimiter=",") - 1

    def work() -> list[float]:
        fit = two_step(blocks)
        fit.bootstrap(1000, random_seed=1, n_jobs=-1, progressbar=False)
        return [fit._estimate.refit(np.bincount(r, minlength=55)).values[-1] for r in resamples]

    return work, 3


def simulation(folder: Path) -> Work:
    coords = _table(folder, "coord.csv").to_numpy()

    def work() -> np.ndarray:
        z = msp.BrownResnick(range=2, smoothness=1).simulate(coords, 6655, random_seed=1)
        return 1 / np.minimum(1 / z[:, 1:], 1 / z[:, :1]).mean(0)

    return work, 10


def conditional(folder: Path) -> Work:
    coords, given = _table(folder, "coord.csv").to_numpy(), np.array([2.0, 8, 1, 20, 4])

    def work() -> np.ndarray:
        field = msp.BrownResnick(range=2, smoothness=1).field(coords)
        z = field.conditional(np.arange(5), given, 1000, np.random.default_rng(1))
        return np.quantile(np.log(z[:, 5:]), [0.25, 0.5, 0.75], axis=0)

    return work, 10


def main(task: str, folder: str) -> None:
    warnings.simplefilter("ignore")
    if task == "export":
        print(*export(Path(folder)))
    elif task == "summary":
        print(len(two_step(california()).summary()))
    else:
        work, repeats = globals()[task](Path(folder))
        first = timed(work)[0]
        warm, threads, result = timed(work, repeats)
        print(first, warm, threads, *np.ravel(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
