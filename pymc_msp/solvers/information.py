"""Information matrices with one diagonal block for each site, bordered by shared parameters."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..matrices import transposed
from ..models.design import Design
from ..models.margins import MarginModel

# The smallest eigenvalue, at unit diagonal, that still counts as curvature.
_FLAT_BELOW = 1e-11


def _ascending_inverse(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses with each eigenvalue made positive, and which matrices needed no such change.

    Scaling to a unit diagonal first makes both independent of the parameters' units.
    """
    if not matrices.shape[-1]:
        return matrices, np.ones(matrices.shape[:-2], bool)
    matrices = np.where(np.isfinite(matrices), matrices, 0.0)
    diagonal = np.abs(np.diagonal(matrices, axis1=-2, axis2=-1))
    scale = np.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5
    outer = scale[..., :, None] * scale[..., None, :]
    with suppress(np.linalg.LinAlgError):
        pivots = np.diagonal(np.linalg.cholesky(matrices * outer), axis1=-2, axis2=-1)
        if pivots.min() ** 2 > _FLAT_BELOW:
            return np.linalg.inv(matrices * outer) * outer, np.ones(matrices.shape[:-2], bool)
    values, vectors = np.linalg.eigh(matrices * outer)
    inverse = vectors / np.maximum(np.abs(values), _FLAT_BELOW)[..., None, :] @ transposed(vectors)
    return inverse * outer, values[..., 0] > _FLAT_BELOW


@dataclass(frozen=True)
class Information:
    """Minus a Hessian, in the order of a flat vector. A dense one has only `shared`."""

    own: np.ndarray  # (site, k, k)
    border: np.ndarray  # (site, k, r)
    shared: np.ndarray  # (r, r)

    @classmethod
    def of_sites(cls, design: Design, hessian: np.ndarray) -> "Information":
        """From each site's Hessian in local coefficients."""
        local, k = -hessian, design.per_site
        return cls(local[:, :k, :k], local[:, :k, k:], local[:, k:, k:].sum(0))

    @classmethod
    def of_dense(cls, hessian: np.ndarray) -> "Information":
        return cls(np.zeros((1, 0, 0)), np.zeros((1, 0, len(hessian))), -hessian)

    def solve(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H⁻¹v for v on the last axis, and for each site whether H is positive definite.

        Where it is not, the result is still a direction of ascent.
        """
        sites, k, _ = self.border.shape
        own_inverse, definite = _ascending_inverse(self.own)
        rows = vectors.reshape(-1, vectors.shape[-1])
        own = rows[:, : sites * k].reshape(len(rows), sites, k).transpose(1, 2, 0)
        solved, lean = own_inverse @ own, own_inverse @ self.border
        schur = self.shared - (transposed(self.border) @ lean).sum(0) if k else self.shared
        shared_inverse, shared_definite = _ascending_inverse(schur)
        shared = shared_inverse @ (rows[:, sites * k :].T - (transposed(lean) @ own).sum(0))
        solved = (solved - lean @ shared).reshape(sites * k, len(rows))
        return np.vstack([solved, shared]).T.reshape(vectors.shape), definite & shared_definite

    def profiled(self) -> np.ndarray:
        """The information on the shared parameters, with the sites' own estimated too."""
        lean = _ascending_inverse(self.own)[0] @ self.border
        return self.shared - (transposed(self.border) @ lean).sum(0)

    def dense(self) -> np.ndarray:
        if not self.own.size:
            return self.shared
        sites, k, r = self.border.shape
        border = self.border.reshape(sites * k, r)
        return np.block([[linalg.block_diag(*self.own), border], [border.T, self.shared]])


def information_of(model: MarginModel, beta: np.ndarray, jets: np.ndarray) -> Information:
    """Step 1's information from each cell's jet, with any penalty."""
    return Information.of_sites(model.design, model.sums(beta, jets)[2])
