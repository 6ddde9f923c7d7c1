"""Each step's `Adjustment`: its covariance, and where the adjustment is made."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..arrays import Floats
from ..errors import ConvergenceError, InputError, listing, warn
from ..likelihoods.gev import JET_GRADIENT, JET_HESSIAN
from ..matrices import inverse, transposed
from ..models.margins import MarginModel
from ..solvers import optimise
from ..solvers.information import Information, information_of
from ..spatial.distances import Plane, has_coordinates
from . import sandwich, structure
from .adjustment import ADJUSTMENTS, Adjustment, Normal, curvature_map
from .estimate import Estimate
from .jackknife import freedom_of

#: The adjustment is a dense matrix, which NUTS multiplies by at every step.
MOST_PARAMETERS = 4000
#: Its normal approximation needs only the covariance, and one factor of it at a time.
MOST_NORMAL_PARAMETERS = 10_000


def check_request(estimate: Estimate, kind: str, most: int = MOST_PARAMETERS) -> None:
    """Raise unless this fit can be adjusted in this way."""
    if kind not in ADJUSTMENTS:
        raise InputError(f"Unknown adjustment {kind!r}; choose from {listing(ADJUSTMENTS)}.")
    estimate.require_converged(errors=True)
    if len(estimate.theta) > most:
        raise InputError(
            f"This posterior takes at most {most:,} parameters; the fit has "
            f"{len(estimate.theta):,}. With the curvature adjustment, sample(method='laplace') "
            f"takes {MOST_NORMAL_PARAMETERS:,} marginal ones. Or use normal_draws or bootstrap, "
            "or fit regions apart."
        )
    if kind == "none":
        warn(
            "adjust='none' samples the composite likelihood as if its terms were independent. "
            "Its intervals are far too narrow: do not report them."
        )


def site_plane(estimate: Estimate) -> Plane | None:
    """The plane in which the fit's sites lie, if they have coordinates."""
    if estimate.dependence:
        return estimate.dependence.plane
    return Plane.around(estimate.blocks) if has_coordinates(estimate.blocks) else None


def _positions(estimate: Estimate) -> Floats:
    """Without coordinates all sites are at one place, and so equally correlated."""
    plane = site_plane(estimate)
    return plane.project(estimate.blocks) if plane else np.zeros((estimate.maxima.shape[1], 2))


def _structured(
    estimate: Estimate, lean: Floats, own: Floats, influence: Floats, floor: Floats | None = None
) -> Floats:
    """See `structure.bordered`. `own` is each site's information."""
    sites, shared = np.split(influence, [len(lean)], axis=1)
    alone = sites + shared @ lean.T
    return structure.bordered(alone, shared, lean, own, _positions(estimate), floor)


def _margin_covariance(
    estimate: Estimate, information: Information, influence: Floats, floor: Floats | None = None
) -> Floats:
    sites, k, r = information.border.shape
    lean = np.linalg.solve(information.own, information.border).reshape(sites * k, r)
    return _structured(estimate, lean, information.own, influence, floor)


def _local_inverse(information: Information) -> Floats:
    """The inverse's entries for each site's local coefficients: (site, name, name)."""
    own, k = np.linalg.inv(information.own), information.own.shape[-1]
    r = len(information.shared)
    lean = np.concatenate([-own @ information.border, np.tile(np.eye(r), (len(own), 1, 1))], 1)
    local = lean @ np.linalg.inv(information.profiled()) @ transposed(lean)
    local[:, :k, :k] += own
    return local


def _pilot(
    estimate: Estimate, covariance: Floats, pooled: Collection[str]
) -> tuple[Floats, Floats]:
    """The fit with `pooled` terms shrunk, and the prior precision that their moments suggest."""
    beta, design = estimate.beta, estimate.margin_model.design
    precision, stiffness, target = np.zeros((3, len(beta)))
    for k in map(design.names.index, pooled):
        at = design.index[:, k]
        noise = covariance[np.ix_(at, at)]
        typical = np.diag(noise).mean()
        spread = max(beta[at].var() - typical + noise.mean(), 0.05 * typical)
        precision[at], target[at] = 1 / spread, beta[at].mean()
        # ξ sets its own error, so it is pooled almost fully unless the sites clearly differ.
        stiffness[at] = (1 + typical / spread) ** (2 * (design.targets[k] == 2)) / spread
    tilt = stiffness * (beta - target)
    return optimise.solve_margins(estimate.margin_model, beta, None, tilt, stiffness).x, precision


def _skew_force(model: MarginModel, beta: Floats, spread: Information) -> Floats:
    """The mean score over N(β, spread⁻¹), less the score at β: ½ Σ ∂³ℓ·spread⁻¹, by site."""
    design, local = model.design, _local_inverse(spread)
    force = np.zeros(design.index.shape)
    for k, at in enumerate(design.index.T):
        step = np.zeros(len(beta))
        step[at] = 1e-4 * np.sqrt(local[:, k, k])
        up, down = (design.site_sums(model.jets(beta + h))[2] for h in (step, -step))
        force[:, k] = ((up - down) * local).sum((1, 2)) / (4 * step[at])
    return design.flatten(force)


def _anchor(model: MarginModel, start: Floats, score: Floats) -> Floats:
    """The point with this score; or, at a site whose score never gets that large, a share of it."""
    for _ in range(30):
        anchor, _, found = optimise.solve_margins(model, start, None, score)
        if found.all():
            return anchor
        score = np.where(np.repeat(found, len(score) // len(found)), score, 0.75 * score)
    raise ConvergenceError(
        "The likelihood is too far from normal to be calibrated. Lower the threshold."
    )


class _Expansion(NamedTuple):
    normal: Normal
    pilot: Floats
    information: Information
    force: Floats


def _expansion(estimate: Estimate, pooled: Collection[str]) -> _Expansion:
    """Where step 1's likelihood is expanded, and the normal law that it then resembles.

    A site's observed information rises and falls with its own estimation error, which biases
    whatever is pooled. So with `pooled` terms, H is the expected information at a pooled pilot
    c, and J comes from the scores there. Every site's interval then leans on the regional mean,
    whose variance is given a floor: see `structure.site_covariance`. Pooling also removes the
    sites' own noise, and leaves the regional error, which a few great storms set. That is poorly
    estimated, so it is widened as the jackknife's is: for leverage, and by Student's law.
    """
    model, pilot = estimate.margin_model, estimate.beta
    design = model.design
    spread = information = information_of(model, pilot, model.jets(pilot))
    covariance = _margin_covariance(estimate, information, estimate.influence)
    score = np.zeros(len(pilot))
    if pooled:
        pilot, precision = _pilot(estimate, covariance, pooled)
        del covariance
        jets, expected = model.jets(pilot), model.jets(pilot, expected=True)
        information = information_of(model, pilot, expected)
        score = design.flatten(model.sums(pilot, jets)[1])
        # The scores one Newton step on, where they sum to zero.
        step = design.predictors(information.solve(score)[0])
        slopes, curvatures = JET_GRADIENT[: len(step)], JET_HESSIAN[: len(step), : len(step)]
        expected[..., slopes] = jets[..., slopes] + np.einsum(
            "bsij,jbs->bsi", expected[..., curvatures], step
        )
        scores = sandwich.margin_scores(model, pilot, expected, power=1)
        chi = structure.mean_tail_dependence(estimate.log_frechet())
        floor = np.where(design.targets > 0, chi, 0.0)
        covariance = _margin_covariance(estimate, information, information.solve(scores)[0], floor)
        student = stats.t.isf(0.025, freedom_of(len(scores))) / stats.norm.isf(0.025)
        structure.widen_regional(covariance, design.sites, design.per_site, student)
        springs = precision[design.index[:, : design.per_site], None] * np.eye(design.per_site)
        spread = replace(information, own=information.own + springs)
    force = _skew_force(model, pilot, spread)
    centre = pilot + information.solve(score + force)[0]
    normal = Normal(centre, covariance, spread.solve(force)[0], bool(pooled))
    return _Expansion(normal, pilot, information, force)


def margin_normal(estimate: Estimate, pooled: Collection[str] = ()) -> Normal:
    """The `normal` of `margin_adjustment`, without the cost of the map."""
    return _expansion(estimate, pooled).normal


def margin_adjustment(estimate: Estimate, pooled: Collection[str] = ()) -> Adjustment:
    """Step 1's adjustment, made where `_expansion` says.

    The likelihood is skewed the same way at every site, a shift that C⁻¹ would multiply as it
    does any error common to all sites. So the anchor a is set to make the adjusted mean score
    at c equal V⁻¹H⁻¹ times the plain one. Under pooling that shift depends on the prior, so the
    regional means are taken out of the map, and given their normal approximation instead.
    """
    model, mode = estimate.margin_model, estimate.beta
    normal, pilot, arrow, force = _expansion(estimate, pooled)
    information, covariance = arrow.dense(), normal.covariance
    matrix = curvature_map(information, covariance)
    anchor = _anchor(model, pilot, information @ (matrix @ (normal.centre - pilot)) - force)
    means = None
    if pooled:
        means = structure.site_means(covariance, model.design.sites, model.design.per_site)
        means = np.linalg.solve(np.linalg.cholesky(means @ covariance @ means.T), means)
        matrix = matrix - matrix @ (covariance @ means.T) @ means
    observed = information_of(model, mode, model.jets(mode)).dense()
    return Adjustment(normal, mode, estimate.peak, observed, matrix, anchor - matrix @ pilot, means)


def joint_adjustment(estimate: Estimate) -> Adjustment:
    """M1's adjustment, with the dependence parameters among the shared terms."""
    information = -estimate.joint_model.evaluate(estimate.theta).hessian
    sites, k = estimate.margin_model.design.sites, estimate.margin_model.design.per_site
    n = sites * k
    within = inverse(information[:n, :n]) if n else np.zeros((0, 0))
    own = np.linalg.inv(np.einsum("sisj->sij", within.reshape(sites, k, sites, k)))
    covariance = _structured(estimate, within @ information[:n, n:], own, estimate.influence)
    adjusted = Adjustment.at_mode(estimate.theta, estimate.peak, information, covariance)
    return adjusted.moved(estimate.reported - estimate.theta)


def dependence_adjustment(estimate: Estimate, covariance: Floats | None = None) -> Adjustment:
    """Step 2's adjustment: to the stacked sandwich, unless another covariance is given."""
    hessians, _ = estimate.dependence_model.curvature(estimate.log_frechet(), estimate.eta)
    if covariance is None:
        influence = estimate.influence[:, estimate.split :]
        structure.require_blocks(*influence.shape)
        covariance = influence.T @ influence
    adjusted = Adjustment.at_mode(estimate.eta, estimate.peak, -hessians.sum(0), covariance)
    return adjusted.moved(-estimate.bias)


def dependence_given_margins(estimate: Estimate, margins: Normal) -> tuple[Floats, Floats, Floats]:
    """Γ, β₀ and R with η | β ~ N(η̂ + Γ(β − β₀), R).

    Refitting step 2 at each β would miss that the two steps' scores come from the same storms.
    Regressing on the margins' regional means as well takes that in.

    Without pooling, η keeps the estimate and the sandwich error: β₀ is the flat posterior's mean.
    With it, η follows the margins from β̂, and like them is guarded against a quiet record: its
    spread is widened as much as the Mancl–DeRouen correction widens its error.
    """
    covariance, origin = margins.covariance, estimate.beta + (0 if margins.pooled else margins.skew)
    design, split = estimate.margin_model.design, estimate.split
    x = estimate.log_frechet()
    dx = estimate.margin_model.log_frechet_slopes(estimate.beta, estimate.maxima)
    across = estimate.dependence_model.curvature(x, estimate.eta)[1]
    summaries = [
        design.through_x(across, dx),
        structure.site_means(covariance, design.sites, design.per_site),
        np.eye(split)[design.sites * design.per_site :],
    ]
    influence = (estimate.corrected("none") if margins.pooled else estimate).influence
    outer, inner = influence[:, split:], influence[:, :split]
    slope, rest = structure.regression(
        outer, inner, covariance, np.vstack(summaries), margins.pooled
    )
    if margins.pooled:
        wider = estimate.corrected("mancl-derouen").influence[:, split:]
        gain = np.maximum(np.linalg.norm(wider, axis=0) / np.linalg.norm(outer, axis=0), 1)
        slope, rest = gain[:, None] * slope, np.outer(gain, gain) * rest
    return slope, origin, rest
