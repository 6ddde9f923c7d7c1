"""Simulated networks with runs of days and known truth.

20 sites with 50 seasons of `validation.weather`'s storms, spells or recessions in turn, and 4% of
site-seasons missing. The sites' coefficients are drawn anew for each network.

independent  in a strip of 1,000 by 350 km.
smooth       the same, with coefficients whose correlation is exponential, of range 300 km.
river        as dependent as the Danube's gauges, whose ranks have a mean correlation of 0.7. Sites
             differ a hundredfold in size, and a third of them begin up to 25 seasons late.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import pymc_msp as msp
from pymc_msp.likelihoods.gev import frechet_level, from_frechet

from .weather import RANGE, as_blocks, frechet_days

SITES, BLOCKS, PERIOD = 20, 50, 50
RUNS = "storms", "heat", "flow"
# The location's mean in mm, its rise with elevation, and its SD about that line.
LOCATION, RISE, LOCATION_SD = 45.0, 0.012, 9.0
# As in California, the slope grows with a site's scale: these two are in units of σ.
SLOPE, SLOPE_SD = -0.19, 0.07
SHAPE, SHAPE_SD = 0.05, 0.04
SMOOTH_RANGE = 300.0
TRUTHS = "independent", "smooth", "river"

Named = dict[str, np.ndarray]


@dataclass(frozen=True)
class Network:
    blocks: xr.Dataset
    truth: Named

    def fit(self) -> msp.Fit:
        margins = msp.fit_margins(self.blocks, mu="(1 + soi | site)", threshold="auto")
        return msp.fit_dependence(margins, msp.GeometricGaussian("exponential", variance=9))


def quantities(values: Named) -> Named:
    """What the study checks, from parameters with sites on their last axis."""
    mu, sigma = values["mu_Intercept"], np.exp(values["log_sigma_Intercept"])
    slope, shape = values["mu_soi"], values["xi_Intercept"]
    pooled = {"μ mean": "mean", "μ on elevation": "mean_elevation_m", "μ SD": "sd"}
    return {
        "site 50-year level": from_frechet(frechet_level(PERIOD), mu - slope, sigma, shape),
        "site slope": slope,
        "site ξ": shape,
        "regional slope": slope.mean(-1),
        "regional μ": mu.mean(-1),
        "regional ξ": shape.mean(-1),
        "range": values["range"],
    } | {
        label: values[f"mu_Intercept_{end}"]
        for label, end in pooled.items()
        if f"mu_Intercept_{end}" in values
    }


def network(index: int, kind: str) -> Network:
    rng = np.random.default_rng([2015, index, TRUTHS.index(kind)])
    smooth, river = kind == "smooth", kind == "river"
    xy, height = (
        rng.uniform(0, 55 if river else [350, 1000], (SITES, 2)),
        rng.uniform(0, 1500, SITES),
    )
    correlation = np.exp(-cdist(xy, xy) / SMOOTH_RANGE) if smooth else np.eye(SITES)
    own = rng.standard_normal((4, SITES)) @ np.linalg.cholesky(correlation).T
    columns = np.column_stack([np.ones(SITES), height - height.mean()])
    mu = columns @ [LOCATION, RISE] + LOCATION_SD * own[0]
    sigma = 0.3 * np.maximum(mu, 10) * np.exp(0.12 * own[1])
    if river:
        size = rng.permutation(np.geomspace(1, 100, SITES))
        mu, sigma = size * mu, size * sigma
    slope, shape = sigma * (SLOPE + SLOPE_SD * own[2]), SHAPE + SHAPE_SD * own[3]
    soi = rng.normal(-0.15, 1.05, BLOCKS)

    z = frechet_days(RUNS[index % len(RUNS)], xy, BLOCKS, rng)
    rain = from_frechet(z, mu + slope * soi[:, None, None], sigma, shape).clip(0)
    rain = np.where(rng.random((BLOCKS, 1, SITES)) < 0.04, np.nan, rain)
    if river:
        late = rng.integers(26, size=SITES) * (np.arange(SITES) % 3 == 0)
        rain = np.where(np.arange(BLOCKS)[:, None, None] < late, np.nan, rain)
    blocks = as_blocks(rain, xy, "mm", soi=soi).assign_coords(elevation_m=("site", height))
    # What a regression over these sites can expect to leave of a process of unit variance.
    left = np.trace(correlation - columns @ np.linalg.pinv(columns) @ correlation) / (SITES - 2)
    truth = {
        "mu_Intercept": mu,
        "mu_soi": slope,
        "log_sigma_Intercept": np.log(sigma),
        "xi_Intercept": shape,
        "range": np.array(RANGE),
    }
    process = {
        "mu_Intercept_mean": np.array(LOCATION),
        "mu_Intercept_mean_elevation_m": np.array(RISE),
        "mu_Intercept_sd": LOCATION_SD * np.sqrt(left),
    }
    return Network(blocks, quantities(truth if river else truth | process))
