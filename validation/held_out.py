"""The pooled posterior on the real networks: its regional ξ, and its score on data left out.

    python validation/held_out.py shapes
    python validation/held_out.py scores [--save FILE] [--beside FILE]

The score is the mean log predictive density of the maxima, over four folds of sites and four of
blocks. To compare with a release, `--save` its scores with PYTHONPATH naming a checkout of it, and
pass that file as `--beside`.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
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
DRAWS = 4000
# A value that the draws all but rule out scores this, and is counted.
LOWEST = -20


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


def fold_scores(name: str, blocks: xr.Dataset, dim: str, fold: int) -> pd.DataFrame:
    """For each maximum that is left out: its log density, and the chance of a larger one."""
    *_, rule, mean = NETWORKS[name]
    out = np.arange(blocks.sizes[dim]) % FOLDS == fold
    fit = msp.fit_margins(blocks.isel({dim: ~out}), threshold=rule, bad_sites="drop")
    draws = fit.sample(priors_of(mean), **OPTIONS | {"draws": DRAWS})
    seen = blocks["maxima"].isel({dim: out})
    points = seen.isel(block=0, drop=True).to_dataframe() if dim == "site" else None
    gev = msp.predict_margins(fit, draws=draws, points=points, random_seed=1).squeeze("chain")
    seen = seen.sel(site=gev["site"].values)
    y, law = seen.values[:, None], (-gev["xi"].values, gev["mu"].values, gev["sigma"].values)
    score = special.logsumexp(stats.genextreme.logpdf(y, *law), 1, 1 / DRAWS).clip(LOWEST)
    cells = seen.to_series().to_frame("maximum")
    cells = cells.assign(score=score.ravel(), chance=stats.genextreme.sf(y, *law).mean(1).ravel())
    return cells[cells["maximum"] > 0].reset_index().assign(network=name, by=dim)


def summary(cells: pd.DataFrame) -> pd.Series:
    """The gain's error takes what was left out, sites or blocks, as the replicates."""
    row = {"score": cells["score"].mean(), "passed_50": 50 * (cells["chance"] < 1 / 50).mean()}
    row["ruled_out"] = (cells["score"] <= LOWEST).sum()
    if "score_beside" in cells:
        gain = cells["score"] - cells["score_beside"]
        sums = (gain - gain.mean()).groupby(cells[cells.name[1]]).sum()
        row |= {"gain": gain.mean(), "error": np.linalg.norm(sums) / len(gain)}
        row["passed_50_beside"] = 50 * (cells["chance_beside"] < 1 / 50).mean()
    return pd.Series(row)


def scores(names: list[str], save: Path | None, beside: Path | None) -> None:
    cells = pd.concat(
        fold_scores(name, blocks, dim, fold)
        for name, blocks in zip(names, map(blocks_of, names), strict=True)
        for dim in ("site", "block")
        for fold in range(FOLDS)
    )
    if save:
        cells.to_csv(save, index=False)
    if beside:
        other = pd.read_csv(beside, dtype={"site": str}, keep_default_na=False)
        cells = cells.merge(other, on=["network", "by", "block", "site"], suffixes=("", "_beside"))
    print(cells.groupby(["network", "by"], sort=False).apply(summary).round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["shapes", "scores"])
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    parser.add_argument("--save", type=Path)
    parser.add_argument("--beside", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore", msp.MspWarning)
    if args.study == "scores":
        scores(args.networks, args.save, args.beside)
    else:
        for name in args.networks:
            shapes(name)


if __name__ == "__main__":
    main()
