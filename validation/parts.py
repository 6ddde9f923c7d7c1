"""What each part of the posterior earns: coverage, and scores on real years, with it removed.

    python -m validation.parts simulated [--networks 300]
    python -m validation.parts real

The simulated networks are those of `validation.coverage`. The real ones are those of
`validation/held_out.py`, left out by runs of years. Delete `build/parts` after changing the code.
"""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pymc_msp as msp
from pymc_msp.estimation import normal_law
from pymc_msp.posterior import sampling
from pymc_msp.priors import field, hyperpriors

from . import held_out
from .coverage import intervals, priors_of
from .networks import TRUTHS, network
from .resuming import Rows, kept

#: Each removes one part for as long as it is entered.
REMOVALS: dict[str, Callable[[], AbstractContextManager]] = {
    "All parts": nullcontext,
    "The plain sandwich, for the jackknife": lambda: patch.object(
        sampling, "with_errors", lambda estimate: estimate
    ),
    "No Student's factor": lambda: patch.object(normal_law, "freedom_of", lambda blocks: np.inf),
    "No guard for quiet records": lambda: patch.object(
        normal_law, "guarded_influence", lambda estimate: estimate.influence
    ),
    "Weights at each site's own ξ": lambda: patch.object(normal_law, "_SHAPE_STIFFNESS", 0.0),
    "The shared bias left in": lambda: patch.object(
        normal_law.NormalLaw, "unbiased", lambda law, at: law
    ),
    "No size correlation": lambda: patch.object(
        field.Evidence, "pattern", lambda data, columns: np.zeros(len(columns))
    ),
    "A half-normal SD for slopes": lambda: patch.object(
        hyperpriors, "Weibull", lambda shape, scale: hyperpriors.HalfNormal(2 * scale / 3)
    ),
}


def simulated(index: int) -> Rows:
    truth, rows = TRUTHS[index % len(TRUTHS)], []
    known = network(index // len(TRUTHS), truth)
    fit = known.fit()
    priors = priors_of(fit, "Spatial" if truth == "smooth" else "Pooled")
    for name, removed in REMOVALS.items():
        with removed():
            draws = fit.sample(priors, **held_out.OPTIONS | {"random_seed": index})
        rows += [row | {"part": name} for row in intervals(known, draws.posterior)]
    return rows


def real(name: str) -> Rows:
    *_, rule, mean = held_out.NETWORKS[name]
    fit, rows = msp.fit_margins(held_out.blocks_of(name), threshold=rule, bad_sites="drop"), []
    for part, removed in REMOVALS.items():
        with removed():
            found = msp.validate(
                fit, "block", held_out.priors_of(mean), folds=5, random_seed=1, progressbar=False
            )
        counts = {key: found[key].sel(period=50).item() for key in ("observed", "expected")}
        scores = {key: found.attrs[key] for key in ("log_score", "impossible")}
        rows.append({"network": name, "part": part} | counts | scores)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["simulated", "real"])
    parser.add_argument("--networks", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--folder", type=Path, default=Path("build/parts"))
    args = parser.parse_args()
    studies = {"simulated": (simulated, range(args.networks)), "real": (real, held_out.NETWORKS)}
    work, cases = studies[args.study]
    tasks = (delayed(kept)(args.folder / f"{case}.json", partial(work, case)) for case in cases)
    rows = pd.DataFrame([row for result in Parallel(args.jobs)(tasks) for row in result])
    if args.study == "simulated":
        table = 100 * rows.pivot_table("covered", "part", "quantity", sort=False)
    else:
        groups = rows.groupby("part", sort=False)
        table = groups[["observed", "expected", "impossible"]].sum()
        table["log_score"] = groups["log_score"].mean()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
