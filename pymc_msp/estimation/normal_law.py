"""The normal law of an estimator, with a covariance of full rank. docs/posterior.md derives it.

With more coefficients than blocks the jackknife's covariance is singular. Taking each site alone
would mend that, but a prior that pools sites would count one storm at ten stations as ten storms.
So the error is split in two independent parts. The few *regional* errors, which all sites share,
keep the jackknife's covariance. The *contrasts* between sites are given a spatial form.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import stats

from ..arrays import Floats, Integers
from ..errors import InputError, quietly
from ..models.parametrisation import SHAPE
from ..solvers import optimise
from ..solvers.information import Information, information_of
from ..spatial.distances import Plane, has_coordinates
from ..spatial.metrics import Metric
from .estimate import Estimate
from .jackknife import freedom_of
from .quiet import guarded_influence
from .step_two import TwoStepEstimate
from .structure import site_covariance

# Over the variance of a site's ξ. More would only slow Newton's method at the support's end.
_SHAPE_STIFFNESS = 30

E = TypeVar("E", bound=Estimate)


@dataclass(frozen=True)
class NormalLaw:
    """Estimates that are N(θ, `covariance`), and were seen at `centre`."""

    centre: Floats
    covariance: Floats
    regional: Floats  # rows that give a vector's regional values
    size: Floats  # each site's σ, over the root mean square of them all
    bias: Floats  # the part of the jackknife's that all sites share

    def unbiased(self, at: Integers) -> "NormalLaw":
        """Without the bias at these places. Pooling shrinks errors, but not what they share."""
        centre = self.centre.copy()
        centre[at] -= self.bias[at]
        return replace(self, centre=centre)


def site_plane(estimate: Estimate) -> Metric | None:
    """What projects the fit's sites on a flat map, if anything does."""
    if estimate.dependence:
        return estimate.dependence.metric
    return Plane.around(estimate.blocks) if has_coordinates(estimate.blocks) else None


def _require_blocks(estimate: Estimate, dimensions: int) -> None:
    if estimate.gauged_blocks <= dimensions + 1:
        raise InputError(
            f"Calibrating this posterior needs more than {dimensions + 1} blocks; there are "
            f"{estimate.gauged_blocks}. Use fewer regional terms, or a longer record."
        )


def with_errors(estimate: E) -> E:
    """With the influence that the laws here start from: the jackknife's.

    Pairwise refits are slow, so theirs is linearised unless the fit has it. That would not do for
    step 1, where one block can hold most of a site's information on ξ.
    """
    jackknifed = estimate.correction == "jackknife"
    if isinstance(estimate, TwoStepEstimate):
        follows = replace(estimate, first=with_errors(estimate.first))
        return follows if jackknifed else replace(follows, influence=follows.influence_under(1.0))
    if jackknifed and (estimate.dependence or estimate.margin_bias is not None):
        return estimate
    with quietly():
        return estimate.corrected("mancl-derouen" if estimate.dependence else "jackknife")


def _widened(estimate: Estimate) -> Floats:
    """The influence for regional errors. A few storms set those, so they follow Student's law."""
    student = stats.t.isf(0.025, freedom_of(estimate.gauged_blocks)) / stats.norm.isf(0.025)
    return student * guarded_influence(estimate)


def _at_one_shape(estimate: Estimate) -> tuple[Information, Floats]:
    """The expected information where all sites have about the same ξ, and their sizes there.

    A site's own information falls as its estimate of ξ rises, so low estimates would weigh most.
    """
    model, beta = estimate.margin_model, estimate.beta
    design = model.design
    shapes = design.index[:, np.flatnonzero(design.targets[: design.per_site] == SHAPE)]
    if shapes.size:
        variance = np.median(np.square(estimate.influence[:, shapes]).sum(0), 0)
        stiffness, target = np.zeros((2, len(beta)))
        stiffness[shapes], target[shapes] = _SHAPE_STIFFNESS / variance, np.median(beta[shapes], 0)
        beta = optimise.solve_margins(model, beta, None, stiffness * (beta - target), stiffness).x
    size = np.average(model.gev(beta)[1], 0, model.data.exposure)
    information = information_of(model, beta, model.jets(beta, expected=True))
    return information, size / np.sqrt(np.mean(size**2))


def margin_law(estimate: Estimate) -> NormalLaw:
    """Of step 1, or of M1, whose dependence parameters count as regional terms."""
    design, total = estimate.margin_model.design, len(estimate.theta)
    sites, k, n = design.sites, design.per_site, design.sites * design.per_site
    _require_blocks(estimate, k + total - n)
    plain, (information, size) = estimate.influence, _at_one_shape(estimate)
    # With the regional terms off by g, the site terms are off by −lean·g.
    lean = np.zeros((n, total - n))
    lean[:, : design.size - n] = np.linalg.solve(information.own, information.border).reshape(
        n, design.size - n
    )
    # An error that all sites share is, in the data's units, in proportion to their sizes.
    shares = np.where(design.in_units[:k], size[:, None], 1.0)[..., None] * np.eye(k)
    weighted = (information.own @ shares).reshape(n, k)
    shares = shares.reshape(n, k)
    weights = np.linalg.solve(shares.T @ weighted, weighted.T)
    regional = np.block([[weights, weights @ lean], [np.eye(total - n, total, n)]])
    loadings = np.block([[shares, -lean], [np.eye(total - n, k + total - n, k)]])
    moves = _widened(estimate) @ regional.T @ loadings.T
    covariance = moves.T @ moves
    if k and sites > 1:
        plane, seen = site_plane(estimate), np.isfinite(estimate.maxima)
        xy = plane.project(estimate.blocks) if plane else np.zeros((sites, 2))
        alone = (plain[:, :n] + plain[:, n:] @ lean.T).reshape(-1, sites, k)
        contrasts = site_covariance(alone, information.own, xy, seen)
        contrasts -= shares @ (weights @ contrasts)
        contrasts -= (contrasts @ weights.T) @ shares.T
        covariance[:n, :n] += contrasts
    bias = None if estimate.dependence else estimate.margin_bias
    shared = np.zeros(total) if bias is None else loadings @ (regional @ bias)
    return NormalLaw(estimate.reported, covariance, regional, size, shared)


def dependence_law(estimate: Estimate) -> NormalLaw:
    """Of step 2, with the margins' error in it."""
    _require_blocks(estimate, len(estimate.eta))
    moves = _widened(estimate)[:, estimate.split :]
    centre = estimate.reported[estimate.split :]
    return NormalLaw(centre, moves.T @ moves, np.eye(len(centre)), np.ones(0), 0 * centre)


def dependence_given_margins(estimate: Estimate, margins: NormalLaw) -> tuple[NormalLaw, Floats]:
    """Step 2's law were β̂ the truth, and Γ: at any other β its centre moves by Γ(β − β̂).

    Γ is the regression of step 2's error on the margins' regional errors. Refitting step 2 at each
    β would miss that both come from the same storms.
    """
    _require_blocks(estimate, len(margins.regional) + len(estimate.eta))
    inner, outer = np.split(_widened(estimate), [estimate.split], axis=1)
    inner = inner @ margins.regional.T
    lengths = np.linalg.norm(inner, axis=0)
    slope = np.linalg.lstsq(inner / lengths, outer)[0] / lengths[:, None]
    rest = outer - inner @ slope
    return replace(dependence_law(estimate), covariance=rest.T @ rest), slope.T @ margins.regional
