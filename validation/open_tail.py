"""What the open tail costs where the tail really ends: python -m validation.open_tail [NETWORKS]

The truth is a GEV with σ = 1.5 °C that shifts by 1.5 σ over the record, at ten stations that share
their summers. Each level is judged by its true chance in the record's last year.
"""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import pymc_msp as msp
from pymc_msp.likelihoods.marginal import Marginal

from .attribution import Row, as_fit, results
from .weather import FAMILY

SIGMA, NOW, THEN = 1.5, {"gmst": 1.0}, {"gmst": 0.0}


def network(xi: float, years: int, seed: int) -> Iterator[Row]:
    rng, gmst = np.random.default_rng([seed, years]), np.linspace(0, 1, years)
    law = Marginal(30 + 1.5 * SIGMA * gmst[:, None], np.array(SIGMA), np.array(xi))
    maxima = law.from_frechet(FAMILY.simulate(rng.uniform(0, 100, (10, 2)), years, rng))
    fit = as_fit(maxima, gmst).with_correction("jackknife")
    draws, event = fit.normal_draws(400, rng), law[-1].level(0.1).item()
    for tail in ("gev", "open"):
        used = fit.with_tail(tail)
        levels = {
            "estimate": msp.return_level(used, 100, NOW).values,
            "predictive": msp.predictive_level(used, 100, NOW, draws).values,
        }
        ratio = msp.attribution(used, None, event, NOW, THEN)["probability_ratio"].median().item()
        for kind, level in levels.items():
            yield {
                "xi": xi,
                "years": years,
                "level": f"{tail}, {kind}",
                "too high by (°C)": np.mean(level - law[-1].level(0.01)),
                "passed / expected": 100 * law[-1].survival(level).mean(),
                "ratio": ratio,
                "true ratio": 0.1 / np.maximum(law[0].survival(event).item(), 1e-300),
            }


def main(networks: int = 100) -> None:
    cases = [(-0.2, 25), (-0.2, 60), (-0.05, 60)]
    found = pd.concat(results(f"tail{case}", partial(network, *case), networks) for case in cases)
    how = dict.fromkeys(found.columns[3:], "mean") | dict.fromkeys(
        ["ratio", "true ratio"], "median"
    )
    print(found.groupby(["xi", "years", "level"], sort=False).agg(how).round(2).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
