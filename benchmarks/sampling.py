"""The California posteriors: time, diagnostics, spread against the sandwich, and where time goes.

python -m benchmarks.sampling [flat] [Pooled] [Spatial] [bootstrap] [profile]
"""

import cProfile
import pstats
import sys
import warnings

import arviz
import numpy as np

import pymc_msp as msp
from pymc_msp.fits.lookup import posterior_of

from .measure import timed
from .workloads import california, two_step

POOLED = ("mu_soi", "xi_Intercept")
#: A label, and the function whose cumulative time it stands for.
STAGES = {
    "adjustment": "margin_adjustment",
    "PyTensor compilation": "function",
    "step-1 kernel": "margins:_value_and_gradient",
    "step-2 kernel": "step_two:_value_and_gradient",
    "NUTS steps, kernels included": "base_hmc:astep",
    "log-likelihood group": "_log_likelihood",
    "all": "sampling:sample",
}


def describe(fit: msp.Fit, kind: str) -> None:
    priors = {name: getattr(msp, kind)() for name in POOLED if kind[0].isupper()}
    if kind == "bootstrap":
        seconds, _, draws = timed(lambda: fit.bootstrap(1000, 1, n_jobs=-1, progressbar=False))
    else:
        seconds, _, draws = timed(lambda: fit.sample(priors, random_seed=1, progressbar=False))
    posterior = posterior_of(draws).reset_coords(drop=True)
    ratios = posterior[list(fit.params)].std(("chain", "draw")) / fit.se.reset_coords(drop=True)
    print(f"{kind}: {seconds:.0f} s")
    print("  median SD / sandwich:", {n: round(float(v.median()), 3) for n, v in ratios.items()})
    print(f"  over all parameters: {np.median(np.hstack([v.values for v in ratios.values()])):.3f}")
    slope = posterior["mu_soi"].mean("site")
    print(f"  mean SOI slope over sites: {float(slope.mean()):.2f}, SD {float(slope.std()):.2f}")
    if kind == "bootstrap":
        print(f"  failed replicates: {posterior.attrs['failed']}")
        return
    rhat = max(float(v.max()) for v in arviz.rhat(posterior).data_vars.values())
    ess = min(float(v.min()) for v in arviz.ess(posterior).data_vars.values())
    stats = draws.sample_stats
    print(f"  R-hat {rhat:.3f}; least bulk ESS {ess:.0f}, {ess / seconds:.0f} a second")
    print(f"  divergent {float(stats['diverging'].mean()):.2%}")
    print(f"  {float(stats['n_steps'].mean()):.0f} steps a draw")
    print(f"  draws outside the support {float(stats['outside_support'].mean()):.2%}", flush=True)


def profile(fit: msp.Fit) -> None:
    profiler, priors = cProfile.Profile(), dict.fromkeys(POOLED, msp.Pooled())
    profiler.runcall(fit.sample, priors, random_seed=1, chains=1, draws=600, progressbar=False)
    entries = pstats.Stats(profiler).stats
    print("One pooled chain under cProfile, in seconds:")
    for label, target in STAGES.items():
        module, _, name = target.rpartition(":")
        times = [
            v[3]
            for (path, _, n), v in entries.items()
            if n == name and path.endswith(f"{module}.py")
        ]
        print(f"  {label}: {max(times):.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    california_fit = two_step(california())
    for task in sys.argv[1:] or ["flat", "Pooled", "Spatial", "bootstrap", "profile"]:
        profile(california_fit) if task == "profile" else describe(california_fit, task)
