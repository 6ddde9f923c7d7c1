"""Dependence along the Danube, and the homogeneity check on regions with known truth.

`python -m validation.river_dependence [danube] [homogeneity]`
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import pymc_msp as msp
from benchmarks.measure import SHARED

SITES, BLOCKS, REGIONS = 15, 40, 200


def danube() -> None:
    folder = SHARED / "data" / "danube"
    daily = msp.read_daily(folder / "daily.csv.gz", folder / "stations.csv")
    margins = msp.fit_margins(msp.make_blocks(daily, "JJA", (1960, 2010)), threshold=msp.Largest(1))
    river, part = msp.river_distance(daily), msp.BrownResnick(geometry="catchment")
    student = msp.ExtremalT(geometry="catchment", smoothness=None)
    models = {
        "straight lines": (msp.BrownResnick(), None),
        "along the river": (msp.BrownResnick(), river),
        "river": (msp.BrownResnick(geometry="river"), river),
        "catchment": (part, river),
        "catchment, extremal-t": (student, river),
        "catchment, mixture": (msp.MaxMixture(part, msp.Inverted(part)), river),
    }
    for name, (family, distance) in models.items():
        fit = msp.fit_dependence(margins, family, distance)
        pairs = msp.checks.extremal_coefficients(fit, bins=2, distance=river)
        joint = msp.checks.joint_exceedances(fit, random_seed=1, progressbar=False)
        fitted, z = (pairs[name].values.round(3) for name in ("bin_fitted", "bin_z"))
        print(f"{name}: CLIC {fit.clic:.0f}, θ {fitted}, z {z}, p {float(joint['p_value']):.3f}")
    print(pairs[["bin_connected", "bin_pairs", "bin_estimate", "bin_se"]].to_dataframe())


def _region(reach: float, spread: float, seed: int) -> list[bool]:
    rng = np.random.default_rng([23, seed])
    z = msp.BrownResnick(range=reach, smoothness=1).simulate(rng.random((SITES, 2)), BLOCKS, rng)
    scale = 0.3 * (1 + spread * np.linspace(-1, 1, SITES))
    maxima = xr.DataArray(1 + scale * (z**0.1 - 1) / 0.1, dims=("block", "site"))
    found = msp.checks.homogeneity(msp.blocks_from_maxima(maxima), n=100, random_seed=rng)
    return [bool(found[name][0] >= 2) for name in ("H", "H_dependent")]


def homogeneity() -> None:
    for reach in (1e-3, 2.0):
        for spread in (0.0, 0.25):
            found = pd.DataFrame([_region(reach, spread, seed) for seed in range(REGIONS)])
            print(f"range {reach}, σ/μ ±{spread:.0%}: H, H_dependent ≥ 2", found.mean().tolist())


if __name__ == "__main__":
    warnings.simplefilter("ignore", msp.MspWarning)
    for study in sys.argv[1:] or ("danube", "homogeneity"):
        {"danube": danube, "homogeneity": homogeneity}[study]()
