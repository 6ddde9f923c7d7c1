"""Coverage of 95% intervals over simulated networks.

    python -m validation.coverage [--networks 300] [--small 300] [--nuts 6]

The networks of `validation.networks` go through `fit.sample(method="laplace")`, and the first few
through NUTS too. The small ones, of 8 sites and 40 blocks, go through the jackknife's normal draws.
A stopped run resumes where it was: delete `build/coverage` after changing the fitting code.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from joblib import Parallel, delayed
from tqdm import tqdm

import pymc_msp as msp
from pymc_msp.likelihoods.gev import frechet_level, from_frechet

from .networks import RUNS, TRUTHS, Network, network, quantities
from .resuming import Rows, kept
from .weather import MARGINS, RAIN, as_blocks, frechet_days

OPTIONS = {"laplace": {"draws": 400}, "nuts": {"draws": 400, "tune": 150}}
#: How many networks are also given flat priors.
FLAT = 90
KEYS = ["truth", "prior", "quantity"]


def priors_of(fit: msp.Fit, kind: str) -> dict[str, msp.Pooled]:
    if kind == "flat":
        return {}
    prior = getattr(msp, kind)
    by_height = dict.fromkeys(["mu_Intercept", "log_sigma_Intercept"], prior("1 + elevation_m"))
    return dict.fromkeys(fit.margins.params, prior()) | by_height


def intervals(simulated: Network, posterior: xr.Dataset) -> Rows:
    """For each quantity whose truth is known, from one chain."""
    draws, rows = {name: values.values[0] for name, values in posterior.data_vars.items()}, []
    for name, values in quantities(draws).items():
        if name in simulated.truth:
            lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
            covered = np.mean((lower <= simulated.truth[name]) & (simulated.truth[name] <= upper))
            ends = {"median": median.tolist(), "width": (upper - lower).tolist()}
            rows.append(ends | {"quantity": name, "covered": covered})
    return rows


def analyse(index: int, method: str) -> Rows:
    """One network's intervals, by prior and quantity."""
    truth = TRUTHS[index % len(TRUTHS)]
    simulated = network(index // len(TRUTHS), truth)
    labels = {"truth": truth, "method": method, "network": index}
    kinds = [
        "Spatial" if truth == "smooth" else "Pooled",
        *["flat"] * (method == "laplace" and index < FLAT),
    ]
    options = OPTIONS[method] | {"chains": 1, "progressbar": False, "random_seed": index}
    try:
        fit = simulated.fit()
        posteriors = {
            k: fit.sample(priors_of(fit, k), method=method, **options).posterior for k in kinds
        }
    except msp.ConvergenceError:
        return [labels | {"quantity": None}]
    return [
        labels | row | {"prior": kind}
        for kind, posterior in posteriors.items()
        for row in intervals(simulated, posterior)
    ]


def small(index: int) -> Rows:
    """The 50-year level's coverage with one shape, in a square of 300 or of 60 km."""
    rng, kinds = np.random.default_rng([8, 40, index]), ("showers", *RUNS)
    kind, side = kinds[index % 4], (300, 60)[index // 4 % 2]
    xy, gev = rng.uniform(0, side, (8, 2)), MARGINS.get(kind, RAIN)
    days = from_frechet(frechet_days(kind, xy, 40, rng), *gev).clip(0)
    labels = {"truth": f"8 sites in {side} km", "method": "normal", "network": index}
    try:
        fit = msp.fit_margins(as_blocks(days, xy, "mm"), xi="1", threshold="auto")
        fit = fit.with_correction("jackknife")
    except msp.ConvergenceError:
        return [labels | {"quantity": None}]
    ends = msp.interval(msp.return_level(fit, 50, draws=fit.normal_draws(1000, index)))
    truth = from_frechet(frechet_level(50), *gev)
    covered = float(((ends["lower"] < truth) & (truth < ends["upper"])).mean())
    return [labels | {"prior": "jackknife", "quantity": "site 50-year level", "covered": covered}]


def coverage_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage with its Monte Carlo error; networks, not sites, are the replicates."""
    rows = rows[rows["method"] != "nuts"]
    every = rows.assign(truth="all", prior=rows["prior"].replace("Spatial", "Pooled"))
    groups = pd.concat([rows, every]).groupby(KEYS, sort=False)
    table = groups["covered"].agg(["mean", "sem", "size"])
    return table.set_axis(["coverage", "monte_carlo_se", "networks"], axis=1)


def agreement_table(rows: pd.DataFrame) -> pd.DataFrame:
    """NUTS against the approximation, on the same networks."""
    full, quick = (rows[rows["method"] == method] for method in ("nuts", "laplace"))
    table = {}
    for key, both in full.merge(quick, on=[*KEYS, "network"]).groupby("quantity", sort=False):
        columns = ("median_x", "width_x", "median_y", "width_y")
        median, width, quick_median, quick_width = (np.array(both[c].tolist()) for c in columns)
        table[key] = {
            "width_ratio": np.median(quick_width / width),
            "rms_shift_in_sd": np.sqrt(np.mean(((quick_median - median) / (width / 3.92)) ** 2)),
            "coverage_nuts": both["covered_x"].mean(),
            "coverage_laplace": both["covered_y"].mean(),
            "networks": len(both),
        }
    return pd.DataFrame.from_dict(table, orient="index")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--networks", type=int, default=300)
    parser.add_argument("--nuts", type=int, default=6, help="networks also sampled by NUTS")
    parser.add_argument("--small", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--folder", type=Path, default=Path("build/coverage"))
    args = parser.parse_args()
    tasks = [
        delayed(kept)(args.folder / f"{method}-{index}.json", partial(analyse, index, method))
        for method, count in (("laplace", args.networks), ("nuts", args.nuts))
        for index in range(count)
    ]
    tasks += [
        delayed(kept)(args.folder / f"small-{index}.json", partial(small, index))
        for index in range(args.small)
    ]
    results = tqdm(
        Parallel(args.jobs, return_as="generator")(tasks), total=len(tasks), disable=None
    )
    rows = pd.DataFrame([row for result in results for row in result])
    print("Failed fits:", rows[rows["quantity"].isna()].value_counts("method").to_dict() or "none")
    tables = {"coverage": coverage_table(rows), "nuts_agreement": agreement_table(rows)}
    for name, table in tables.items():
        table.round(3).to_csv(args.folder / f"{name}.csv")
        print(table.round(3).to_string())


if __name__ == "__main__":
    main()
