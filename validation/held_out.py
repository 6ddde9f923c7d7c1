"""The pooled posterior on the real networks: its regional ξ, and its score on data left out.

    python validation/held_out.py shapes
    python validation/held_out.py scores

The score is the mean log predictive density of the maxima, over four folds of sites and four of
blocks. It needs only what commit ec48818 has, so PYTHONPATH may name a checkout of that.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import special, stats

import pymc_msp as msp

DATA, FOLDS = Path(__file__).resolve().parents[2] / "shared" / "data", 4
#: Each network's season, its fewest blocks for a site, its rule, and the priors' mean.
NETWORKS = {
    "california": ("Dec-Mar", 50, msp.Peaks(0.95), "1 + elevation_m"),
    "colorado_rain": ("Apr-Oct", 20, msp.Peaks(0.98), "1 + elevation_m"),
    "trentino_rain": ("Sep-Nov", 20, msp.Peaks(0.95), "1 + elevation_m"),
    "trentino_tmax": ("JJA", 20, msp.Largest(1), "1 + elevation_m"),
    "knmi_rain": ("Jan-Dec", 20, msp.Peaks(0.99), "1"),
    "knmi_gust": ("Oct-Mar", 20, msp.Peaks(0.97), "1"),
    "knmi_tmax": ("JJA", 20, msp.Largest(1), "1"),
    "danube": ("JJA", 20, msp.Largest(1), "1 + area_km2_approx"),
}
YEARS = {"california": (1948, 2002), "danube": (1960, 2010)}
OPTIONS = {"method": "laplace", "chains": 1, "draws": 400, "random_seed": 1, "progressbar": False}


def blocks_of(name: str) -> xr.Dataset:
    daily = msp.read_daily(DATA / name / "daily.csv.gz", DATA / name / "stations.csv")
    season, least, *_ = NETWORKS[name]
    return msp.make_blocks(daily, season, years=YEARS.get(name), min_blocks=least)


def priors_of(mean: str) -> dict[str, msp.Pooled]:
    priors = dict.fromkeys(["mu_Intercept", "log_sigma_Intercept"], msp.Spatial(mean))
    return priors | {"xi_Intercept": msp.Pooled()}


def shapes(name: str) -> None:
    """The regional ξ under `Pooled`, and its distance from the span of the plain estimates."""
    blocks = blocks_of(name)
    for rule in ("auto", msp.Largest(1)):
        fit = msp.fit_margins(blocks, threshold=rule, bad_sites="drop")
        shared = msp.fit_margins(fit.blocks, xi="1", threshold=rule).params["xi_Intercept"].item()
        own = fit.params["xi_Intercept"].mean().item()
        draws = fit.sample({"xi_Intercept": msp.Pooled()}, **OPTIONS | {"draws": 2000})
        shape = draws.posterior["xi_Intercept"].mean("site")
        mean, sd = shape.mean().item(), shape.std().item()
        gap = max(min(own, shared) - mean, mean - max(own, shared), 0) / sd
        print(f"{name} {rule}: {own=:.3f}, {shared=:.3f}, {mean=:.3f}, {sd=:.3f}, {gap=:.2f}")


def log_densities(name: str, blocks: xr.Dataset, dim: str, fold: int) -> np.ndarray:
    *_, rule, mean = NETWORKS[name]
    out = np.arange(blocks.sizes[dim]) % FOLDS == fold
    fit = msp.fit_margins(blocks.isel({dim: ~out}), threshold=rule, bad_sites="drop")
    draws = fit.sample(priors_of(mean), **OPTIONS)
    seen = blocks["maxima"].isel({dim: out})
    points = seen.isel(block=0, drop=True).to_dataframe() if dim == "site" else None
    gev = msp.predict_margins(fit, draws=draws, points=points, random_seed=1).squeeze("chain")
    y = seen.sel(site=gev["site"].values).values[:, None]
    logs = stats.genextreme.logpdf(y, -gev["xi"].values, gev["mu"].values, gev["sigma"].values)
    return special.logsumexp(logs, 1, 1 / OPTIONS["draws"])[y[:, 0] > 0]


def scores(name: str) -> None:
    """A value that the draws all but rule out counts as −20, and is counted."""
    blocks = blocks_of(name)
    for dim in ("site", "block"):
        logs = np.concatenate([log_densities(name, blocks, dim, fold) for fold in range(FOLDS)])
        ruled_out = np.sum(logs < -20)
        print(f"{name} by {dim}: {np.maximum(logs, -20).mean():.3f}; {ruled_out} of {len(logs)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", msp.MspWarning)
    for network in sys.argv[2:] or NETWORKS:
        {"shapes": shapes, "scores": scores}[sys.argv[1]](network)
