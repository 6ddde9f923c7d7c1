"""Size and power of `checks.joint_exceedances`, and its verdict on real networks.

`python -m validation.joint_risk` runs all; or give `real`, or the numbers of cases.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import pymc_msp as msp
from benchmarks.measure import SHARED
from pymc_msp.likelihoods.gev import from_frechet

SITES, BLOCKS, GAPS = 20, 55, 0.05
STABLE = msp.BrownResnick(range=0.7, smoothness=1)
FADING = msp.Inverted(msp.BrownResnick(range=1.5, smoothness=1))
SLOPED = msp.BrownResnick(smoothness=1)
#: The truth, the model that is fitted, and the number of networks; then any other number of sites.
CASES = {
    "True: Brown–Resnick": (STABLE, msp.BrownResnick(), 200),
    "True: inverted": (FADING, msp.Inverted(msp.BrownResnick()), 100),
    "True: mixture": (
        msp.MaxMixture(STABLE, FADING, 0.4),
        msp.MaxMixture(SLOPED, msp.Inverted(SLOPED)),
        60,
    ),
    "Wrong: Brown–Resnick for inverted": (FADING, msp.BrownResnick(), 40),
    "Wrong: inverted for Brown–Resnick": (STABLE, msp.Inverted(msp.BrownResnick()), 40),
    "True: Brown–Resnick, 100 sites": (STABLE, msp.BrownResnick(), 40, 100),
}
NETWORKS = {
    "california": {"season": "Dec-Mar", "years": (1948, 2002), "min_blocks": 50},
    "trentino_rain": {"season": "SON", "min_blocks": 30},
    "colorado_rain": {"season": "Apr-Oct", "min_blocks": 20},
}


def rejected(truth: msp.Family, model: msp.Family, index: int, sites: int = SITES) -> float:
    """Whether the check rejects a two-step fit to one network's maxima; NaN if the fit fails."""
    rng = np.random.default_rng([14, index])
    xy = rng.random((sites, 2)) * np.sqrt(sites / SITES)
    maxima = from_frechet(truth.simulate(xy, BLOCKS, rng), 40.0, 12.0, 0.1)
    maxima[rng.random(maxima.shape) < GAPS] = np.nan
    coords = {"x": ("site", xy[:, 0]), "y": ("site", xy[:, 1])}
    blocks = msp.blocks_from_maxima(xr.DataArray(maxima, coords, ("block", "site")))
    try:
        fit = msp.fit_dependence(msp.fit_margins(blocks), model)
        check = msp.checks.joint_exceedances(fit, n=99, random_seed=rng, progressbar=False)
    except msp.ConvergenceError:
        return np.nan
    return float(check["rejected"])


def simulated(case: int) -> None:
    name, (truth, model, networks, *sites) = list(CASES.items())[case]
    found = pd.Series([rejected(truth, model, index, *sites) for index in range(networks)])
    print(f"{name}: {found.mean():.1%} ± {found.sem():.1%} of {found.count()}", flush=True)


def real() -> None:
    for name, options in NETWORKS.items():
        folder = SHARED / "data" / name
        daily = msp.read_daily(folder / "daily.csv.gz", folder / "stations.csv")
        margins = msp.fit_margins(msp.make_blocks(daily, **options), threshold="auto")
        best = msp.search_dependence(margins, "all").best
        for fit in (msp.fit_dependence(margins, msp.BrownResnick()), best):
            check = msp.checks.joint_exceedances(fit, random_seed=1, progressbar=False)
            near = check.sel(period=10).isel(bin=0)
            seen, expected = float(near["observed"]), float(near["expected"])
            print(
                f"{name}, {fit.family!r}: {seen:.0f} / {expected:.0f} = {seen / expected:.2f}, "
                f"band {near['lower']:.0f}–{near['upper']:.0f}, p = {check['p_value']:.3f}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", msp.MspWarning)
    for part in sys.argv[1:] or (*range(len(CASES)), "real"):
        real() if part == "real" else simulated(int(part))
