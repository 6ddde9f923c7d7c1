"""Each step's `Adjustment`: its covariance, and where the adjustment is made."""

from collections.abc import Collection

import numpy as np

from ..errors import ConvergenceError, InputError, listing, warn
from ..likelihoods.gev import JET_GRADIENT, JET_HESSIAN
from ..matrices import inverse
from ..models.margins import MarginModel
from ..spatial.distances import Plane, has_coordinates
from . import optimise, sandwich, structure
from .adjustment import ADJUSTMENTS, Adjustment, curvature_map
from .estimate import Estimate
from .information import information_of

# The adjustment is a dense matrix, which the sampler multiplies by at every step.
_MOST_PARAMETERS = 4000


def check_request(estimate: Estimate, kind: str) -> None:
    """Raise unless this fit can be adjusted in this way."""
    if kind not in ADJUSTMENTS:
        raise InputError(f"Unknown adjustment {kind!r}; choose from {listing(ADJUSTMENTS)}.")
    estimate.require_converged(errors=True)
    if len(estimate.theta) > _MOST_PARAMETERS:
        raise InputError(
            f"A posterior takes at most {_MOST_PARAMETERS:,} parameters; this fit has "
            f"{len(estimate.theta):,}. Use normal_draws or bootstrap, or fit regions apart."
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


def _positions(estimate: Estimate) -> np.ndarray:
    """Without coordinates all sites are at one place, and so equally correlated."""
    plane = site_plane(estimate)
    return plane.project(estimate.blocks) if plane else np.zeros((estimate.maxima.shape[1], 2))


def _site_blocks(matrix: np.ndarray, sites: int, k: int) -> np.ndarray:
    return np.einsum("sisj->sij", matrix[: sites * k, : sites * k].reshape(sites, k, sites, k))


def _structured(
    estimate: Estimate,
    information: np.ndarray,
    influence: np.ndarray,
    floor: np.ndarray | None = None,
) -> np.ndarray:
    design = estimate.margin_model.design
    n = design.sites * design.per_site
    within = inverse(information[:n, :n]) if n else np.zeros((0, 0))
    lean, shared = within @ information[:n, n:], influence[:, n:]
    by_site = np.linalg.inv(_site_blocks(within, design.sites, design.per_site))
    own = influence[:, :n] + shared @ lean.T
    return structure.bordered(own, shared, lean, by_site, _positions(estimate), floor)


def _pilot(
    estimate: Estimate, covariance: np.ndarray, pooled: Collection[str]
) -> tuple[np.ndarray, np.ndarray]:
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


def _skew_force(model: MarginModel, beta: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The mean score over N(β, spread), less the score at β: ½ Σ ∂³ℓ·spread, site by site."""
    design = model.design
    local = spread[design.index[:, :, None], design.index[:, None, :]]
    force = np.zeros(design.index.shape)
    for k, at in enumerate(design.index.T):
        step = np.zeros(len(beta))
        step[at] = 1e-4 * np.sqrt(local[:, k, k])
        up, down = (design.site_sums(model.jets(beta + h))[2] for h in (step, -step))
        force[:, k] = ((up - down) * local).sum((1, 2)) / (4 * step[at])
    return design.flatten(force)


def _anchor(model: MarginModel, start: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The point with this score; or, at a site whose score never gets that large, a share of it."""
    for _ in range(30):
        anchor, _, found = optimise.solve_margins(model, start, None, score)
        if found.all():
            return anchor
        score = np.where(np.repeat(found, len(score) // len(found)), score, 0.75 * score)
    raise ConvergenceError(
        "The likelihood is too far from normal to be calibrated. Lower the threshold."
    )


def margin_adjustment(estimate: Estimate, pooled: Collection[str] = ()) -> Adjustment:
    """Step 1's adjustment. It departs from the usual form in two ways.

    A site's observed information rises and falls with its own estimation error, which biases
    whatever is pooled. So with `pooled` terms, H is the expected information at a pooled pilot
    c, and J comes from the scores there. Every site's interval then leans on the regional mean,
    whose variance is given a floor: see `structure.site_covariance`.

    And the likelihood is skewed the same way at every site, a shift that C⁻¹ would multiply as
    it does any error common to all sites. So the anchor a is set to make the adjusted mean score
    at c equal V⁻¹H⁻¹ times the plain one. Under pooling that shift depends on the prior, so the
    regional means are taken out of the map, and given their normal approximation instead.
    """
    model, mode = estimate.margin_model, estimate.beta
    design = model.design
    observed = information = information_of(model, mode, model.jets(mode)).dense()
    covariance = _structured(estimate, observed, estimate.influence)
    pilot, precision, score = mode, np.zeros(len(mode)), np.zeros(len(mode))
    if pooled:
        pilot, precision = _pilot(estimate, covariance, pooled)
        jets, expected = model.jets(pilot), model.jets(pilot, expected=True)
        arrow = information_of(model, pilot, expected)
        score = design.flatten(model.sums(pilot, jets)[1])
        # The scores one Newton step on, where they sum to zero.
        step = design.predictors(arrow.solve(score)[0])
        slopes, curvatures = JET_GRADIENT[: len(step)], JET_HESSIAN[: len(step), : len(step)]
        expected[..., slopes] = jets[..., slopes] + np.einsum(
            "bsij,jbs->bsi", expected[..., curvatures], step
        )
        scores = sandwich.margin_scores(model, pilot, expected, estimate.power)
        information = arrow.dense()
        floor = structure.mean_tail_dependence(estimate.log_frechet()) * (design.targets > 0)
        covariance = _structured(estimate, information, arrow.solve(scores)[0], floor)

    matrix = curvature_map(information, covariance)
    spread = inverse(information + np.diag(precision))
    force = _skew_force(model, pilot, spread)
    step = inverse(information) @ (score + force)
    anchor = _anchor(model, pilot, information @ matrix @ step - force)
    means = None
    if pooled:
        means = structure.site_means(covariance, design.sites, design.per_site)
        means = np.linalg.solve(np.linalg.cholesky(means @ covariance @ means.T), means)
        matrix = matrix - matrix @ covariance @ means.T @ means
    shape = matrix, anchor - matrix @ pilot, spread @ force, means
    return Adjustment(mode, estimate.peak, observed, covariance, pilot + step, *shape)


def joint_adjustment(estimate: Estimate) -> Adjustment:
    """M1's adjustment, with the dependence parameters among the shared terms."""
    information = -estimate.joint_model.evaluate(estimate.theta).hessian
    covariance = _structured(estimate, information, estimate.influence)
    return Adjustment.at_mode(estimate.theta, estimate.peak, information, covariance)


def dependence_adjustment(estimate: Estimate, covariance: np.ndarray | None = None) -> Adjustment:
    """Step 2's adjustment: to the stacked sandwich, unless another covariance is given."""
    hessians, _ = estimate.dependence_model.curvature(estimate.log_frechet(), estimate.eta)
    if covariance is None:
        influence = estimate.influence[:, estimate.split :]
        structure.require_blocks(*influence.shape)
        covariance = influence.T @ influence
    return Adjustment.at_mode(estimate.eta, estimate.peak, -hessians.sum(0), covariance)


def dependence_given_margins(
    estimate: Estimate, margins: Adjustment
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
    outer, inner = estimate.influence[:, split:], estimate.influence[:, :split]
    slope, rest = structure.regression(
        outer, inner, covariance, np.vstack(summaries), margins.pooled
    )
    if margins.pooled and estimate.correction == "none":
        wider = estimate.corrected("mancl-derouen").influence[:, split:]
        gain = np.maximum(np.linalg.norm(wider, axis=0) / np.linalg.norm(outer, axis=0), 1)
        slope, rest = gain[:, None] * slope, np.outer(gain, gain) * rest
    return slope, origin, rest
