"""How `threshold="auto"` and the jackknife do on weather with runs of days.

    python -m validation.runs [accuracy] [coverage] [rounding] [bias] [records]

The figures are in docs/methods/thresholds.md. `records` needs the real networks in ../shared/data.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pymc_msp as msp

from .weather import KINDS, RANGE, weather

PERIODS = [2, 10, 50]
FAMILY = msp.GeometricGaussian("exponential", variance=9)
SEASONS = {
    "trentino_tmax": ["DJF", "MAM", "JJA", "SON", "Jan-Dec"],
    "trentino_rain": ["DJF", "MAM", "JJA", "SON", "Jan-Dec"],
    "colorado_rain": ["Apr-Oct", "JJA"],
    "california": ["Dec-Mar", "Nov-Apr"],
}


def disagrees(fit: msp.Fit) -> bool:
    return any("disagrees" in note for note in fit.notes)


def accuracy(networks: int) -> pd.DataFrame:
    """Root mean square errors of return levels, over those of the maxima alone."""
    rows = {}
    for kind in KINDS:
        squares, warned = {"auto": [], 0.98: [], msp.Largest(1): []}, 0
        for seed in range(networks // 3):
            case = weather(kind, seed)
            truth = np.array([case.level(period) for period in PERIODS])
            for rule, errors in squares.items():
                fit = msp.fit_margins(case.blocks, xi="1", threshold=rule)
                levels = msp.return_level(fit, PERIODS).values if fit.converged else np.nan
                errors.append((((levels - truth) / case.sigma) ** 2).mean(1))
                warned += rule == 0.98 and disagrees(fit)
        auto, default, alone = (np.sqrt(np.nanmean(errors, 0)) for errors in squares.values())
        rows[kind] = [*auto / alone, *default / alone, warned / (networks // 3)]
    names = [f"{rule} {period}" for rule in ("auto", "default") for period in PERIODS]
    return pd.DataFrame.from_dict(rows, "index", columns=[*names, "default warns"])


def coverage(networks: int) -> pd.DataFrame:
    """Of 95% intervals, with the rule chosen anew for each network."""
    rows = []
    for seed in range(networks):
        case = weather(KINDS[1 + seed % 4], 10_000 + seed, trend=0.5)
        margins = msp.fit_margins(case.blocks, "(1 + gmst | site)", xi="1", threshold="auto")
        plain = msp.fit_dependence(margins, FAMILY)
        for correction in ("none", "mancl-derouen", "jackknife"):
            fit = plain.with_correction(correction)
            draws, table = fit.normal_draws(1000, seed), fit.summary()
            ends = msp.interval(msp.return_level(fit, PERIODS, {"gmst": 0}, draws))
            truth = np.array([case.level(period) for period in PERIODS])
            levels = ((ends["lower"] < truth) & (truth < ends["upper"])).mean("site").values
            slopes, reach = table[table.index.str.startswith("mu_gmst")], table.loc["range"]
            slope = ((slopes["lower"] < case.slope) & (case.slope < slopes["upper"])).mean()
            rows.append(
                [correction, case.kind, *levels, slope, reach["lower"] < RANGE < reach["upper"]]
            )
    table = pd.DataFrame(rows, columns=["correction", "kind", *PERIODS, "slope", "range"])
    both = pd.concat([table, table.assign(kind="all")])
    return 100 * both.groupby(["correction", "kind"]).mean()


def rounding(networks: int) -> pd.DataFrame:
    """The mean change in ξ when heat is rounded to whole degrees."""
    rows = []
    for seed in range(networks // 10):
        exact, rounded = (weather("heat", seed, step=step).blocks for step in (0, 1))
        for rule in ("auto", msp.Peaks(0.95), 0.98):
            fits = [
                msp.fit_margins(blocks, xi="1", threshold=rule, resolution=step)
                for blocks, step in ((exact, "auto"), (rounded, "auto"), (rounded, 0))
            ]
            before, *after = (float(fit.params["xi_Intercept"]) for fit in fits)
            rows.append([str(rule), *(np.array(after) - before)])
    return (
        pd.DataFrame(rows, columns=["rule", "allowed for", "taken as exact"]).groupby("rule").mean()
    )


def large_network(seed: int, sites: int = 300, blocks: int = 40) -> msp.Fit:
    """A two-step fit with GEV margins for each site, to Smith maxima whose `cov` is 900."""
    rng = np.random.default_rng([40, seed])
    xy = rng.uniform(0, 30 * np.sqrt(sites), (sites, 2))
    values = 40 + 12 * np.log(msp.Smith(cov=900).simulate(xy, blocks, rng))
    coords = {"x": ("site", xy[:, 0]), "y": ("site", xy[:, 1])}
    maxima = msp.blocks_from_maxima(xr.DataArray(values, coords, ("block", "site")))
    return msp.fit_dependence(msp.fit_margins(maxima, xi="1"), msp.Smith(), neighbours=10)


def bias(networks: int) -> pd.DataFrame:
    """The error in log `cov` at 300 sites and 40 blocks."""
    rows = []
    for seed in range(networks // 5):
        plain = large_network(seed)
        for fit in (plain, plain.with_correction("jackknife")):
            row = fit.summary().loc["cov"]
            rows.append(
                [fit is not plain, np.log(row["estimate"] / 900), row["lower"] < 900 < row["upper"]]
            )
    table = pd.DataFrame(rows, columns=["jackknife", "error", "covered"])
    return table.groupby("jackknife").agg(["mean", "sem"])


def real_blocks(data: Path, network: str) -> dict[str, xr.Dataset]:
    """Each season of a real network."""
    variable = "tmax" if network.endswith("tmax") else None
    daily = msp.read_daily(
        data / network / "daily.csv.gz", data / network / "stations.csv", variable=variable
    )
    years, least = ((1948, 2002), 50) if network == "california" else (None, 20)
    return {s: msp.make_blocks(daily, s, years, min_blocks=least) for s in SEASONS[network]}


def against_the_record(blocks: xr.Dataset, xi: str) -> dict[str, object]:
    fit, default = (
        msp.fit_margins(blocks, xi=xi, threshold=rule, bad_sites="drop") for rule in ("auto", 0.98)
    )
    ratios = msp.checks.exceedance_counts(fit, PERIODS)["ratio"]
    alone = msp.fit_margins(blocks, xi=xi, threshold=msp.Largest(1), bad_sites="drop")
    shape, own = (float(f.params["xi_Intercept"].mean()) for f in (fit, alone))
    before = msp.checks.exceedance_counts(default, [2])["ratio"].item()
    found = {
        "ξ": shape,
        "maxima's ξ": own,
        "maxima's 50": msp.checks.exceedance_counts(alone, [50])["ratio"].item(),
        "default 2": before,
        "default warns": disagrees(default),
    }
    return {"rule": fit.threshold, **ratios.rename(str), **found}


def records(networks: int) -> pd.DataFrame:
    """How often real maxima pass the fitted levels, over how often they should."""
    data = Path(__file__).resolve().parents[2] / "shared" / "data"
    rows = {
        (xi, network, season): against_the_record(blocks, xi)
        for network in SEASONS
        for season, blocks in real_blocks(data, network).items()
        for xi in ("1", "(1 | site)")
    }
    return pd.DataFrame.from_dict(rows, "index").sort_index()


def main() -> None:
    studies = {f.__name__: f for f in (accuracy, coverage, rounding, bias, records)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--networks", type=int, default=300)
    options = parser.parse_args()
    warnings.simplefilter("ignore", msp.MspWarning)
    for name in options.studies:
        table = studies[name](options.networks)
        print(
            studies[name].__doc__,
            table.to_string(float_format="{:.3f}".format),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
