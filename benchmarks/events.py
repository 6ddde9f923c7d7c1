"""Fits of events and their catalogues, each case in a process of its own."""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import pymc_msp as msp
from validation import events, weather

from .measure import run


def seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    """The processor time, which other jobs on the machine do not change, and the result."""
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def california() -> list[float]:
    blocks = events.blocks_of("California, winter")
    fit = msp.fit_events(events.margins_of(blocks))
    draws, group = fit.normal_draws(200, random_seed=0), fit.sites[:10]
    steps = (
        lambda: events.margins_of(blocks),
        lambda: msp.fit_events(fit.margins).params,
        lambda: msp.simulate(fit, 10_000, random_seed=0),
        lambda: msp.areal_level(fit, 100, group, draws=draws, progressbar=False, random_seed=0),
        lambda: msp.checks.events(fit, progressbar=False, random_seed=0),
    )
    return [seconds(step)[0] for step in steps]


def large(sites: str) -> list[float]:
    """Fifty summers of rain over 600 km, with a tenth of the stations' blocks missing."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 600, (int(sites), 2))
    noise = rng.standard_normal((50, weather.DAYS, len(xy)))
    noise = noise @ np.linalg.cholesky(np.exp(-cdist(xy, xy) / 200)).T
    rain = (8 * (lfilter([0.9], [1, -0.4], noise, axis=1) - 0.3).clip(0) ** 1.8).round(1)
    rain[np.broadcast_to(rng.random((50, 1, len(xy))) < 0.1, rain.shape)] = np.nan
    margins = msp.fit_margins(weather.as_blocks(rain, xy, "mm"), xi="1")
    fitting, fit = seconds(lambda: msp.fit_events(margins))
    fitting += seconds(lambda: fit.params)[0]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [fitting, megabytes, seconds(lambda: msp.simulate(fit, 1000))[0]]


def main() -> None:
    command = [sys.executable, "-m", "benchmarks.events"]
    found = run([*command, "california"])
    names = "step 1", "fit_events", "10,000 years", "areal_level, 200 draws", "the check"
    print("California:", *(f"{n} {s:.2f} s;" for n, s in zip(names, found.figures, strict=True)))
    for sites in 500, 1000:
        found = run([*command, "large", sites])
        fitting, megabytes, simulating = found.figures
        print(
            f"{sites:,} sites: fit_events {fitting:.1f} s, {megabytes:,.0f} MB; "
            f"1,000 years {simulating:.1f} s, {found.megabytes:,.0f} MB"
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        warnings.simplefilter("ignore", msp.MspWarning)
        print(*{"california": california, "large": large}[sys.argv[1]](*sys.argv[2:]))
    else:
        main()
