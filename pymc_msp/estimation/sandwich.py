"""The Godambe covariance (section 4), kept as an influence matrix (block, parameter).

Row t is −A⁻¹ψₜ, so that the covariance A⁻¹BA⁻ᵀ is the matrix's own cross product. The
small-sample corrections multiply each row by (I − Lₜ)^(−power), where Lₜ is block t's share of
the information: its leverage.
"""

from dataclasses import replace

import numpy as np

from ..matrices import matrix_function, transposed
from ..models.design import Design
from ..models.joint import JointModel
from ..models.margins import MarginModel
from ..solvers.information import Information, information_of

#: Mancl and DeRouen (2001); Kauermann and Carroll (2001). The first is the jackknife, linearised.
CORRECTIONS = {"none": 0.0, "mancl-derouen": 1.0, "kauermann-carroll": 0.5, "jackknife": 1.0}
# An observed leverage can reach 1, where the correction is infinite (Fay and Graubard 2001).
_MOST_LEVERAGE = 0.75


def _unlevered(
    total: np.ndarray, share: np.ndarray, scores: np.ndarray, power: float
) -> np.ndarray:
    """Scores s̃ with H⁻¹s̃ = (I − H⁻¹Hₜ)^(−power)·H⁻¹s."""
    if not (power and scores.shape[-1]):
        return scores
    root = np.linalg.cholesky(total)
    whiten = np.linalg.inv(root)
    leverage = whiten @ share @ transposed(whiten)
    boost = matrix_function(leverage, lambda v: (1 - np.minimum(v, _MOST_LEVERAGE)) ** -power)
    return (root @ (boost @ (whiten @ scores[..., None])))[..., 0]


def margin_scores(
    model: MarginModel, beta: np.ndarray, jets: np.ndarray, power: float = 0.0
) -> np.ndarray:
    """Step 1's block scores, corrected for leverage.

    Site terms are corrected site by site, and regional terms after profiling those out.
    """
    design, seen = model.design, model.design.by_block(model.data.exposure)[..., None]
    gradient = design.cell_gradients(jets)
    # Each cell bears its share of the penalty, so that the scores sum to zero.
    penalty = 0.0 if model.penalty is None else seen / seen.sum() * model.penalty
    gradient -= penalty * beta[design.index]
    if not power:
        return design.flatten(gradient)
    k, shares = design.per_site, -design.cell_hessians(jets)
    np.einsum("bskk->bsk", shares)[...] += penalty
    total = shares.sum(0)
    lean = np.linalg.solve(total[:, :k, :k], total[:, :k, k:])
    identity = np.broadcast_to(np.eye(lean.shape[2]), (len(lean), *lean.shape[2:] * 2))
    profile = np.concatenate([-lean, identity], axis=1)
    own = _unlevered(total[:, :k, :k], shares[..., :k, :k], gradient[..., :k], power)
    profiled = (transposed(profile) @ shares @ profile).sum(1)
    shared = np.einsum("bsk,skr->br", gradient, profile)
    shared = _unlevered(profiled.sum(0), profiled, shared, power)
    return np.hstack([own.reshape(len(own), -1), shared + np.einsum("bsk,skr->br", own, lean)])


def margin_influence(
    model: MarginModel, beta: np.ndarray, jets: np.ndarray, power: float = 0.0
) -> np.ndarray:
    """Step 1's influence.

    A penalty P trades variance for bias. So the regional scores are widened from the information
    H to H + P, as in a Bayesian reading of the smooth, whose bands cover on average along the
    curve (Nychka 1988).
    """
    design, information = model.design, information_of(model, beta, jets)
    influence = information.solve(margin_scores(model, beta, jets, power))[0]
    if model.penalty is None or not np.isfinite(influence).all():
        return influence
    own, root = design.sites * design.per_site, np.linalg.cholesky(information.profiled())
    whiten = np.linalg.inv(root)
    share = whiten @ np.diag(model.penalty[design.per_site :]) @ whiten.T
    widen = matrix_function(share, lambda v: np.maximum(1 - v, 1e-12) ** -0.5 - 1)
    extra = np.zeros_like(influence)
    extra[:, own:] = influence[:, own:] @ root @ widen @ root.T
    return influence + information.solve(extra)[0]


def carried_scores(
    design: Design, across: np.ndarray, dx: np.ndarray, influence: np.ndarray, power: float = 0.0
) -> np.ndarray:
    """What each block does to step 2's score by moving the margins: ∂ψ₂/∂β times its influence.

    `across` is ∂²ℓ₂/∂η∂x and `dx` is ∂x/∂(local coefficients).
    """
    if not len(across):
        return np.zeros((len(dx), 0))
    carried = influence @ design.through_x(across, dx).T
    if power:
        carried -= power * np.einsum(
            "qbs,bs->bq", across, (dx * influence[:, design.index]).sum(-1)
        )
    return carried


def dependence_influence(
    scores: np.ndarray, hessians: np.ndarray, power: float = 0.0
) -> np.ndarray:
    """Step 2's influence from its block scores, carried ones included, and block Hessians."""
    total = -hessians.sum(0)
    return np.linalg.solve(total, _unlevered(total, -hessians, scores, power).T).T


def joint_influence(model: JointModel, theta: np.ndarray, power: float) -> np.ndarray:
    """M1's influence, corrected for leverage."""
    _, scores, hessian = model.evaluate(theta)
    for b in range(len(scores) if power else 0):
        block = JointModel(
            model.design.of_blocks([b]),
            replace(model.dependence, presence=model.dependence.presence[[b]]),
            model.maxima[[b]],
        )
        scores[b] = _unlevered(-hessian, -block.evaluate(theta).hessian, scores[b], power)
    return Information.of_dense(hessian).solve(scores)[0]


def clic(loglik: float, scores: np.ndarray, influence: np.ndarray) -> float:
    """−2ℓ + 2 tr(H⁻¹J), where `influence` is H⁻¹ times the scores."""
    return float(-2 * loglik + 2 * (scores * influence).sum())
