"""NUTS on four real networks: whether it mixes, and what its pooled μ says.

    python -m validation.regions [--seeds 3]

A stopped run resumes where it was: delete `build/regions` after changing the fitting code.
"""

import argparse
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path

import arviz
import numpy as np
import pandas as pd

import pymc_msp as msp
from benchmarks.measure import SHARED

from .resuming import Rows, kept

#: Each network's folder, season, and fewest valid blocks for a site.
REGIONS = {
    "Colorado": ("colorado_rain", "Apr-Oct", 20),
    "Trentino rain": ("trentino_rain", "Sep-Nov", 20),
    "Trentino heat": ("trentino_tmax", "Jun-Aug", 20),
    "California": ("california", "Dec-Mar", 50),
}
MEAN = "1 + elevation_m"


@cache
def margins(region: str) -> msp.Fit:
    """With the default formulas and threshold."""
    name, season, least = REGIONS[region]
    folder = SHARED / "data" / name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msp.MspWarning)
        daily = msp.read_daily(folder / "daily.csv.gz", folder / "stations.csv")
        return msp.fit_margins(msp.make_blocks(daily, season, min_blocks=least))


def priors(kind: str) -> dict[str, msp.Pooled]:
    """`kind` with elevation on μ and log σ, and `Pooled` on ξ."""
    by_height = getattr(msp, kind)(MEAN)
    return {
        "mu_Intercept": by_height,
        "log_sigma_Intercept": by_height,
        "xi_Intercept": msp.Pooled(),
    }


def regression(fit: msp.Fit) -> dict[str, float]:
    """Least squares of the sites' own μ on elevation."""
    height, mu = fit.blocks["elevation_m"].values, fit.params["mu_Intercept"].values
    line, covariance = np.polyfit(height - height.mean(), mu, 1, cov=True)
    residuals = mu - np.polyval(line, height - height.mean())
    return {
        "mean": line[1],
        "mean_se": covariance[1, 1] ** 0.5,
        "slope": line[0],
        "slope_se": covariance[0, 0] ** 0.5,
        "sd": residuals.std(ddof=2),
    }


def against_regression(fit: msp.Fit, draws: object) -> dict[str, float]:
    """The pooled mean and slope less the regression's, in its errors; and the ratio of the SDs."""
    own, found = regression(fit), draws.posterior
    mean, slope, sd = (
        float(found[f"mu_Intercept_{end}"].median()) for end in ("mean", "mean_elevation_m", "sd")
    )
    return {
        "mean_gap": (mean - own["mean"]) / own["mean_se"],
        "slope_gap": (slope - own["slope"]) / own["slope_se"],
        "sd_ratio": sd / own["sd"],
    }


def run(region: str, kind: str, seed: int) -> Rows:
    fit = margins(region)
    draws = fit.sample(priors(kind), random_seed=seed, progressbar=False)
    row = {
        "region": region,
        "prior": kind,
        "seed": seed,
        "r_hat": max(float(v.max()) for v in arviz.rhat(draws).data_vars.values()),
        "ess": min(float(v.min()) for v in arviz.ess(draws).data_vars.values()),
        "diverging": float(draws.sample_stats["diverging"].mean()),
        "outside_support": float(draws.sample_stats["outside_support"].mean()),
    }
    return [row | against_regression(fit, draws)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    rows = []
    for seed, kind, region in product(
        range(parser.parse_args().seeds), ("Pooled", "Spatial"), REGIONS
    ):
        path = Path("build/regions") / f"{region}-{kind}-{seed}.json"
        rows += kept(path, partial(run, region, kind, seed))
    print(pd.DataFrame(rows).round(4).to_string(index=False))


if __name__ == "__main__":
    main()
