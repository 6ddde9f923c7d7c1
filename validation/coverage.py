"""Coverage of the posterior's 95% intervals over simulated networks.

    python -m validation.coverage [--networks 300] [--nuts 50]

Half the networks have independent truths and half smooth ones. All go through
`fit.sample(method="laplace")`, and the first few through NUTS too. A stopped run resumes where it
was: delete `build/coverage` after changing the fitting code.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import pymc_msp as msp

from .networks import network, quantities
from .resuming import Rows, kept

OPTIONS = {"laplace": {"draws": 600}, "nuts": {"draws": 400, "tune": 150}}
KEYS = ["truth", "prior", "quantity"]


def _priors(fit: msp.Fit, kind: str) -> dict[str, msp.Pooled]:
    if kind == "flat":
        return {}
    prior = getattr(msp, kind)
    by_height = dict.fromkeys(["mu_Intercept", "log_sigma_Intercept"], prior("1 + elevation_m"))
    return dict.fromkeys(fit.margins.params, prior()) | by_height


def analyse(index: int, method: str) -> Rows:
    """One network's intervals, by prior and quantity."""
    smooth = bool(index % 2)
    simulated, rows = network(index // 2, smooth), []
    labels = {"truth": "smooth" if smooth else "independent", "method": method, "network": index}
    kinds = (
        ["Spatial", "Pooled", "flat"] if method == "laplace" else [["Pooled", "Spatial"][smooth]]
    )
    options = OPTIONS[method] | {"chains": 1, "progressbar": False, "random_seed": index}
    try:
        fit = simulated.fit()
        posteriors = {
            k: fit.sample(_priors(fit, k), method=method, **options).posterior for k in kinds
        }
    except msp.ConvergenceError:
        return [labels | {"quantity": None}]
    for kind, posterior in posteriors.items():
        draws = {name: values.values[0] for name, values in posterior.data_vars.items()}
        for name, values in quantities(draws).items():
            lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
            covered = np.mean((lower <= simulated.truth[name]) & (simulated.truth[name] <= upper))
            ends = {"median": median.tolist(), "width": (upper - lower).tolist()}
            rows.append(labels | ends | {"prior": kind, "quantity": name, "covered": covered})
    return rows


def coverage_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage with its Monte Carlo error; networks, not sites, are the replicates."""
    groups = rows[rows["method"] == "laplace"].groupby(KEYS, sort=False)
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
    parser.add_argument("--nuts", type=int, default=50, help="networks also sampled by NUTS")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--folder", type=Path, default=Path("build/coverage"))
    args = parser.parse_args()
    tasks = [
        delayed(kept)(args.folder / f"{method}-{index}.json", partial(analyse, index, method))
        for method, count in (("laplace", args.networks), ("nuts", args.nuts))
        for index in range(count)
    ]
    results = tqdm(Parallel(args.jobs, return_as="generator")(tasks), total=len(tasks))
    rows = pd.DataFrame([row for result in results for row in result])
    print("Failed fits:", rows[rows["quantity"].isna()].value_counts("method").to_dict() or "none")
    tables = {"coverage": coverage_table(rows), "nuts_agreement": agreement_table(rows)}
    for name, table in tables.items():
        table.round(3).to_csv(args.folder / f"{name}.csv")
        print(table.round(3).to_string())


if __name__ == "__main__":
    main()
