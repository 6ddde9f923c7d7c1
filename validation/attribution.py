"""Attribution studies with known truth: python -m validation.attribution STUDY [REPEATS]

trigger    a record sets off the study: the return period with its year in, out, or allowed for
series     how often the ratio's lower bound is above the truth, by the jackknife and the bootstrap
network    the same for ten stations
synthesis  the posterior's coverage and width, with models that are biased and disagree
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pymc_msp as msp
from pymc_msp.likelihoods.marginal import Marginal

from .resuming import kept
from .weather import FAMILY

Row = dict[str, Any]
YEARS = 60


def as_fit(maxima: np.ndarray, gmst: np.ndarray) -> msp.Fit:
    """From (year, site), with one trend and one shape."""
    years = 1900 + np.arange(len(maxima))
    table = pd.DataFrame(maxima, years).add_prefix("s")
    blocks = msp.blocks_from_maxima(
        table, units="degC", covariates={"gmst": pd.Series(gmst, years)}
    )
    return msp.fit_margins(blocks, mu="gmst + (1 | site)", xi="1")


def triggered(rule: str, xi: float, rng: np.random.Generator) -> tuple[np.ndarray, Marginal, float]:
    """Maxima that end with the record that set off the study, their law, and the trigger."""
    law = Marginal(30 + np.arange(3 * YEARS) / YEARS, np.array(1.0), np.array(xi))
    while rule == "the next record":
        maxima = law.level(rng.random(3 * YEARS))
        level = maxima[: YEARS - 15].max()
        if len(later := np.flatnonzero(maxima > level)):
            return maxima[: later[0] + 1], law[: later[0] + 1], level
    law = law[:YEARS]
    level = float(law[-1].level(1 / float(rule.split("-")[0])))
    passing, chance = law.survival(level), rng.random(YEARS)
    chance = np.append((passing + chance * (1 - passing))[:-1], chance[-1] * passing[-1])
    return law.level(chance), law, level


def trigger(seed: int) -> Iterator[Row]:
    for k, rule in enumerate(["the next record", "200-year level", "1000-year level"]):
        rng = np.random.default_rng([seed, k])
        maxima, law, level = triggered(rule, (-0.25, 0.05)[seed % 2], rng)
        gmst, truth = law.mu - 30, 1 / law[-1].survival(maxima[-1])
        fit = as_fit(maxima[:, None], gmst)
        question = None, {"block": 1899 + len(maxima)}, {"gmst": gmst[-1]}, {"gmst": 0}
        ways: dict[str, Row] = {
            "include": {},
            "exclude": {"own_block": "exclude"},
            "trigger, level unknown": {"own_block": "trigger"},
            "trigger, level given": {"own_block": "trigger", "trigger": level},
        }
        if rule == "the next record":
            del ways["trigger, level given"]  # No level was set beforehand.
        for way, options in ways.items():
            row = {"rule": rule, "way": way, "failed": True}
            try:
                found = msp.attribution(fit, *question, 1000, random_seed=rng, **options)
            except msp.ConvergenceError:
                yield row
                continue
            low, middle, high = np.nanquantile(
                found["factual_period"], [0.025, 0.5, 0.975], method="nearest"
            )
            change = np.quantile(found["intensity_change"], [0.025, 0.975])
            yield row | {
                "failed": False,
                "median period / truth": middle / truth,
                "period covered": low <= truth <= high,
                "change covered": change[0] <= gmst[-1] <= change[1],
            }


def bounds(sites: int, seed: int) -> Iterator[Row]:
    """Stations that share their summers, with ξ = −0.2 and 1.5 σ of warming.

    The event is the hottest of the last 25 summers for its time, and is left out of the fit.
    """
    rng, gmst = np.random.default_rng(seed), np.linspace(0, 1, 50)
    law = Marginal(30 + 1.5 * gmst[:, None], np.array(1.0), np.array(-0.2))
    z = FAMILY.simulate(rng.uniform(0, 100, (sites, 2)), len(gmst), rng)
    maxima, hottest = law.from_frechet(z), 25 + np.argmax(np.log(z[25:]).mean(1))
    others = np.arange(len(gmst)) != hottest
    fit, level = as_fit(maxima[others], gmst[others]), maxima[hottest]
    with np.errstate(divide="ignore"):
        truth = law[hottest].survival(level) / law[0].survival(level)
    event = xr.DataArray(level, {"site": fit.blocks["site"].values})
    jackknife = fit.with_correction("jackknife").normal_draws(1000, rng)
    ways = {
        "jackknife": (fit, jackknife),
        "jackknife, open tail": (fit.with_tail("open"), jackknife),
        "bootstrap": (fit, fit.bootstrap(100, rng, progressbar=False)),
    }
    for way, (used, draws) in ways.items():
        found = msp.attribution(used, None, event, {"gmst": gmst[hottest]}, {"gmst": 0}, draws)
        lower = msp.interval(found["probability_ratio"])["lower"].values
        yield {
            "rule": "the hottest summer, left out",
            "way": way,
            "bound above the truth": np.mean(lower > truth),
            "median bound": np.median(lower),
            "median truth": np.median(truth),
        }


def table(estimates: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    ends = estimates[:, None] + 1.96 * errors[:, None] * [0, -1, 1]
    return pd.DataFrame(ends, columns=["estimate", "lower", "upper"])


def synthesis(seed: int) -> Iterator[Row]:
    """The true change is 2 ± 0.6 as observed, and eight models share a bias of fixed size."""
    for k, (bias, spread) in enumerate(product([0, 0.5, 1, 2], [0.25, 0.6])):
        rng = np.random.default_rng([k, seed, 1])
        errors = rng.uniform(0.15, 0.45, 8)
        models = table(rng.normal(2 + bias, np.hypot(spread, errors)), errors)
        seen = table(rng.normal(2, 0.6, 1), np.array([0.6]))
        draws = msp.synthesis(seen, models, "linear", "posterior", random_seed=rng).posterior
        ways = {
            "posterior": np.quantile(draws["change"], [0.025, 0.975]),
            "wwa": msp.synthesis(seen, models, "linear").loc["synthesis"].to_numpy()[1:],
        }
        for way, (lower, upper) in ways.items():
            yield {
                "rule": f"bias {bias:.1f}, spread {spread}",
                "way": way,
                "covered": lower <= 2 <= upper,
                "width / observed": (upper - lower) / (3.92 * 0.6),
            }


def results(name: str, study: Callable[[int], Iterator[Row]], repeats: int) -> pd.DataFrame:
    """The rows of each seed, which are kept so that a run can be resumed."""

    def rows(seed: int) -> list[Row]:
        return [{k: np.asarray(v).item() for k, v in row.items()} for row in study(seed)]

    files = (Path("build/attribution", f"{name}-{seed}.json") for seed in range(repeats))
    return pd.DataFrame(row for k, file in enumerate(files) for row in kept(file, partial(rows, k)))


def main(study: str, repeats: int = 200) -> None:
    studies: dict[str, Callable[[int], Iterator[Row]]] = {
        "trigger": trigger,
        "series": partial(bounds, 1),
        "network": partial(bounds, 10),
        "synthesis": synthesis,
    }
    found = results(study, studies[study], repeats).set_index(["rule", "way"]).astype(float)
    how = {name: "median" if name.startswith("median") else "mean" for name in found}
    print(found.groupby(["rule", "way"], sort=False).agg(how).round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
