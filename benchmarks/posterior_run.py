"""One timed posterior, through the public API alone, so that an older checkout can run it too.

python benchmarks/posterior_run.py OUTPUT.json METHOD [SITES]

Without SITES the data are California's. Every site term has a `Spatial` prior.
"""

import json
import resource
import sys
import warnings
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import xarray as xr

import pymc_msp as msp

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def california() -> msp.Fit:
    daily = msp.read_daily(DATA / "california/daily.csv.gz", DATA / "california/stations.csv")
    soi = msp.read_index(DATA / "soi/cru.csv")
    blocks = msp.make_blocks(
        daily,
        "Dec-Mar",
        years=(1948, 2002),
        max_missing=0.1,
        min_blocks=50,
        covariates={"soi": soi},
    )
    return msp.fit_margins(blocks, mu="(1 + soi | site)", threshold=0.98)


def simulated(sites: int) -> msp.Fit:
    """50 maxima at each site, with smooth μ, σ and ξ and a Gaussian copula."""
    rng = np.random.default_rng(sites)
    xy = rng.uniform(0, 1000, (sites, 2))
    root = np.linalg.cholesky(np.exp(-np.hypot(*(xy[:, None] - xy).T) / 150))
    mu, log_sigma, xi = [[40], [2.5], [0.1]] + [[6], [0.15], [0.03]] * (
        rng.standard_normal((3, sites)) @ root.T
    )
    ranks = pd.DataFrame(rng.standard_normal((5000, sites)) @ root.T).rank().to_numpy()[:50]
    maxima = mu + np.exp(log_sigma) * ((-np.log(ranks / 5001)) ** -xi - 1) / xi
    coords = {
        "block": 1970 + np.arange(50),
        "site": [f"s{s}" for s in range(sites)],
        "x": ("site", xy[:, 0]),
        "y": ("site", xy[:, 1]),
    }
    blocks = msp.blocks_from_maxima(xr.DataArray(maxima, coords, ("block", "site")))
    return msp.fit_margins(blocks, bad_sites="drop")


def processor_seconds() -> float:
    """Of this process and the chains that it forked. Unlike wall time, it ignores other jobs."""
    both = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in both)


def main(output: str, method: str, sites: str = "") -> None:
    warnings.simplefilter("ignore")
    fit = simulated(int(sites)) if sites else california()
    options = {} if method == "nuts" else {"method": method}
    start = processor_seconds()
    draws = fit.sample(
        dict.fromkeys(fit.params, msp.Spatial()), random_seed=1, progressbar=False, **options
    )
    found = {
        "seconds": processor_seconds() - start,
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2,
    }
    if not sites:
        levels = msp.return_level(fit, 50, {"soi": -1}, draws).squeeze()
        found |= {
            "ess": min(float(v.min()) for v in arviz.ess(draws).data_vars.values()),
            "quantiles": levels.quantile([0.025, 0.5, 0.975], ("chain", "draw")).values.tolist(),
            "sd": levels.std(("chain", "draw")).values.tolist(),
        }
    Path(output).write_text(json.dumps(found))
    print(found["seconds"])


if __name__ == "__main__":
    main(*sys.argv[1:])
