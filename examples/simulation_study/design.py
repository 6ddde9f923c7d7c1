"""The cells of the study, their true parameters, and their simulated data."""

import zlib
from dataclasses import astuple, dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pymc_msp as msp
from pymc_msp.families import Family

from .twin_fields import twin_fields

DAYS, SEASON, FIRST_YEAR, HALF_WIDTH = 122, "Jun-Sep", 1901, 20
FORMULAS: dict[str, Any] = {
    "mu": "1 + x1 + x2",
    "sigma": "1 + x1 + x2",
    "xi": "1",
    "sigma_link": "identity",
}
COEFFICIENTS = {
    "mu_Intercept": 15.0,
    "mu_x1": -0.2,
    "mu_x2": 0.25,
    "sigma_Intercept": 4.0,
    "sigma_x1": -0.04,
    "sigma_x2": 0.08,
    "xi_Intercept": 0.2,
}
PARAMETERS = ["theta", *COEFFICIENTS]
_THETA = {
    "smith": {"weak": 20.0, "moderate": 200.0, "strong": 2000.0},
    "schlather": {"weak": 5.2, "moderate": 24.3, "strong": 242.9},
    "geometric_gaussian": {"weak": 25.2, "moderate": 135.2, "strong": 1252.0},
}
VARIANCE = 8.0
T_PROCESS_DF = {"t_process_1": 1, "t_process_2": 2}
TRUNCATED_FAMILY = "geometric_gaussian_truncated"
# Days that are not exactly max-stable take the ranges of the family nearest to them.
THETA = _THETA | dict.fromkeys(T_PROCESS_DF, _THETA["schlather"])
THETA[TRUNCATED_FAMILY] = _THETA["geometric_gaussian"]
STRENGTHS = ["weak", "moderate", "strong"]


@dataclass(frozen=True)
class Cell:
    """One scenario: a family at a strength of dependence, `n` blocks and so many sites."""

    dependence: str
    n: int
    sites: int
    family: str

    @property
    def name(self) -> str:
        return "-".join(map(str, astuple(self)))

    @property
    def truth(self) -> dict[str, float]:
        return {"theta": THETA[self.family][self.dependence], **COEFFICIENTS}

    def model(self, theta: float | None = None) -> Family:
        """The family with its one parameter set, or left to be estimated."""
        if self.family == "smith":
            return msp.Smith(cov=theta)
        if self.family == "schlather":
            return msp.Schlather("exponential", range=theta)
        if self.family in T_PROCESS_DF:
            return msp.ExtremalT("exponential", range=theta, df=T_PROCESS_DF[self.family])
        return msp.GeometricGaussian("exponential", range=theta, variance=VARIANCE)

    def stream(self, replicate: int) -> np.random.Generator:
        """Random numbers that depend on this cell and replicate, and on nothing else."""
        return np.random.default_rng([zlib.crc32(self.name.encode()), replicate])


TABLE_1 = [Cell(*cell) for cell in product(STRENGTHS, (20, 50, 100), (25, 50), _THETA)]
CENTRAL = [cell for cell in TABLE_1 if (cell.n, cell.sites) == (50, 25)]
T_PROCESS = [Cell(*cell) for cell in product(STRENGTHS, [50], [25], T_PROCESS_DF)]
TRUNCATED = Cell("strong", 50, 25, TRUNCATED_FAMILY)
ALL = [*TABLE_1, *T_PROCESS, TRUNCATED]


def draw_sites(count: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform positions (site, 2) in the region, where the true σ runs from 1.6 to 6.4."""
    return rng.uniform(-HALF_WIDTH, HALF_WIDTH, (count, 2))


def simulate(cell: Cell, xy: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
    """Blocks of daily records whose maxima follow the cell's model, or for a t process tend to."""
    model = cell.model(cell.truth["theta"])
    if isinstance(model, msp.ExtremalT):
        frechet = msp.simulate_t_process(model, xy, cell.n, DAYS, rng).reshape(-1, len(xy))
    elif cell.family == TRUNCATED_FAMILY:
        frechet = twin_fields(xy, cell.truth["theta"], VARIANCE, cell.n * DAYS, rng)[1] / DAYS
    else:
        frechet = model.simulate(xy, cell.n * DAYS, rng) / DAYS
    return as_blocks(cell, xy, frechet)


def as_blocks(cell: Cell, xy: np.ndarray, frechet: np.ndarray) -> xr.Dataset:
    """Days (day, site) whose block maxima are unit Fréchet, given the cell's margins."""
    truth = cell.truth
    mu, sigma = (
        truth[f"{name}_Intercept"] + xy @ [truth[f"{name}_x1"], truth[f"{name}_x2"]]
        for name in ("mu", "sigma")
    )
    xi = truth["xi_Intercept"]
    values = mu + sigma * (frechet**xi - 1) / xi

    june = np.array([f"{FIRST_YEAR + block}-06-01" for block in range(cell.n)], "datetime64[D]")
    coords = {
        "time": pd.DatetimeIndex((june[:, None] + np.arange(DAYS)).ravel()),
        "site": [f"s{site + 1}" for site in range(len(xy))],
        "x": ("site", xy[:, 0]),
        "y": ("site", xy[:, 1]),
        "x1": ("site", xy[:, 0]),
        "x2": ("site", xy[:, 1]),
    }
    return msp.make_blocks(xr.DataArray(values, coords, ("time", "site")), season=SEASON)
