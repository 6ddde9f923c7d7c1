"""Step 1's normal approximation, fitted again over the region where the posterior lies.

The first approximation is made at a pilot fit. Here each site's gradient is regressed on draws
from the posterior that it gives. The intercept and slope are the likelihood's mean gradient and
curvature over that posterior, which is the fixed point of a variational normal approximation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import ConvergenceError
from ..estimation.adjustment import Adjustment
from ..matrices import matrix_function, transposed
from ..models.design import Design
from ..solvers.information import Information
from .laplace import draws_at
from .normal import NormalModel
from .softened import Softened

_DRAWS = 150
# How far each round moves towards its own fit. Later rounds average out the draws' noise.
_STEPS = (0.8, 0.6, 0.5)
# A site's likelihood may curve the wrong way where the prior holds it.
_LEAST_CURVATURE, _MOST_CURVATURE = 0.2, 100.0


class _Regression(NamedTuple):
    """Each site's gradient against its local coefficients, over some draws."""

    middle: Floats  # the draws' mean, as a flat vector
    gradient: Floats  # its mean
    changes: Floats  # (site, draw, name)
    basis: Floats  # with `root`, the QR factors of the coefficients' changes
    root: Floats

    @classmethod
    def over(cls, likelihood: Softened, beta: Floats) -> "_Regression":
        values, gradients = map(np.array, zip(*map(likelihood.by_site, beta), strict=True))
        possible = np.isfinite(values).all(1) & np.isfinite(gradients).all((1, 2))
        if possible.mean() < 0.25:
            raise ConvergenceError(
                "The likelihood is too far from normal: most draws put some ξ below −1, or σ below "
                "zero. Pool the shape, or share it with xi='1'."
            )
        beta, gradients = beta[possible], gradients[possible]
        moves = (beta - beta.mean(0))[:, likelihood.design.index]
        basis, root = np.linalg.qr(moves.transpose(1, 0, 2))
        changes = (gradients - gradients.mean(0)).transpose(1, 0, 2)
        return cls(beta.mean(0), gradients.mean(0), changes, basis, root)

    def hessian(self) -> Floats:
        slope = np.linalg.solve(self.root, transposed(self.basis) @ self.changes)
        return (slope + transposed(slope)) / 2


def draws_needed(design: Design) -> int:
    return max(_DRAWS, 10 * len(design.names))


def misfit(likelihood: Softened, beta: Floats) -> Floats:
    """Each site's gradient's scatter about a linear fit, over that fit's own range.

    It is zero for a normal likelihood. The steepest 3% of draws count as less steep: they lie
    beyond the ends of a 95% interval.
    """
    found = _Regression.over(likelihood, beta)
    changes = found.changes @ transposed(found.root)
    lengths = np.linalg.norm(changes, axis=2, keepdims=True)
    changes *= np.minimum(np.quantile(lengths, 0.97, axis=1, keepdims=True) / lengths, 1)
    changes -= changes.mean(1, keepdims=True)
    explained = ((transposed(found.basis) @ changes) ** 2).sum((1, 2))
    return np.sqrt(np.maximum((changes**2).sum((1, 2)) / explained - 1, 0))


def refined(
    normal: NormalModel, adjusted: Adjustment, likelihood: Softened, rng: np.random.Generator
) -> NormalModel:
    """`normal`, brought nearer to the curvature-adjusted likelihood."""
    origin, root = normal.centre, np.linalg.cholesky(normal.covariance)
    # With θ = origin + root·u, the approximation is exp(force·u − uᵀ·curvature·u/2).
    force, curvature = np.zeros(len(root)), np.eye(len(root))
    mapping, anchor = adjusted.matrix @ root, adjusted.offset + adjusted.matrix @ origin
    regional = np.zeros((0, len(root))) if adjusted.means is None else adjusted.means @ root
    for step in _STEPS:
        normal = normal.located()
        theta = draws_at(normal, draws_needed(likelihood.design), rng)
        found = _Regression.over(likelihood, adjusted.offset + theta @ adjusted.matrix.T)
        information = Information.of_sites(likelihood.design, found.hessian()).dense()
        at_origin = likelihood.design.flatten(found.gradient) + information @ (
            found.middle - anchor
        )
        fitted = mapping.T @ information @ mapping + regional.T @ regional
        if not np.abs(fitted).max() < _MOST_CURVATURE:
            # Some draws went far outside a site's support. `misfit` will tell the user.
            break
        floored = matrix_function(fitted, lambda v: np.maximum(v, _LEAST_CURVATURE))
        middle = np.linalg.solve(root, theta.mean(0) - origin)
        force += step * (at_origin @ mapping + (floored - fitted) @ middle - force)
        curvature += step * (floored - curvature)
        spread = np.linalg.solve(curvature, root.T)
        normal = replace(normal, centre=origin + force @ spread, covariance=root @ spread)
    return normal
