"""The posterior's two methods, against each other and against an earlier release.

    python -m benchmarks.sampling [california] [400] [2000]

Every site term has a `Spatial` prior. Times are processor seconds. Each run is kept in
`build/sampling`: delete that to measure again.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from .measure import run

RELEASE = "8c2c228"
ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "sampling"


def _released() -> Path:
    """A copy of the released package."""
    copy = FOLDER / RELEASE
    copy.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", RELEASE, "pymc_msp"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", copy], input=archive, check=True)
    return copy


def measured(name: str, method: str, sites: str = "") -> dict:
    path = FOLDER / f"{name}.json"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, ROOT / "benchmarks" / "posterior_run.py", path, method, sites]
        package = _released() if name == "released" else ROOT
        run(command, PYTHONPATH=str(package), OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    return json.loads(path.read_text())


def california() -> None:
    quick, new, old = (
        measured("laplace", "laplace"),
        measured("nuts", "nuts"),
        measured("released", "nuts"),
    )
    for label, found in {"released NUTS": old, "NUTS": new, "laplace": quick}.items():
        rate = (found["ess"] / found["seconds"]) / (old["ess"] / old["seconds"])
        print(
            f"{label}: {found['seconds']:.1f} s, {old['seconds'] / found['seconds']:.1f} times as "
            f"fast; least ESS {found['ess']:.0f}, {rate:.1f} times as many a second"
        )
    (low, middle, high), (a, b, c) = (np.array(found["quantiles"]) for found in (new, quick))
    widths, shifts = (c - a) / (high - low), abs(b - middle) / new["sd"]
    print("50-year levels, laplace against NUTS (least, median and most over sites):")
    print("  ratio of 95% widths", np.quantile(widths, [0, 0.5, 1]).round(2))
    print("  gap between medians, in SDs", np.quantile(shifts, [0, 0.5, 1]).round(2))


if __name__ == "__main__":
    for task in sys.argv[1:] or ["california", "400", "2000"]:
        if task == "california":
            california()
        else:
            large = measured(task, "laplace", task)
            print(f"{task} sites: {large['seconds']:.0f} s, {large['gigabytes']:.1f} GB")
