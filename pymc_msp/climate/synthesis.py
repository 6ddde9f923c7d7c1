"""One answer from the observations and from climate models."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Seed
from ..compat import pack_draws
from ..errors import InputError, listing, warn
from . import weighted_means
from .evidence import ENDS, REACH, Evidence, Results
from .model_prior import Synthesis, ratios_of_trends, symmetric_power, trends_of_ratios

_QUANTITIES = {"log": "probability_ratio", "linear": "intensity_change"}
_CHAINS, _DRAWS = 4, 1000
# In errors of the difference: beyond it, models and observations tell two stories.
_CONFLICT = 3.0


def _wwa(lines: pd.DataFrame, ratios: bool) -> pd.DataFrame:
    with np.errstate(divide="ignore"):
        values = np.log(lines[ENDS].to_numpy()) if ratios else lines[ENDS].to_numpy()
    if (endless := ~np.isfinite(values).all(1)).any():
        raise InputError(
            f"{listing(lines.index[endless])} reaches zero or infinity, which a weighted mean "
            "cannot take. Use method='posterior', or attribute with fit.with_tail('open')."
        )
    seen = (lines["group"] == "observations").to_numpy()
    parts = weighted_means.of_observations(values[seen]), weighted_means.of_models(values[~seen])
    rows = np.array([*parts, weighted_means.of_both(*parts)])
    names = ["observations", "models", "synthesis"]
    return pd.DataFrame(np.exp(rows) if ratios else rows, names, ENDS)


def _trend(result: xr.Dataset, relative: bool) -> Floats:
    """The change in intensity, which is finite whatever the ratio is."""
    if not relative:
        return result["intensity_change"].values
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log1p(result["intensity_change_percent"].values / 100)


def _normal(ends: Floats) -> Floats:
    return np.column_stack([ends[:, 0], (ends[:, 2] - ends[:, 1]) / (2 * REACH)])


def _checked(lines: pd.DataFrame, trends: Floats, shared: float | None) -> Synthesis:
    if (vague := ~(np.isfinite(trends).all(1) & (trends[:, 1] > 0))).any():
        raise InputError(
            f"The interval of {listing(lines.index[vague])} does not tell its error. Leave it out, "
            "give the results of attribution themselves, or use the change in intensity."
        )
    seen = (lines["group"] == "observations").to_numpy()
    return Synthesis(trends[seen], trends[~seen], shared)


def _posterior(
    observations: Evidence,
    models: Evidence,
    lines: pd.DataFrame,
    about: dict[str, str],
    shared: float | None,
    rng: np.random.Generator | None,
) -> Any:
    """Draws; or with no generator, the PyMC model."""
    results, ends, power = observations.draws + models.draws, lines[ENDS].to_numpy(), None
    relative = all(result.attrs.get("trend") == "scale" for result in observations.draws)
    if whole := len(results) == len(lines):
        finite = [trend[np.isfinite(trend)] for trend in (_trend(r, relative) for r in results)]
        trends = _normal(np.array([np.quantile(t, [0.5, 0.025, 0.975]) for t in finite]))
    elif about["scale"] == "log":
        power = symmetric_power(ends)
        trends = trends_of_ratios(ends, power)
    else:
        trends = _normal(ends)
    model = _checked(lines, trends, shared)
    if rng is None:
        return model.pymc_model()
    if whole:
        most = max(result.sizes["draw"] for result in observations.draws)
        alike = [r.isel(draw=np.resize(range(r.sizes["draw"]), most)) for r in observations.draws]
        own = xr.concat(alike, "draw").drop_vars("event_level", errors="ignore")
        own = own.assign(change=own[about["quantity"]], trend=("draw", _trend(own, relative)))
    else:
        trend = model.candidates(rng)
        change = trend if power is None else ratios_of_trends(trend, power)
        own = xr.Dataset({"change": ("draw", change, {"units": about["units"]})})
        own["trend"] = "draw", trend
    places, others = model.sample(own["trend"].values, _CHAINS * _DRAWS, rng)
    _warn_of_conflict(model, others)
    found = own.isel(draw=places).assign({name: ("draw", v) for name, v in others.items()})
    dims, names = ("chain", "draw"), ["change", *(name for name in found if name != "change")]
    posterior = xr.Dataset(
        {n: (dims, found[n].values.reshape(_CHAINS, -1), found[n].attrs) for n in names},
        {"chain": np.arange(_CHAINS), "draw": np.arange(_DRAWS)},
        about | ({} if power is None else {"power": power}),
    )
    given = {
        column: ("line", lines[column].to_numpy(None if column in ENDS else str))
        for column in lines
    }
    data = xr.Dataset(given, {"line": lines.index.to_numpy(str)})
    return pack_draws({"posterior": posterior, "constant_data": data})


def _warn_of_conflict(model: Synthesis, draws: dict[str, Floats]) -> None:
    seen, error = model.observed.mean(0)
    spread = np.median(draws["model_spread"])
    apart = abs(seen - np.median(draws["model_mean"])) / np.hypot(error, np.sqrt(2) * spread)
    if apart > _CONFLICT:
        warn(
            f"The observations lie {apart:.1f} standard errors from the models, so one of them "
            "misses something. Report the two apart as well, and see evaluate_model."
        )


def synthesis(
    observations: Results,
    models: Results,
    scale: Literal["log", "linear"] = "log",
    method: Literal["wwa", "posterior", "model"] = "wwa",
    *,
    quantity: str | None = None,
    shared_error: float | None = None,
    random_seed: Seed = None,
) -> Any:
    """Combine the attributions from observations and from climate models.

    Parameters
    ----------
    observations, models : dict or DataFrame
        Results of `attribution` with draws, by name, each for one site or region. Or a table with
        the columns `estimate`, `lower` and `upper`, for 95% intervals.
    scale : {"log", "linear"}
        "log" for probability ratios, and "linear" for changes in intensity.
    method : {"wwa", "posterior", "model"}
        "wwa" is World Weather Attribution's weighted mean, which cannot take infinite ratios. In
        "posterior" the models are a prior for the observed trend, and ratios may be infinite.
        "model" gives that posterior's PyMC model, to change or to sample yourself.
    quantity : str, optional
        Another variable of the results, such as "intensity_change_percent".
    shared_error : float, optional
        For the posterior: how far all the models may be wrong together, in the units of its
        `trend`. By default the observations' own standard error, so that the models never count
        for more than the observations.
    random_seed : int or numpy.random.Generator, optional
        For the posterior's draws.

    Returns
    -------
    DataFrame, ArviZ's container, or pymc.Model
        For "wwa", `estimate`, `lower` and `upper` in the rows `observations`, `models` and
        `synthesis`. For "posterior", `change` is the ratio or the change in intensity: pass it to
        `interval`. From results of `attribution`, it also has their other quantities.
        `plots.synthesis` draws either.

    Examples
    --------
    >>> import pandas as pd, pymc_msp as msp
    >>> ends = ["estimate", "lower", "upper"]
    >>> seen = pd.DataFrame([[2.6, 1.0, 4.2]], ["stations"], ends)
    >>> models = pd.DataFrame([[1.8, 1.0, 2.6], [2.4, 1.7, 3.1]], ["A", "B"], ends)
    >>> msp.synthesis(seen, models, "linear").loc["synthesis"].round(1).tolist()
    [2.2, 1.2, 3.3]
    >>> found = msp.synthesis(seen, models, "linear", "posterior", random_seed=1)
    >>> round(msp.interval(found.posterior["change"])["median"].item(), 1)
    2.4
    """
    if scale not in _QUANTITIES:
        raise InputError(f"scale must be 'log', for ratios, or 'linear'; got {scale!r}.")
    if method not in ("wwa", "posterior", "model"):
        raise InputError(f"method must be 'wwa', 'posterior' or 'model'; got {method!r}.")
    if shared_error is not None and not 0 <= shared_error < np.inf:
        raise InputError(f"shared_error must be a number, 0 or more; got {shared_error!r}.")
    quantity, ratios = quantity or _QUANTITIES[scale], scale == "log"
    both = {
        name: Evidence.of(given, name, quantity, ratios)
        for name, given in (("observations", observations), ("models", models))
    }
    lines = pd.concat([evidence.table.assign(group=name) for name, evidence in both.items()])
    results = [result for evidence in both.values() for result in evidence.draws]
    units = str(results[0][quantity].attrs.get("units", "")) if results else ""
    about = {"scale": scale, "quantity": quantity, "units": units}
    if method != "wwa":
        rng = np.random.default_rng(random_seed) if method == "posterior" else None
        return _posterior(both["observations"], both["models"], lines, about, shared_error, rng)
    table = _wwa(lines, ratios)
    table.attrs = {**about, "lines": lines.rename_axis("line").reset_index().to_dict("list")}
    return table
