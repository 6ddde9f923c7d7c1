"""Coverage of the posterior's 95% intervals over simulated networks.

    python -m validation.coverage [--networks 300] [--nuts 20]

Every network is analysed with a normal approximation of the posterior, and the first few with
`fit.sample` too, to check that approximation. A stopped run resumes where it was: delete
`build/coverage` after changing the fitting code.
"""

import argparse
import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import pymc_msp as msp

from .gaussian import SHARED, gaussian_draws
from .networks import Network, network, quantities


@dataclass(frozen=True)
class Method:
    prior: str | None
    adjust: str = "curvature"
    corrected: bool = False
    m1: bool = False

    def draws(self, simulated: Network, nuts: bool, seed: int) -> dict[str, np.ndarray]:
        fit = simulated.m1 if self.m1 else simulated.two_step
        fit = fit.with_correction() if self.corrected else fit
        if not nuts:
            return gaussian_draws(fit, self.adjust, self.prior, 2000, np.random.default_rng(seed))
        priors = {name: getattr(msp, self.prior)() for name in SHARED if self.prior}
        options = {"chains": 1, "draws": 600, "tune": 200, "progressbar": False}
        posterior = fit.sample(priors, adjust=self.adjust, random_seed=seed, **options).posterior
        return {name: posterior[name].values[0] for name in fit.params}


METHODS = {
    "Pooled": Method("Pooled"),
    "Spatial": Method("Spatial"),
    "Pooled, unadjusted": Method("Pooled", "none"),
    "flat": Method(None),
    "flat, corrected": Method(None, corrected=True),
    "flat, unadjusted": Method(None, "none"),
    "M1, Pooled": Method("Pooled", m1=True),
    "M1, flat": Method(None, m1=True),
}
#: (whether the network is smooth, whether by NUTS): the methods run
RUNS = {
    (False, False): list(METHODS),
    (True, False): ["Pooled", "Spatial"],
    (False, True): ["Pooled"],
    (True, True): ["Spatial"],
}
KEYS = ["sites", "method", "quantity"]


def _rows(draws: dict[str, np.ndarray], truth: dict[str, np.ndarray]) -> list[dict]:
    rows = []
    for name, values in quantities(draws).items():
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        covered = np.mean((lower <= truth[name]) & (truth[name] <= upper))
        ends = {"median": median.tolist(), "width": (upper - lower).tolist()}
        rows.append({"quantity": name, "covered": covered, **ends})
    return rows


def analyse(index: int, smooth: bool, nuts: bool) -> dict[str, list[dict]]:
    """One network's intervals by method; none where a fit failed."""
    simulated, found = network(index, smooth), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msp.MspWarning)
        for name in RUNS[smooth, nuts]:
            try:
                found[name] = _rows(METHODS[name].draws(simulated, nuts, index), simulated.truth)
            except msp.ConvergenceError:
                found[name] = []
    return found


def _cached(folder: Path, index: int, smooth: bool, nuts: bool) -> list[dict]:
    kind = "smooth" if smooth else "independent"
    path = folder / f"{kind}-{'nuts' if nuts else 'gaussian'}-{index}.json"
    if not path.exists():
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(analyse(index, smooth, nuts)))
        partial.replace(path)
    return [
        row | {"sites": kind, "method": method, "nuts": nuts, "network": index}
        for method, rows in json.loads(path.read_text()).items()
        for row in rows or [{"quantity": None}]
    ]


def coverage_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage with its Monte Carlo error; networks, not sites, are the replicates."""
    groups = rows[~rows["nuts"]].groupby(KEYS, sort=False)
    table = groups["covered"].agg(["mean", "sem", "size"])
    return table.set_axis(["coverage", "monte_carlo_se", "networks"], axis=1)


def agreement_table(rows: pd.DataFrame) -> pd.DataFrame:
    """NUTS against the approximation, on the same networks."""
    full, quick = rows[rows["nuts"]], rows[~rows["nuts"]]
    table = {}
    for key, both in full.merge(quick, on=[*KEYS, "network"]).groupby(KEYS, sort=False):
        columns = ("median_x", "width_x", "median_y", "width_y")
        median, width, quick_median, quick_width = (np.array(both[c].tolist()) for c in columns)
        shift = (median - quick_median) / (quick_width / 3.92)
        table[key] = {
            "width_ratio": np.median(width / quick_width),
            "mean_shift_in_sd": shift.mean(),
            "rms_shift_in_sd": np.sqrt(np.mean(shift**2)),
            "coverage_nuts": both["covered_x"].mean(),
            "coverage_approximation": both["covered_y"].mean(),
            "networks": len(both),
        }
    return pd.DataFrame.from_dict(table, orient="index")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--networks", type=int, default=300)
    parser.add_argument("--nuts", type=int, default=20, help="networks also sampled in full")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--folder", type=Path, default=Path("build/coverage"))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    counts = {False: args.networks, True: args.nuts}
    tasks = [(index, smooth, nuts) for smooth, nuts in RUNS for index in range(counts[nuts])]
    parallel = Parallel(args.jobs, return_as="generator")
    results = list(
        tqdm(parallel(delayed(_cached)(args.folder, *t) for t in tasks), total=len(tasks))
    )
    rows = pd.DataFrame([row for result in results for row in result])
    failed = rows[rows["quantity"].isna()]
    print("Failed fits:", failed.value_counts(["sites", "method", "nuts"]).to_dict() or "none")
    tables = {"coverage": coverage_table(rows), "nuts_agreement": agreement_table(rows)}
    for name, table in tables.items():
        table.round(3).to_csv(args.folder / f"{name}.csv")
        print(table.round(3).to_string())


if __name__ == "__main__":
    main()
