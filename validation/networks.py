"""Simulated networks like California's, with known truth.

35 sites in a strip of 1,000 by 350 km, 55 winters of 121 days with 4% of site-winters missing,
and geometric Gaussian dependence. The sites' slopes and shapes are drawn anew for each network:
independently, or in a "smooth" network with an exponential correlation of range 300 km.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import pymc_msp as msp
from pymc_msp.data.seasons import block_dates
from pymc_msp.likelihoods.gev import frechet_level, from_frechet

SITES, BLOCKS, RANGE, PERIOD = 35, 55, 500.0, 50
# As in California, the slope grows with a site's scale: these two are in units of σ.
SLOPE, SLOPE_SD = -0.19, 0.07
SHAPE, SHAPE_SD = 0.05, 0.04
SMOOTH_RANGE = 300.0
FORMULA, FAMILY = "(1 + soi | site)", msp.GeometricGaussian("exponential", variance=9)


@dataclass(frozen=True)
class Network:
    blocks: xr.Dataset
    truth: dict[str, np.ndarray]

    @cached_property
    def two_step(self) -> msp.Fit:
        return msp.fit_dependence(msp.fit_margins(self.blocks, mu=FORMULA), FAMILY)

    @cached_property
    def m1(self) -> msp.Fit:
        return msp.fit_pairwise(self.blocks, FAMILY, mu=FORMULA)


def quantities(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """What the study checks, from parameters with sites on their last axis."""
    mu, sigma = values["mu_Intercept"], np.exp(values["log_sigma_Intercept"])
    slope, shape = values["mu_soi"], values["xi_Intercept"]
    return {
        "site slope": slope,
        "site ξ": shape,
        "site 50-year level": from_frechet(frechet_level(PERIOD), mu - slope, sigma, shape),
        "regional slope": slope.mean(-1),
        "regional ξ": shape.mean(-1),
        "range": values["range"],
    }


def network(index: int, smooth: bool) -> Network:
    """Network `index`. The two kinds share their sites and storms."""
    rng = np.random.default_rng([2015, index])
    xy = rng.uniform(0, [350, 1000], (SITES, 2))
    mu = rng.lognormal(np.log(40), 0.4, SITES)
    sigma = 0.36 * mu * rng.lognormal(0, 0.12, SITES)
    own = rng.standard_normal((2, SITES))
    if smooth:
        own = own @ np.linalg.cholesky(np.exp(-cdist(xy, xy) / SMOOTH_RANGE)).T
    slope, shape = sigma * (SLOPE + SLOPE_SD * own[0]), SHAPE + SHAPE_SD * own[1]
    years, soi = 1948 + np.arange(BLOCKS), rng.normal(-0.15, 1.05, BLOCKS)

    dates = block_dates(years, "Dec-Mar")
    days = np.array([len(winter) for winter in dates])
    block = np.repeat(np.arange(BLOCKS), days)
    family = msp.GeometricGaussian("exponential", range=RANGE, variance=9)
    z = family.simulate(xy, len(block), rng) / days[block, None]
    rain = from_frechet(z, mu + slope * soi[block, None], sigma, shape)
    rain[(rng.random((BLOCKS, SITES)) < 0.04)[block]] = np.nan
    coords = {
        "time": np.concatenate(dates),
        "site": [f"s{s}" for s in range(SITES)],
        "x": ("site", xy[:, 0]),
        "y": ("site", xy[:, 1]),
    }
    blocks = msp.make_blocks(
        xr.DataArray(rain, coords, ("time", "site")),
        season="Dec-Mar",
        covariates={"soi": xr.DataArray(soi, {"block": years})},
    )
    truth = {
        "mu_Intercept": mu,
        "mu_soi": slope,
        "log_sigma_Intercept": np.log(sigma),
        "xi_Intercept": shape,
        "range": np.array(RANGE),
    }
    return Network(blocks, quantities(truth))
