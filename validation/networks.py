"""Simulated networks like California's, with known truth.

35 sites in a strip of 1,000 by 350 km, 55 winters of 121 days with 4% of site-winters missing,
and geometric Gaussian dependence. The sites' slopes and shapes are drawn anew for each network.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import pymc_msp as msp
from pymc_msp.data import block_dates
from pymc_msp.likelihoods.gev import frechet_level, from_frechet

SITES, BLOCKS, RANGE, PERIOD = 35, 55, 500.0, 50
# As in California, the slope grows with a site's scale: these two are in units of σ.
SLOPE, SLOPE_SD = -0.19, 0.07
SHAPE, SHAPE_SD = 0.05, 0.04


@dataclass(frozen=True)
class Network:
    fit: msp.Fit
    truth: dict[str, np.ndarray]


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


def network(index: int) -> Network:
    """Simulate network `index` and fit both steps."""
    rng = np.random.default_rng([2015, index])
    xy = rng.uniform(0, [350, 1000], (SITES, 2))
    mu = rng.lognormal(np.log(40), 0.4, SITES)
    sigma = 0.36 * mu * rng.lognormal(0, 0.12, SITES)
    slope, shape = sigma * rng.normal(SLOPE, SLOPE_SD, SITES), rng.normal(SHAPE, SHAPE_SD, SITES)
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
    margins = msp.fit_margins(blocks, mu="(1 + soi | site)")
    fit = msp.fit_dependence(margins, msp.GeometricGaussian("exponential", variance=9))
    truth = {
        "mu_Intercept": mu,
        "mu_soi": slope,
        "log_sigma_Intercept": np.log(sigma),
        "xi_Intercept": shape,
        "range": np.array(RANGE),
    }
    return Network(fit, quantities(truth))
