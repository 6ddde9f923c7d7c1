"""Whether a climate model's extremes are like those observed, before it is used for attribution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..data.tails import of_minima
from ..errors import InputError, quietly
from ..fits.fit import Fit
from ..fits.lookup import estimate_of
from ..guards import fraction
from ..prediction.margins import gev_parameters
from .attribution import scales_with_climate

_DRAWS = 4000
_VERDICTS = ("good", "reasonable", "bad")
_SAME_STEP = {"k", "kelvin", "degc", "°c", "c", "celsius", "deg_c", "degrees_celsius"}


def _features(fit: Fit, relative: bool, coverage: float) -> pd.DataFrame:
    """The shape and the spread, as means over sites at the mean of the covariates."""
    estimate_of(fit, margins=True)
    # The mean is what is wanted, and no level is asked of the draws.
    with quietly():
        both = gev_parameters(fit), gev_parameters(fit, draws=fit.normal_draws(_DRAWS, 0))
    shape = [gev["xi"].mean("site") for gev in both]
    spread = [(gev["sigma"] / (abs(gev["mu"]) if relative else 1)).mean("site") for gev in both]
    tails = [(1 - coverage) / 2, (1 + coverage) / 2]
    rows = [[best.item(), *np.nanquantile(draws, tails)] for best, draws in (shape, spread)]
    return pd.DataFrame(rows, ["shape", "spread"], ["estimate", "lower", "upper"])


def _require_alike(observed: Fit, model: Fit, name: str, relative: bool) -> None:
    if of_minima(observed.blocks) != of_minima(model.blocks):
        raise InputError(f"Of {name} and the observations, one is of minima. Give both one tail=.")
    units = {str(fit.blocks.attrs.get("units", "")) for fit in (observed, model)} - {""}
    if len(units) > 1 and not relative and not {u.lower() for u in units} <= _SAME_STEP:
        raise InputError(
            f"{name} and the observations are in {' and '.join(sorted(units))}, so their spreads "
            "cannot be compared. Convert one, or fit both with scaling=."
        )


def evaluate_model(
    observed: Fit, model: Fit | Mapping[str, Fit], coverage: float = 0.95
) -> pd.DataFrame:
    """A climate model's shape and spread beside those of the observations, with a verdict.

    A model whose extremes vary too little, or whose tail is too short, overstates a probability
    ratio. Its mean does not matter, as its event is taken at the observed return period.

    Parameters
    ----------
    observed : Fit
        Of the observations, usually a `regional_mean`. Several sites are averaged.
    model : Fit, or dict of Fit
        The same formulas fitted to one model, or to each of several by name.
    coverage : float
        Of the intervals, which follow each fit's own errors.

    Returns
    -------
    DataFrame
        A row for the observations and for each model. `shape` is ξ, and `spread` is σ, or σ / μ if
        the observed fit has `scaling=`; each has a `_lower` and an `_upper`. `verdict` is "good" if
        both estimates lie in the observed intervals, "reasonable" if the intervals overlap, and
        otherwise "bad". `reason` says which fell short. Leave bad models out of `synthesis`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> from pymc_msp.demo import demo_network
    >>> rain = msp.regional_mean(demo_network()[0])
    >>> observed, wild = (msp.fit_margins(msp.make_blocks(r, "Dec-Mar")) for r in (rain, 3 * rain))
    >>> msp.evaluate_model(observed, {"same": observed, "wild": wild})["verdict"].tolist()
    ['', 'good', 'bad']
    """
    estimate_of(observed, margins=True)
    models = model if isinstance(model, Mapping) else {"model": model}
    if not models or "observations" in models:
        raise InputError("Give one model or more, and none with the name 'observations'.")
    relative, coverage = scales_with_climate(observed), fraction("coverage", coverage)
    seen = _features(observed, relative, coverage)
    rows = {"observations": [*seen.to_numpy().ravel(), "", ""]}
    for name, fit in models.items():
        own = _features(fit, relative, coverage)
        _require_alike(observed, fit, name, relative)
        inside = own["estimate"].between(seen["lower"], seen["upper"])
        apart = (own["lower"] > seen["upper"]) | (own["upper"] < seen["lower"])
        side = np.where(own["estimate"] > seen["estimate"], " is too high", " is too low")
        worst = int(np.max(np.where(apart, 2, ~inside)))
        reason = "; ".join((own.index + side)[~inside])
        rows[name] = [*own.to_numpy().ravel(), _VERDICTS[worst], reason]
    columns = [f"{name}{end}" for name in seen.index for end in ("", "_lower", "_upper")]
    table = pd.DataFrame.from_dict(rows, "index", columns=[*columns, "verdict", "reason"])
    table.attrs["spread"] = "sigma / mu" if relative else "sigma"
    return table
