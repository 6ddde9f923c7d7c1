"""The three ways to fit: step 1, step 2, and all at once."""

import json
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from ..data.history import in_history
from ..data.rounding import Resolution, resolution_for
from ..data.thresholds import Largest, Peaks, Threshold, as_threshold, labelled
from ..data.zeros import set_zeros_aside, zeros_in_pairs
from ..errors import InputError, listing, quietly, warn
from ..estimation.all_at_once import estimate_joint
from ..estimation.cautions import margin_cautions
from ..estimation.estimate import Estimate
from ..estimation.smoothing import estimate_smoothed
from ..estimation.step_one import MarginsEstimate
from ..estimation.step_two import estimate_dependence
from ..families import Family
from ..models import screening
from ..models.dependence import DependenceModel
from ..models.design import Design
from ..models.equations import Formulas
from ..models.inputs import checked_blocks, checked_family, checked_frechet
from ..models.margins import MarginModel
from ..models.specification import MarginSpecification
from ..spatial.distances import near_longitude
from ..spatial.metrics import Distance, metric_for
from ..spatial.pairs import Weights, select_pairs
from . import ladder
from .fit import Fit, state_of
from .history import conflict_notes

# M1 factorises a dense Hessian: at this size that takes about 1.5 GB.
_MOST_JOINT_PARAMETERS = 5000


def _without(blocks: xr.Dataset, faults: dict[str, str], bad_sites: str) -> xr.Dataset:
    described = screening.describe_faults(faults)
    if len(faults) == blocks.sizes["site"]:
        raise InputError(
            f"No site can be fitted. {described}. Lower the threshold, or simplify the formulas."
        )
    if bad_sites == "raise":
        raise InputError(
            f"These sites cannot be fitted. {described}. Pass bad_sites='drop' to fit the rest, "
            "or change the threshold or the formulas."
        )
    warn(f"Left out these sites, which cannot be fitted. {described}.")
    dropped = json.loads(blocks.attrs.get("dropped_sites", "{}")) | faults
    return blocks.drop_sel(site=list(faults)).assign_attrs(dropped_sites=json.dumps(dropped))


def _prepared(blocks: xr.Dataset, formulas: Formulas, bad_sites: str) -> xr.Dataset:
    if bad_sites not in ("raise", "drop"):
        raise InputError(f"bad_sites must be 'raise' or 'drop'; got {bad_sites!r}.")
    blocks = checked_blocks(blocks, keep_empty=True)
    screening.refuse_signed_values(blocks, formulas)
    if "lon" in formulas.variables and "lon" in blocks.coords:
        lon = blocks["lon"]
        blocks = blocks.assign_coords(lon=lon.copy(data=near_longitude(lon.values, lon.values)))
    blocks = set_zeros_aside(blocks)
    if np.isnan(blocks.variables["maxima"].values).all():
        raise InputError("No site can be fitted: every block is zero. Use a longer season.")
    return blocks


def _screened(
    blocks: xr.Dataset, asked: MarginSpecification, bad_sites: str, model: MarginModel | None = None
) -> tuple[xr.Dataset, MarginModel]:
    """`model`, if given, is that of these blocks, none of which is empty."""
    while True:
        if model is None:
            blocks = checked_blocks(blocks)
            model = asked.model(blocks)
        faults = screening.unfit_sites(blocks, model.design, model.data)
        if not faults:
            screening.refuse_collinear_regional_terms(model.design)
            screening.refuse_unidentified_scaling(model.design)
            return blocks, model
        blocks, model = _without(blocks, faults, bad_sites), None


def _by_rule(
    blocks: xr.Dataset, asked: MarginSpecification, resolution: Resolution, bad_sites: str
) -> MarginsEstimate:
    blocks = checked_blocks(blocks)
    model = asked.model(blocks)
    steps = resolution_for(blocks, asked.threshold, resolution, model.data)
    if steps is not None:
        asked = replace(asked, resolution=steps)
        model = asked.model(blocks, model.design)
    return _step_one(blocks, asked, bad_sites, model)


def _step_one(
    blocks: xr.Dataset, asked: MarginSpecification, bad_sites: str, first: MarginModel | None = None
) -> MarginsEstimate:
    while True:
        (blocks, model), first = _screened(blocks, asked, bad_sites, first), None
        estimate = estimate_smoothed(blocks, asked, model)
        failed = np.isnan(estimate.theta[model.design.index]).any(1)
        if bad_sites == "raise" or not failed.any() or failed.all():
            return estimate
        faults = dict.fromkeys(blocks["site"].values[failed], "its likelihood has no maximum")
        blocks = _without(blocks, faults, bad_sites)


def _automatic(
    blocks: xr.Dataset, formulas: Formulas, resolution: Resolution, bad_sites: str
) -> MarginsEstimate:
    blocks = checked_blocks(blocks)
    steps = resolution_for(blocks, Peaks(0.95), resolution)
    design = Design.build(blocks, formulas)

    def attempt(rule: Threshold) -> MarginsEstimate:
        own = steps if isinstance(rule, Peaks) else resolution_for(blocks, rule, resolution)
        asked = MarginSpecification(formulas, rule, own)
        with quietly():
            # Sites are dropped for good, and named, only under the rule that is chosen.
            kept, model = _screened(blocks, asked, bad_sites, asked.model(blocks, design))
        return estimate_smoothed(kept, asked, model)

    chosen = ladder.choose(blocks, attempt, may_drop=bad_sites == "drop")
    if bad_sites == "raise":
        return chosen
    again = _step_one(blocks, replace(chosen.asked, smoothing={}), bad_sites)
    return replace(again, candidates=chosen.candidates, reason=chosen.reason)


def _default_threshold(blocks: xr.Dataset) -> Threshold | float | str:
    if "ranked" in blocks.attrs:
        return Largest(blocks.sizes["day"])
    if "daily" not in blocks:
        return Largest(1)
    return "auto" if blocks.attrs.get("duration_days", 1) > 1 else 0.98


def _announced(estimate: Estimate, known: tuple[str, ...] = ()) -> Fit:
    for note in estimate.notes:
        if note not in known:
            warn(note)
    return Fit(estimate)


def _with_pairs(estimate: Estimate, known: tuple[str, ...] = ()) -> Fit:
    notes = (*estimate.notes, *zeros_in_pairs(estimate.blocks))
    return _announced(replace(estimate, notes=notes), known)


def fit_margins(
    blocks: xr.Dataset,
    mu: str | None = None,
    sigma: str | None = None,
    xi: str | float | None = None,
    threshold: Threshold | float | Literal["auto"] | None = None,
    sigma_link: str = "log",
    *,
    mu_link: str = "identity",
    scaling: str | None = None,
    resolution: Resolution = "auto",
    bad_sites: str = "raise",
) -> Fit:
    """Step 1: GEV margins from daily exceedances, by the point-process likelihood (4.1).

    Parameters
    ----------
    blocks : Dataset
        From `make_blocks`, with any history. If the values are never negative and some blocks'
        maxima or minima are zero, the GEV is that of the others, and `zero_chance` is estimated.
    mu, sigma, xi : str, optional
        Formulas. A plain term, as in "1 + lon", has one coefficient for the region; a term in
        "(1 + soi | site)" has one for each site. The default is "(1 | site)". A number as `xi`
        fixes the shape, and 0 gives Gumbel margins. A covariate may have any origin and units.
    threshold : "auto", float, Quantile, Level, Peaks or Largest
        "auto" takes the most of the daily records whose fit agrees with the block maxima: use it
        for real weather. A number is that quantile of each site's days, all of which count as
        events, as in the paper. The default is 0.98; but "auto" for totals over several days,
        and all that they hold for blocks from `blocks_from_maxima`.
    sigma_link : {"log", "identity"}
        The scale on which the formula for σ is linear.
    mu_link : {"identity", "log"}
        "log" keeps μ positive, and makes its terms factors, named like `log_mu_Intercept`. Use it
        to pool rivers of very different sizes.
    scaling : str, optional
        A formula such as "gmst", or "(gmst | site)". μ and σ are both multiplied by
        exp(`scaling_gmst` · gmst), so that their ratio is fixed (Philip et al. 2020).
        "(1 | site)" is the index flood: exp(`scaling_Intercept`) is each site's μ, and
        `log_sigma_Intercept` the log of σ/μ. μ then has a log link, and `mu`, `sigma` and `xi`
        default to "1", which is one growth curve for the region.
    resolution : "auto" or float
        The step to which the values were rounded, in their units; 0 takes them as exact. By
        default it is found from the records.
    bad_sites : {"raise", "drop"}
        What to do with a site that is constant, has too few exceedances, or has no maximum of
        its likelihood. Dropped sites are named in a warning and in `fit.blocks.attrs`.

    Returns
    -------
    Fit
        The margins, with sandwich errors over blocks. `fit_dependence` takes it on to step 2.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> margins = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)", xi="1")
    >>> list(margins.params)
    ['mu_Intercept', 'mu_soi', 'log_sigma_Intercept', 'xi_Intercept']
    """
    formulas = Formulas.asked(mu, sigma, xi, sigma_link, scaling, mu_link)
    blocks = _prepared(blocks, formulas, bad_sites)
    wanted = _default_threshold(blocks) if threshold is None else threshold
    if isinstance(wanted, str) and wanted == "auto":
        estimate = _automatic(blocks, formulas, resolution, bad_sites)
    else:
        asked = MarginSpecification(formulas, labelled(as_threshold(wanted), blocks))
        estimate = _by_rule(blocks, asked, resolution, bad_sites)
    if resolution != "auto":
        stated = replace(estimate.asked, stated_resolution=float(resolution or 0))
        estimate = replace(estimate, asked=stated)
    conflict = conflict_notes(estimate.margins, estimate.beta, estimate.blocks["site"].values)
    return _announced(margin_cautions(replace(estimate, notes=estimate.notes + conflict)))


def step_two_inputs(margins: Fit | xr.DataArray) -> tuple[xr.Dataset, MarginsEstimate | None]:
    """The blocks, and step 1's estimate unless the margins are known."""
    if isinstance(margins, xr.DataArray):
        return checked_blocks(checked_frechet(margins)), None
    first = state_of(margins) if isinstance(margins, Fit) else None
    if not isinstance(first, MarginsEstimate):
        raise InputError(
            "Step 2 takes the result of fit_margins (of a two-step fit, its .margins), or a unit "
            f"Fréchet DataArray; got a {type(margins).__name__}."
        )
    first.require_converged()
    return margins.blocks, first


def fit_dependence(
    margins: Fit | xr.DataArray,
    family: Family,
    distance: Distance = None,
    *,
    max_distance: float | None = None,
    neighbours: int | None = None,
    weights: Weights | None = None,
) -> Fit:
    """Step 2: spatial dependence from block maxima, by the pairwise likelihood (4.2).

    Parameters
    ----------
    margins : Fit or DataArray
        From `fit_margins`, whose uncertainty then reaches the errors. Or unit Fréchet values
        (block, site) with site coordinates, whose margins are taken as known.
    family : Family
        Such as `BrownResnick()`, or an `Inverted` or `MaxMixture` of such families.
    distance : None, "km", "degrees" or a matrix
        None uses `x` and `y` as given, or else projects `lon` and `lat` to kilometres.
        "degrees" is the paper's plain Euclidean distance in longitude and latitude. A matrix has
        the site ids on both axes, as that of `river_distance` does.
    max_distance : float, optional
        Keep only pairs at most this far apart.
    neighbours : int, optional
        Keep only pairs in which one site is among this many nearest to the other.
    weights : callable or (site, site) matrix, optional
        A weight for each pair; a function is given the pairs' distances.

    Returns
    -------
    Fit
        Both steps, for questions about several sites at once.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> margins = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> msp.fit_dependence(margins, msp.GeometricGaussian("exponential", variance=9)).converged
    True
    """
    family, (blocks, first) = checked_family(family), step_two_inputs(margins)
    metric = metric_for(blocks, distance)
    pairs = select_pairs(blocks, metric, max_distance, neighbours, weights)
    model = DependenceModel.build(
        family, blocks, metric, pairs, np.isfinite(blocks["maxima"].values)
    )
    estimate = estimate_dependence(blocks, model, first)
    return _with_pairs(estimate, first.notes if first else ())


def fit_pairwise(
    blocks: xr.Dataset,
    family: Family,
    mu: str | None = None,
    sigma: str | None = None,
    xi: str | float | None = None,
    *,
    mu_link: str = "identity",
    sigma_link: str = "log",
    scaling: str | None = None,
    distance: Distance = None,
    max_distance: float | None = None,
    neighbours: int | None = None,
    weights: Weights | None = None,
    bad_sites: str = "raise",
) -> Fit:
    """The paper's M1: margins and dependence at once, by the pairwise likelihood of the maxima.

    It needs no daily records, and pays for that with wider intervals.

    Parameters
    ----------
    blocks : Dataset
        From `make_blocks` or `blocks_from_maxima`, without a history.
    family, distance, max_distance, neighbours, weights
        As for `fit_dependence`.
    mu, sigma, xi, mu_link, sigma_link, scaling, bad_sites
        As for `fit_margins`.

    Returns
    -------
    Fit
        Margins and dependence, as from `fit_dependence`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> msp.fit_pairwise(msp.demo_blocks(), msp.BrownResnick(smoothness=1), xi="1").method
    'pairwise'
    """
    family = checked_family(family)
    formulas = Formulas.asked(mu, sigma, xi, sigma_link, scaling, mu_link)
    asked = MarginSpecification(formulas, Largest(1))
    blocks, margins = _screened(_prepared(blocks, formulas, bad_sites), asked, bad_sites)
    if in_history(blocks).any():
        raise InputError(
            "fit_pairwise needs measured maxima, and cannot use a history. Use fit_margins, "
            "followed by fit_dependence."
        )
    if margins.design.days > 1 or any(margins.design.smooths):
        raise InputError(
            "fit_pairwise takes no smooths, and no covariates that change within a block. Use "
            "fit_margins, followed by fit_dependence."
        )
    if margins.design.size > _MOST_JOINT_PARAMETERS:
        raise InputError(
            f"fit_pairwise takes at most {_MOST_JOINT_PARAMETERS:,} coefficients; got "
            f"{margins.design.size:,}. Use regional terms, or fit_margins with Largest(1) "
            "followed by fit_dependence."
        )
    metric = metric_for(blocks, distance)
    pairs = select_pairs(blocks, metric, max_distance, neighbours, weights)
    model = DependenceModel.build(family, blocks, metric, pairs, margins.data.exposure > 0)
    alone = ~model.likelihood.partners.any(0)
    if margins.design.per_site and alone.any():
        raise InputError(
            f"Sites {listing(blocks['site'].values[alone])} are in no pair, so nothing estimates "
            "their own coefficients. Keep more pairs, or leave these sites out."
        )
    return _with_pairs(estimate_joint(blocks, asked, margins, model))
