"""How much likelier, and how much more intense, an event is in one climate than in another."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..arrays import Seed, Value
from ..compat import Draws
from ..errors import InputError, listing, warn
from ..fits.fit import Fit, state_of
from ..prediction.margins import Scenario, scenario_array
from ..prediction.points import Points, on_grid
from ..risk import labels
from ..risk.extent import Extent, in_words, sites_needed
from ..risk.intervals import noise_share
from ..risk.joint import MOST_NOISE, Sampling, evaluate
from ..risk.labels import DRAW_DIMS, Levels, Sites
from ..risk.places import Places, places_of
from .contrast import Contrast, at_each_site, at_several_sites
from .event import event_of
from .own_block import allowing_for

_CLIMATE = "_climate"


def scales_with_climate(fit: Fit) -> bool:
    """Whether covariates multiply the margins, as for rain, rather than shift them."""
    formulas = state_of(fit).margin_model.design.formulas
    return bool(formulas.scaling) or formulas.mu_link == "log"


def _both_climates(
    places: Places, factual: Scenario | None, counterfactual: Scenario | None
) -> Scenario:
    """One scenario with a dim for the climate, so that both share the points' coefficients."""
    for argument, scenario in ("factual", factual), ("counterfactual", counterfactual):
        if not isinstance(scenario, Mapping) or not scenario:
            raise InputError(
                f"{argument}= must give a climate by its covariates, like {{'gmst': 1.2}}; got "
                f"{scenario!r}."
            )
        places.require_used(list(scenario), argument)
    assert factual is not None and counterfactual is not None
    if lone := sorted(set(factual) ^ set(counterfactual)):
        raise InputError(f"Only one climate sets {listing(lone)}. Give each a value in both.")
    both = {}
    for name in factual:
        now = scenario_array(name, factual[name], "factual")
        then = scenario_array(name, counterfactual[name], "counterfactual")
        if then.ndim and not isinstance(counterfactual[name], xr.DataArray):
            then = then.rename({name: f"counterfactual_{name}"})
        try:
            pair = xr.align(*(v.reset_coords(drop=True) for v in (now, then)), join="exact")
        except ValueError:
            raise InputError(
                f"The two climates give {name!r} over one dim with different labels. Make them "
                "equal, or rename one dim."
            ) from None
        both[name] = xr.concat(xr.broadcast(*pair), _CLIMATE)
    return both


def _described(scenario: Scenario | None) -> str:
    def shown(value: Any) -> str:
        return listing((f"{v:.4g}" if isinstance(v, float) else v for v in np.ravel(value)), 4)

    return "; ".join(f"{name} = {shown(value)}" for name, value in (scenario or {}).items())


def _dataset(found: Contrast, like: xr.DataArray, sign: Value, units: str) -> xr.Dataset:
    with np.errstate(divide="ignore", over="ignore"):
        variables = {
            "probability_ratio": (found.ratio, "1"),
            "intensity_change": (sign * found.change, units),
            "intensity_change_percent": (100 * sign * found.share, "%"),
            "factual_period": (1 / found.factual, "years"),
            "counterfactual_period": (1 / found.counterfactual, "years"),
        }
    return xr.Dataset(
        {name: (like.dims, v, {"units": unit}) for name, (v, unit) in variables.items()},
        like.coords,
    )


def _with_cautions(result: xr.Dataset, maskable: bool) -> xr.Dataset:
    ratio, lead = result["probability_ratio"], [dim for dim in DRAW_DIMS if dim in result.dims]
    labels.warn_of_missing(ratio, maskable)
    infinite = (ratio == np.inf).mean(lead)
    if lead:
        result = result.assign_coords(share_infinite=infinite.variable)
    cases = f"In {int((infinite > 0).sum()):,} of {infinite.size:,} cases"
    if not lead and infinite.any():
        warn(
            f"{cases} the event is impossible in the counterfactual climate, whose fitted tail "
            "ends before it, so the ratio is infinite. Pass draws= for a lower bound, or use "
            "fit.with_tail('open')."
        )
    elif infinite.max() > 0.025:
        warn(
            f"{cases} some draws, up to {float(infinite.max()):.0%}, make the event impossible in "
            "the counterfactual climate. Their ratio is infinite, so a 95% interval can have only "
            "a lower bound. `share_infinite` has the shares."
        )
    if "ratio_mc_error" in result.coords and result.sizes.get("draw", 1) > 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = ratio.copy(data=np.log(ratio)).assign_coords(
                mc_error=result["ratio_mc_error"] / ratio
            )
        if (noise := float(noise_share(logs).max())) > MOST_NOISE:
            warn(
                f"Monte Carlo noise makes up to {noise:.0%} of the variance of the log ratio, so "
                f"its interval is too wide. Raise simulations= from {result.simulations:,}."
            )
    return result


def attribution(
    fit: Fit | Any,
    sites: Sites = None,
    event: Levels | xr.Dataset | None = None,
    factual: Scenario | None = None,
    counterfactual: Scenario | None = None,
    draws: Draws | int | None = None,
    *,
    extent: Extent = "each",
    own_block: Literal["include", "exclude", "trigger"] = "include",
    trigger: float | None = None,
    points: Points | None = None,
    simulations: int | None = None,
    progressbar: bool = True,
    random_seed: Seed = None,
) -> xr.Dataset:
    """The probability ratio and the change in intensity of an event between two climates.

    Parameters
    ----------
    fit : Fit, or a fit of events
        Of margins that depend on a covariate. Events at several sites need dependence too.
    sites : list of str, optional
        All by default.
    event : float, list, dict, DataArray or Dataset
        Levels, as for `exceedance_probability`; ``{"period": 50}`` for each site's own return
        level in the factual climate; or ``{"block": 2003}`` for what each site saw in that block.
        For a climate model, give the observations' own result: the event is then the model's level
        of the same return period.
    factual, counterfactual : dict
        The covariates in each climate, like `at` of `predict_margins`. A list becomes a dim, as
        `gmst` or `counterfactual_gmst`.
    draws : optional
        From `fit.sample`, `fit.bootstrap` or `fit.normal_draws`; or a number of normal draws to
        make. Pass the result to `interval`.
    extent : {"each", "all", "any"} or int
        An answer for each site; or one, for the event that all, any, or at least so many of the
        sites pass their levels in the same season, or for a fit of events in the same event.
    own_block : {"include", "exclude", "trigger"}
        What the block of ``event={"block": ...}`` does in the fit. "exclude" fits again without
        it. "trigger" allows for the study having been made because of it, and takes the maxima of
        one series. For both, `draws` is a number.
    trigger : float, optional
        The least value that would have led to the study. By default, midway between the event and
        the record that it broke.
    points, simulations, progressbar, random_seed
        As for `joint_return_level`.

    Returns
    -------
    Dataset
        `probability_ratio`, factual over counterfactual; `intensity_change`, the event less the
        counterfactual level of the same probability; `intensity_change_percent`;
        `factual_period` and `counterfactual_period`; and for each site, `event_level`.
        The ratio is infinite where the counterfactual tail ends before the event. Such draws are
        kept, and the coordinate `share_infinite` has their share.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), xi="1", scaling="soi")
    >>> found = msp.attribution(fit, "SIM01", {"period": 20}, {"soi": -1}, {"soi": 0})
    >>> round(found["factual_period"].item()), found["probability_ratio"].item() > 1
    (20, True)
    """
    places, sampling = (
        places_of(fit, sites, points),
        Sampling.of(simulations, progressbar, random_seed),
    )
    scenario, asked = (
        _both_climates(places, factual, counterfactual),
        event_of(event, places, sites is not None),
    )
    needed, only_estimate = sites_needed(extent, asked.places), draws is None
    places, draws = allowing_for(own_block, trigger, asked, needed is None, draws, sampling.rng)
    gev = places.margins(scenario, draws, sampling.rng)
    if asked.periods is not None:
        gev = labels.broadcast(gev, asked.periods, "period")
        now = gev.isel({_CLIMATE: 0})
        level = now["mu"].copy(data=places.law(now).level(1 / now["_other"].values))
    else:
        levels = places.signed(labels.as_levels(asked.levels, places.names))
        gev = labels.broadcast(gev, levels, "level")
        level = gev["_other"].isel({_CLIMATE: 0})
    if np.isinf(level).any():
        raise InputError("The event's level is infinite. Give a finite one.")
    climates = [places.law(gev.isel({_CLIMATE: k})) for k in range(2)]

    attrs = places.attrs | {"event": asked.about, "extent": in_words(needed, len(places.names))}
    attrs |= {
        "own_block": own_block,
        "trend": "scale" if scales_with_climate(places.fit) else "shift",
    }
    attrs |= {"factual": _described(factual), "counterfactual": _described(counterfactual)}
    if needed is None:
        found = at_each_site(level.values, *climates)
        result = _dataset(found, level, places.signed(xr.ones_like(level)).values, attrs["units"])
        result["event_level"] = (
            places.signed(level).drop_attrs(deep=False).assign_attrs(units=attrs["units"])
        )
        if points is not None and sites is None:
            result = on_grid(result, points)
    else:
        measure, fields = partial(at_several_sites, needed), {"field": np.array(Contrast._fields)}
        joint = evaluate(measure, places, draws, level, [level.values, *climates], sampling, fields)
        like = joint.isel(field=0, drop=True)
        result = _dataset(
            Contrast(*np.moveaxis(joint.values, -1, 0)), like, places.sign, attrs["units"]
        )
        if "mc_error" in result.coords:
            result = result.rename(mc_error="ratio_mc_error")
        attrs |= joint.attrs
    if only_estimate and draws is not None:
        result = result.squeeze(DRAW_DIMS, drop=True)
    return _with_cautions(result.assign_attrs(attrs), maskable=points is not None)
