"""What an event's own block does to the fit: it is left out, or allowed for as the trigger.

A study is made because its event passed some level. Given which blocks passed that level, a
maximum has the density f(y) / P(passed), or f(y) / P(did not), which is the full conditional
likelihood of Barlow, Sherlock and Tawn (2020). docs/methods/attribution.md has what it gains.
"""

from collections.abc import Callable, Hashable
from numbers import Integral

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from ..arrays import Floats
from ..compat import Draws
from ..data.covariates import formula_variable
from ..data.tails import sign_of
from ..data.zeros import with_zeros
from ..errors import ConvergenceError, InputError
from ..fits.fit import Fit, state_of
from ..fits.refitting import refit_margins
from ..likelihoods.marginal import Marginal
from ..prediction.margins import gev_of_coefficients
from ..risk.labels import checked_count
from ..risk.places import Places
from .event import Event

# Below −1 a GEV's likelihood has no maximum, and above 1 its law has no mean.
_MOST_SHAPE = 1.0
# For the curvature, in standard errors of the fit that includes the event.
_STEP = 1e-3


def _without_block(places: Places, block: Hashable) -> Places:
    """With the margins fitted again as they were, at the places that can do without the block."""
    fit, correction = places.fit, state_of(places.fit).correction
    found = refit_margins(fit, with_zeros(fit.blocks).drop_sel(block=block))
    found = found if correction == "none" else found.with_correction(correction)
    return Places.of(found, [name for name in places.names if name in found.blocks["site"]])


def _trigger_level(fit: Fit, maxima: Floats, event: int, trigger: float | None) -> float:
    """The level that set off the study, as a maximum."""
    sign, label = sign_of(fit.blocks), fit.blocks["block"].values[event]
    if trigger is not None:
        if not sign * trigger < maxima[event]:
            raise InputError(
                f"trigger={trigger:g} was not passed in {label}, whose value is "
                f"{sign * maxima[event]:g}. Give the least that would have led to a study."
            )
        return sign * trigger
    earlier = np.nanmax(maxima[:event], initial=-np.inf)
    if not -np.inf < earlier < maxima[event]:
        raise InputError(
            f"{label} broke no record, so give trigger=, the least value that would have led to a "
            "study. If none would have been made for its size alone, use own_block='include'."
        )
    # The level lies between the old record and the new, if this was the first study.
    return (earlier + maxima[event]) / 2


def _conditional_loglik(
    fit: Fit, block: Hashable, trigger: float | None
) -> Callable[[Floats], Floats]:
    """Of the one site's maxima, as a function of rows of its inner coefficients."""
    estimate, blocks = state_of(fit), fit.blocks
    maxima, event = blocks["maxima"].values[:, 0], blocks["block"].values.tolist().index(block)
    level, seen = _trigger_level(fit, maxima, event, trigger), np.flatnonzero(np.isfinite(maxima))
    at = {}
    for name in estimate.margin_model.design.variables:
        values = formula_variable(blocks, name)
        if "block" in values.dims and "day" not in values.dims:
            at[name] = xr.DataArray(values.isel(block=seen))
    gev, y = gev_of_coefficients(estimate, at, 0), maxima[seen]

    def loglik(rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            mu, sigma, xi = (values.reshape(len(rows), -1) for values in gev(rows))
            law = Marginal(mu, sigma, xi)
            rate = law.rate(level)
            status = np.where(y > level, np.log(-np.expm1(-rate)), -rate)
            total = (law.log_density(y) - np.where(seen <= event, status, 0)).sum(1)
        return np.where(np.isfinite(total) & (np.abs(xi).max(1) < _MOST_SHAPE), total, -np.inf)

    return loglik


def _peak(loglik: Callable[[Floats], Floats], start: Floats, root: Floats) -> tuple[Floats, Floats]:
    """The maximum, and a root of its covariance. `root` is that of the fit at `start`."""
    unit = np.eye(len(start))
    simplex = np.vstack([0 * start, unit / 2])
    found = minimize(
        lambda u: -loglik((start + root @ u)[None])[0],
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 3e-3, "fatol": 1e-5, "maxfev": 3000},
    )
    best = start + root @ found.x
    corners = np.array([a * unit[:, None] + b * unit for a in (1, -1) for b in (1, -1)])
    values = loglik(best + _STEP * corners.reshape(-1, len(start)) @ root.T)
    if found.success and np.isfinite(values).all():
        curvature = (
            np.tensordot([-1, 1, 1, -1], values.reshape(4, *unit.shape), 1) / (2 * _STEP) ** 2
        )
        sizes, axes = np.linalg.eigh(curvature)
        if sizes.min() > 0:
            return best, root @ axes / np.sqrt(sizes)
    raise ConvergenceError(
        "Given the trigger, the likelihood of the maxima has no maximum. Use simpler formulas, "
        "another trigger=, or own_block='include'."
    )


def _triggered_draws(
    fit: Fit, block: Hashable, trigger: float | None, n: int | None, rng: np.random.Generator
) -> xr.Dataset:
    """`n` draws from the estimator's normal limit; for None, the estimate as the only draw."""
    estimate = state_of(fit)
    asked, design = estimate.specification, estimate.margin_model.design
    if fit.blocks.sizes["site"] > 1:
        raise InputError(
            "A trigger is one series passing a level, so own_block='trigger' takes a fit of one "
            "site. Fit the blocks of regional_mean(daily), or of that one station."
        )
    if {"zero", "history_lower"} & set(fit.blocks.variables) or (asked and asked.smoothing):
        raise InputError("own_block='trigger' takes no zeros, history or smooths. Use 'include'.")
    estimate.require_converged(errors=True)
    loglik, params = _conditional_loglik(fit, block, trigger), fit.params
    local = design.index[0]
    influence = estimate.influence[:, local]
    best, root = _peak(
        loglik, estimate.beta[local], np.linalg.cholesky(influence.T @ influence).astype(float)
    )
    inner = best[None] if n is None else best + rng.standard_normal((n, len(best))) @ root.T
    chosen = design.centring.given(inner)
    draws = {
        name: (("chain", "draw", *params[name].dims), column.reshape(1, -1, *params[name].shape))
        for name, column in zip(design.names, chosen.T, strict=True)
    }
    return xr.Dataset(
        draws, {"chain": [0], "draw": np.arange(len(chosen)), "site": params["site"].values}
    )


def allowing_for(
    own_block: str,
    trigger: float | None,
    event: Event,
    each_site: bool,
    draws: Draws | int | None,
    rng: np.random.Generator,
) -> tuple[Places, Draws | None]:
    """The fit and the draws that treat the event's own block as was asked."""
    places, n = event.places, checked_count(draws, "draws") if isinstance(draws, Integral) else None
    if own_block not in ("include", "exclude", "trigger"):
        raise InputError(f"own_block must be 'include', 'exclude' or 'trigger'; got {own_block!r}.")
    if trigger is not None and own_block != "trigger":
        raise InputError("trigger= goes with own_block='trigger'.")
    if own_block == "include" and n is None:
        return places, draws
    if places.within == "event":
        raise InputError("A fit of events takes no own_block=, and its own draws, not a number.")
    if own_block != "include" and (event.block is None or (n is None and draws is not None)):
        raise InputError(
            f"own_block={own_block!r} changes the fit. So name the block, as in event={{'block': "
            "2003}, and give draws= as a number, like 2000, for draws from the changed fit."
        )
    if own_block == "trigger":
        return places, _triggered_draws(places.fit, event.block, trigger, n, rng)
    if own_block == "exclude":
        if not each_site:
            raise InputError(
                "own_block='exclude' refits the margins alone. For an event at several sites, fit "
                "both steps to blocks.drop_sel(block=...), and give the event's levels."
            )
        places = _without_block(places, event.block)
    return places, None if n is None else places.fit.normal_draws(n, rng)
