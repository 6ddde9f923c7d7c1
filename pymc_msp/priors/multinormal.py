"""PyMC's MvNormal, with its density and gradient in one Op.

A Gaussian process over some dozens of sites is little arithmetic. As a plain graph it is dozens of
small calls, whose overhead would take most of a sampler's step.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.basic import MvNormalRV
from scipy.linalg import lapack

from ..likelihoods.fused import FusedLoglik


def root_and_inverse(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower Cholesky factor and its inverse; NaN unless the matrix is positive definite."""
    root, failed = lapack.dpotrf(covariance, lower=1)
    root = np.full_like(root, np.nan) if failed else root
    return root, lapack.dtrtri(root, lower=1)[0]


def _value_and_gradient(residual: np.ndarray, covariance: np.ndarray) -> tuple[Any, ...]:
    root, whiten = root_and_inverse(covariance)
    with np.errstate(all="ignore"):
        precision = whiten.T @ whiten
        pull = precision @ residual
        value = (
            -(residual @ pull + len(root) * np.log(2 * np.pi)) / 2 - np.log(root.diagonal()).sum()
        )
        return value, -pull, (np.outer(pull, pull) - precision) / 2


def _graph(residual: Any, covariance: Any) -> Any:
    return pm.MvNormal.logp(residual, pt.zeros_like(residual), covariance)


_LOG_DENSITY = FusedLoglik(_value_and_gradient, _graph)


def log_density(residual: Any, covariance: Any) -> Any:
    """The log-density of N(0, covariance) at one vector."""
    return _LOG_DENSITY(residual, covariance)[0]


class _FusedMvNormalRV(MvNormalRV):
    """A type of its own, since PyMC finds a density by the type of the random Op."""


class FusedMvNormal(pm.MvNormal):
    rv_op = _FusedMvNormalRV(method="cholesky")

    def logp(value: Any, mu: Any, cov: Any) -> Any:
        if (value - mu).ndim > 1 or cov.ndim > 2:
            return pm.MvNormal.logp(value, mu, cov)
        return log_density(value - mu, cov)
