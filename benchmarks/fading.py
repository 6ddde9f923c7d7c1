"""What inverted models and mixtures cost, over their own family, at California's size.

python -m benchmarks.fading
"""

import time
import warnings
from collections.abc import Callable

import numpy as np

import pymc_msp as msp
from pymc_msp.fits.fit import state_of
from validation import regions
from validation.weather import weather

FAMILIES = (
    msp.Smith(cov=4000),
    msp.Schlather(range=100),
    msp.GeometricGaussian(range=500, variance=9),
    msp.BrownResnick(range=60, smoothness=1),
    msp.ExtremalT(range=200, df=4),
)


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The least processor time, after one call that compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times[1:])


def evaluation(margins: msp.Fit, family: msp.Family) -> Callable[[], object]:
    """One value and gradient."""
    estimate = state_of(msp.fit_dependence(margins, family))
    model, x = estimate.dependence_model, estimate.log_frechet()
    return lambda: model.likelihood.sums(model.law(estimate.eta), x)


def main() -> None:
    warnings.simplefilter("ignore", msp.MspWarning)
    margins = msp.fit_margins(weather("showers", 0, sites=41, blocks=55).blocks)
    for family in FAMILIES:
        mixture = msp.MaxMixture(family, msp.Inverted(family), 0.4)
        works = [evaluation(margins, f) for f in (family, msp.Inverted(family), mixture)]
        # In turns, so that other work on the machine slows all three alike.
        own, inverted, mixed = np.min([[seconds(work, 5) for work in works] for _ in range(40)], 0)
        name = type(family).__name__
        print(f"{name:18} inverted {inverted / own:.2f}, mixture {mixed / own:.2f} times")
    region = regions.margins("California")
    mixture = msp.MaxMixture(msp.BrownResnick(), msp.Inverted(msp.BrownResnick()))
    alone, mixed = (
        seconds(lambda f=f: msp.fit_dependence(region, f).summary(), 2)
        for f in (msp.BrownResnick(), mixture)
    )
    print(f"California's mixture: {mixed:.2f} s, {mixed / alone:.1f} times Brown–Resnick's")
    for sites in (40, 400):
        blocks = weather("storms", 0, sites=sites, blocks=55).blocks
        auto, default = (
            seconds(lambda b=blocks, t=t: msp.fit_margins(b, threshold=t), 2)
            for t in ("auto", 0.98)
        )
        print(f"'auto' at {sites} sites: {auto:.2f} s, {auto / default:.1f} times the default")


if __name__ == "__main__":
    main()
