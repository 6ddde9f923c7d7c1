"""How often predicted levels were passed, against records drawn from the predictions themselves.

A drawn record takes one draw of the parameters for each fold, so it errs as the fit may have. Its
sites share storms by the logistic model, with the real record's mean extremal coefficient: the
variance of a count depends on the pairs only through that mean.
"""

import numpy as np
import xarray as xr
from scipy.stats import rankdata

from ..arrays import Flags, Floats, Integers
from ..likelihoods.marginal import Marginal

PERIODS = np.array([2, 5, 10, 20, 50, 100])
ALPHA = 0.05
_STRONGEST = 0.05


def storm_sharing(x: Floats) -> float:
    """The logistic model's α for values (block, site): 1 if independent, near 0 if all alike."""
    u = np.sort(rankdata(x, axis=0, nan_policy="omit") / ((~np.isnan(x)).sum(0) + 1), axis=1)
    n = np.isfinite(u).sum(1, keepdims=True)
    # Over a block's pairs, the sum of |uᵢ − uⱼ| is linear in its ordered values.
    apart, pairs = np.nansum(u * (2 * np.arange(u.shape[1]) + 1 - n)), (n * (n - 1) / 2).sum()
    if not pairs:
        return 1.0
    madogram = apart / pairs / 2
    return float(np.clip(np.log2((1 + 2 * madogram) / (1 - 2 * madogram)), _STRONGEST, 1))


def logistic_fields(alpha: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Log unit Fréchet values, with sites last, by a positive stable factor (Stephenson 2003)."""
    own = alpha * rng.gumbel(size=shape)
    if alpha == 1:
        return own
    angle, wait = rng.uniform(0, np.pi, shape[:-1]), rng.standard_exponential(shape[:-1])
    shared = (1 - alpha) * np.log(np.sin((1 - alpha) * angle) / wait) - np.log(np.sin(angle))
    return own + (shared + alpha * np.log(np.sin(alpha * angle)))[..., None]


def drawn_counts(law: Marginal, seen: Flags, alpha: float, rng: np.random.Generator) -> Integers:
    """(draw, period): how many of the `seen` cells pass their predictive levels in each record."""
    count = law.shape[0]
    values = law.from_log_frechet(logistic_fields(alpha, (count, *seen.shape), rng))[:, seen]
    values = np.nan_to_num(values, nan=-np.inf)
    levels = np.sort(values, axis=0)[count - 1 - count // PERIODS]
    return np.stack([(values > level).sum(1) for level in levels], 1)


def counts_against(probability: Floats, drawn: Integers) -> tuple[xr.Dataset, float]:
    """The table over periods, and one p-value for all of them."""
    chances = probability[~np.isnan(probability)]
    observed, expected = (chances[:, None] < 1 / PERIODS).sum(0), len(chances) / PERIODS
    every = np.vstack([observed, drawn])
    rank = (rankdata(every, axis=0) - 0.5) / len(every)
    strangest = np.minimum(rank, 1 - rank).min(1)
    lower, upper = np.quantile(drawn, [ALPHA / 2, 1 - ALPHA / 2], axis=0, method="nearest")
    columns = {"observed": observed, "expected": expected, "ratio": observed / expected}
    columns |= {"lower": lower, "upper": upper}
    table = xr.Dataset({name: ("period", v) for name, v in columns.items()}, {"period": PERIODS})
    return table, float((strangest <= strangest[0]).mean())


def verdict(table: xr.Dataset, p_value: float, impossible: int, where: str, minima: bool) -> str:
    """The table in a few sentences."""
    what = "minima" if minima else "maxima"
    outside = (table["observed"] > table["upper"]) | (table["observed"] < table["lower"])
    failed = p_value < ALPHA and bool(outside.any())
    worst = int(table["period"][outside][-1]) if failed else 10

    def count(period: int) -> str:
        row = table.sel(period=period)
        return (
            f"The {period}-year level was passed {int(row['observed'])} times, against "
            f"{round(float(row['expected']), 1):,g} expected; chance allows {int(row['lower'])} to "
            f"{int(row['upper'])}."
        )

    if failed:
        side = "mild" if table["ratio"].sel(period=worst) > 1 else "severe"
        head = f"The levels did not hold {where}: they were too {side} (p = {p_value:.2g})."
    elif (table["observed"] > 2 * table["expected"] + 1).sel(period=[10, 100]).any():
        head = (
            f"These {what} cannot tell whether the levels held {where}: they were passed over "
            f"twice as often as expected, which may be chance (p = {p_value:.2g})."
        )
    else:
        head = f"The levels held {where}, as far as these {what} can show (p = {p_value:.2g})."
    parts = [head, *map(count, dict.fromkeys([worst, 100]))]
    if impossible:
        parts.append(
            f"The fit called {impossible} of the {what} impossible: use fit.with_tail('open')."
        )
    return " ".join(parts)
