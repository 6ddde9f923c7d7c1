"""Coverage of the posterior's 95% intervals over simulated networks.

    python -m validation.coverage [--networks 300] [--nuts 20]

Every network is analysed with a normal approximation of the posterior, and the first few with
`fit.sample` too, to check that approximation. A stopped run resumes where it was.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import pymc_msp as msp

from .gaussian import POOLED, gaussian_draws
from .networks import network, quantities

#: name: (adjustment, whether the slope and ξ are pooled, small-sample correction)
GAUSSIAN = {
    "pooled, curvature": ("curvature", True, None),
    "pooled, unadjusted": ("none", True, None),
    "flat, curvature": ("curvature", False, None),
    "flat, curvature, corrected": ("curvature", False, "mancl-derouen"),
    "flat, unadjusted": ("none", False, None),
}
NUTS = "pooled, curvature, NUTS"


def _rows(method: str, draws: dict[str, np.ndarray], truth: dict[str, np.ndarray]) -> list[dict]:
    rows = []
    for name, values in quantities(draws).items():
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        covered = np.mean((lower <= truth[name]) & (truth[name] <= upper))
        ends = {"median": median.tolist(), "width": (upper - lower).tolist()}
        rows.append({"method": method, "quantity": name, "covered": covered, **ends})
    return rows


def analyse(index: int, nuts: bool) -> list[dict]:
    """One network's intervals; none if its fit failed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msp.MspWarning)
        try:
            simulated = network(index)
            if nuts:
                priors = dict.fromkeys(POOLED, msp.Pooled())
                options = {"chains": 1, "draws": 600, "tune": 200, "progressbar": False}
                posterior = simulated.fit.sample(priors, random_seed=index, **options).posterior
                draws = {name: posterior[name].values[0] for name in simulated.fit.params}
                return _rows(NUTS, draws, simulated.truth)
            rng, rows = np.random.default_rng(index), []
            for method, (adjust, pooled, correction) in GAUSSIAN.items():
                fit = simulated.fit.with_correction(correction) if correction else simulated.fit
                draws = gaussian_draws(fit, adjust, pooled, 2000, rng)
                rows += _rows(method, draws, simulated.truth)
            return rows
        except msp.ConvergenceError:
            return []


def _cached(folder: Path, index: int, nuts: bool) -> list[dict]:
    path = folder / f"{'nuts' if nuts else 'gaussian'}-{index}.json"
    if not path.exists():
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(analyse(index, nuts)))
        partial.replace(path)
    return [row | {"network": index} for row in json.loads(path.read_text())]


def coverage_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage with its Monte Carlo error; networks, not sites, are the replicates."""
    table = rows.groupby(["method", "quantity"], sort=False)["covered"].agg(["mean", "sem", "size"])
    return table.set_axis(["coverage", "monte_carlo_se", "networks"], axis=1)


def agreement_table(rows: pd.DataFrame) -> pd.DataFrame:
    """NUTS against the approximation, on the same networks."""
    full, quick = (rows[rows["method"] == m] for m in (NUTS, "pooled, curvature"))
    table = {}
    for name, both in full.merge(quick, on=["network", "quantity"]).groupby("quantity", sort=False):
        columns = ("median_x", "width_x", "median_y", "width_y")
        median, width, quick_median, quick_width = (np.array(both[c].tolist()) for c in columns)
        shift = (median - quick_median) / (quick_width / 3.92)
        table[name] = {
            "width_ratio": np.median(width / quick_width),
            "mean_shift_in_sd": shift.mean(),
            "rms_shift_in_sd": np.sqrt(np.mean(shift**2)),
            "coverage_nuts": both["covered_x"].mean(),
            "coverage_approximation": both["covered_y"].mean(),
            "networks": len(both),
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("quantity")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--networks", type=int, default=300)
    parser.add_argument("--nuts", type=int, default=20, help="networks also sampled in full")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--folder", type=Path, default=Path("build/coverage"))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    tasks = [(i, False) for i in range(args.networks)] + [(i, True) for i in range(args.nuts)]
    parallel = Parallel(args.jobs, return_as="generator")
    results = list(
        tqdm(parallel(delayed(_cached)(args.folder, *t) for t in tasks), total=len(tasks))
    )
    print(f"Failed fits: {sum(not result for result in results)} of {len(tasks)}")
    rows = pd.DataFrame([row for result in results for row in result])
    tables = {"coverage": coverage_table(rows), "nuts_agreement": agreement_table(rows)}
    for name, table in tables.items():
        table.round(3).to_csv(args.folder / f"{name}.csv")
        print(table.round(3).to_string())


if __name__ == "__main__":
    main()
