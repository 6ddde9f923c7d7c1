"""The paper's M1: the pairwise log-likelihood of the maxima, in margins and dependence at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array, Value
from ..likelihoods.gev import (
    MU,
    MU_XI,
    SIGMA,
    SIGMA_SIGMA,
    SIGMA_XI,
    VALUE,
    XI,
    XI_XI,
    log_t_graph,
    log_t_jets,
)
from .dependence import DependenceModel
from .design import Design


class Joint(NamedTuple):
    """Each block's log-likelihood and scores in (β, η), and the Hessian of their sum."""

    value: np.ndarray
    scores: np.ndarray
    hessian: np.ndarray  # empty if not asked for


def maxima_expression(
    dependence: DependenceModel,
    maxima: np.ndarray,
    gev: tuple[Value, ...],
    free: Mapping[str, Value],
) -> Array:
    """The pairwise log-likelihood in the data's units: that of z, plus log |dz/dy|."""
    seen = np.nonzero(dependence.presence)
    mu, sigma, xi = (pt.broadcast_to(pt.as_tensor(v), maxima.shape)[seen] for v in gev)
    log_t, inside = log_t_graph(maxima[seen], mu, sigma, xi)
    stretch = (xi - 1) * log_t - pt.log(pt.switch(inside, sigma, 1.0))
    jacobian = (dependence.likelihood.partners[seen] * stretch).sum()
    x = pt.zeros(maxima.shape)[seen].set(-log_t)
    return pt.switch(inside.all(), dependence.expression(x, free) + jacobian, -np.inf)


@dataclass(frozen=True)
class JointModel:
    """Parameters are the flat marginal coefficients β, followed by η."""

    design: Design
    dependence: DependenceModel
    maxima: np.ndarray

    def evaluate(self, theta: np.ndarray, hessian: bool = True) -> Joint:
        design, dependence = self.design, self.dependence
        eta, size = theta[design.size :], len(theta)
        seen = dependence.presence > 0
        predictors, gev = design.linearised(theta)
        x_jets = np.where(seen[..., None], -log_t_jets(self.maxima, *gev), 0.0)
        x, sigma, xi = x_jets[..., VALUE].copy(), np.where(seen, gev[1], 1.0), gev[2]
        # What stands for the Hessian where there is none.
        unit = np.eye(size if hessian else 0)
        if not np.isfinite(x_jets).all():
            return Joint(np.full(len(x), -np.inf), np.zeros((len(x), size)), unit)
        slopes, partners = dependence.slopes(x, eta), dependence.likelihood.partners
        value = slopes.value + (partners * ((1 - xi) * x - np.log(sigma))).sum(1)

        # The chain rule through x, and the Jacobian's own terms in σ and ξ.
        jets = (slopes.by_x + partners * (1 - xi))[..., None] * x_jets
        jets[..., SIGMA] -= partners / sigma
        jets[..., SIGMA_SIGMA] += partners / sigma**2
        jets[..., XI] -= partners * x
        jets[..., MU_XI] -= partners * x_jets[..., MU]
        jets[..., SIGMA_XI] -= partners * x_jets[..., SIGMA]
        jets[..., XI_XI] -= 2 * partners * x_jets[..., XI]
        jets = design.link.pulled_back(jets, predictors, gev)
        scores = np.hstack([design.flatten(design.cell_gradients(jets)), slopes.scores])
        if not (hessian and np.isfinite(value.sum())):
            return Joint(value, scores, unit)

        dx = design.cell_gradients(design.link.pulled_back(x_jets, predictors, gev))
        by_site, own = np.ascontiguousarray(dx.transpose(1, 0, 2)), np.zeros(x.shape)
        half = np.zeros((size, size))
        for pairs, diagonal, mixed in dependence.curvatures_in_x(x, eta):
            own += diagonal
            left = (by_site[pairs.first] * mixed[..., None]).transpose(0, 2, 1)
            self._add(half, pairs.first, pairs.second, left @ by_site[pairs.second])
        within = (by_site * own.T[..., None]).transpose(0, 2, 1) @ by_site
        sites = np.arange(design.sites)
        self._add(half, sites, sites, (within + design.site_sums(jets)[2]) / 2)
        in_eta, across = dependence.curvature(x, eta)
        half[design.size :, design.size :] = in_eta.sum(0) / 2
        if len(eta):
            half[design.size :, : design.size] = design.through_x(across, dx)
        return Joint(value, scores, half + half.T)

    def _add(
        self, total: np.ndarray, rows: np.ndarray, cols: np.ndarray, terms: np.ndarray
    ) -> None:
        index = self.design.index
        at = index[rows][:, :, None] * len(total) + index[cols][:, None, :]
        np.add.at(total.reshape(-1), at.ravel(), terms.ravel())
