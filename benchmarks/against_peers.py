"""pymc-msp beside extRemes and SpatialExtremes, on the same data, in one run: `make bench`."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .measure import SHARED, Run, run

TASKS = {
    "step1": ("Step 1, California, with errors", ["extremes"]),
    "pairwise": ("Pairwise value and gradient (peer: value alone)", ["spatial_extremes"]),
    "swiss": ("Twelve Swiss fits, with errors", ["spatial_extremes"]),
    "bootstrap": ("1,000 two-step bootstraps (peers: from 10)", ["extremes", "spatial_extremes"]),
    "simulation": ("Exact Brown–Resnick, 6,655 fields at 41 sites", ["spatial_extremes"]),
    "conditional": ("1,000 Brown–Resnick fields at 36 sites, given 5", ["spatial_extremes"]),
}


def agreement(
    task: str, ours: np.ndarray, theirs: np.ndarray, errors: np.ndarray
) -> tuple[bool, str]:
    """Whether both did the same work, and how closely."""
    gap = ours - theirs
    if task == "step1":
        worst = np.abs(gap / errors).max()
        return worst < 0.05, f"coefficients within {worst:.3f} standard errors"
    if task == "pairwise":
        return abs(gap[0]) < 0.01, f"values within {abs(gap[0]):.0e}"
    if task == "swiss":
        same = int((gap < 0.5).sum())
        return gap.min() > -0.01, f"{same} within 0.5; the peer stops up to {gap.max():.0f} short"
    if task == "conditional":
        # Quartiles of log z. Each has a Monte Carlo error of about 4% of its interquartile range.
        lower, _, upper = ours.reshape(3, -1)
        worst = np.abs(gap.reshape(3, -1) / (upper - lower)).max()
        return worst < 0.25, f"quartiles within {worst:.0%} of their range"
    worst = np.abs(gap / ours).max()
    if task == "bootstrap":
        return worst < 0.02, f"ranges within {worst:.2%}"
    # Each side's coefficient has a relative Monte Carlo error of 1/√6655.
    return worst < 4 * np.sqrt(2 / 6655), f"extremal coefficients within {worst:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for peer in ("extremes", "spatial_extremes"):
        parser.add_argument(f"--{peer}", required=True, help="an Rscript that has this package")
    parser.add_argument("--tasks", nargs="*", choices=TASKS, default=list(TASKS))
    args = parser.parse_args()
    if not SHARED.is_dir():
        sys.exit("The benchmarks need the reference data in ../shared.")
    rows, agreed = {}, True
    with tempfile.TemporaryDirectory() as folder:

        def ours(task: str, cache: str) -> Run:
            caches = {
                "NUMBA_CACHE_DIR": f"{folder}/{cache}/numba",
                "PYTENSOR_FLAGS": f"base_compiledir={folder}/{cache}/pytensor",
            }
            return run([sys.executable, "-m", "benchmarks.workloads", task, folder], **caches)

        for state in ("no cache", "warm cache"):
            start = ours("summary", "start")
            print(
                f"To the California summary, {state}: {start.wall:.1f} s, {start.megabytes:.0f} MB"
            )
        errors = ours("export", "start").figures
        for task in args.tasks:
            (label, peers), mine = TASKS[task], ours(task, task)
            scripts = Path(__file__).parent / "peers"
            theirs = [run([getattr(args, p), scripts / f"{p}.R", task, folder]) for p in peers]
            seconds = sum(r.figures[0] for r in theirs) * (100 if task == "bootstrap" else 1)
            same, how = agreement(task, mine.figures[3:], theirs[-1].figures[2:], errors)
            agreed &= same
            rows[label] = {
                "peer s": seconds,
                "warm s": mine.figures[1],
                "ratio": seconds / mine.figures[1],
                "cold s": mine.figures[0],
                "peer threads": max(r.figures[1] for r in theirs),
                "threads": "one process a core"
                if task == "bootstrap"
                else f"{mine.figures[2]:.1f}",
                "peer MB": max(r.megabytes for r in theirs),
                "MB": mine.megabytes,
                "agreement": how if same else f"DISAGREE: {how}",
            }
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.4g}".format))
    sys.exit(not agreed)


if __name__ == "__main__":
    main()
