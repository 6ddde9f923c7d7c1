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
from .information import Information

#: Mancl and DeRouen (2001); Kauermann and Carroll (2001).
CORRECTIONS = {"none": 0.0, "mancl-derouen": 1.0, "kauermann-carroll": 0.5}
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


def margin_scores(design: Design, jets: np.ndarray, power: float = 0.0) -> np.ndarray:
    """Step 1's block scores, corrected for leverage.

    Site terms are corrected site by site, and regional terms after profiling those out.
    """
    gradient = design.cell_gradients(jets)
    if not power:
        return design.flatten(gradient)
    k, shares = design.per_site, -design.cell_hessians(jets)
    total = shares.sum(0)
    lean = np.linalg.solve(total[:, :k, :k], total[:, :k, k:])
    identity = np.broadcast_to(np.eye(lean.shape[2]), (len(lean), *lean.shape[2:] * 2))
    profile = np.concatenate([-lean, identity], axis=1)
    own = _unlevered(total[:, :k, :k], shares[..., :k, :k], gradient[..., :k], power)
    profiled = (transposed(profile) @ shares @ profile).sum(1)
    shared = np.einsum("bsk,skr->br", gradient, profile)
    shared = _unlevered(profiled.sum(0), profiled, shared, power)
    return np.hstack([own.reshape(len(own), -1), shared + np.einsum("bsk,skr->br", own, lean)])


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
