"""The posterior of `fit.sample`, with the adjusted likelihood replaced by its normal approximation.

Given the hyperparameters of the shared terms, everything else is normal, so the hyperparameters
are importance-sampled from their priors. The centre, the covariance and the hyperpriors are the
package's own.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import pdist, squareform

import pymc_msp as msp
from pymc_msp.estimation import calibration
from pymc_msp.posterior.model import evidence
from pymc_msp.priors.hierarchical import Evidence, spatial_correlation

SHARED = ("mu_soi", "xi_Intercept")
_PROPOSALS = 4000

Named = dict[str, np.ndarray]


def _proposals(term: Evidence, prior: str, rng: np.random.Generator) -> tuple[Named, np.ndarray]:
    """Hyperparameters from their priors, and the covariance that each gives the sites."""
    hyper = {"sd": np.abs(rng.normal(0, 2 * term.spread, (_PROPOSALS, 1, 1)))}
    correlation = own = np.eye(len(term.centre))
    if prior == "Spatial":
        apart = pdist(term.plane.project(term.sites))
        hyper["range"] = rng.lognormal(np.log(np.median(apart) / 2), 1, hyper["sd"].shape)
        hyper["nugget"] = rng.beta(1, 2, hyper["sd"].shape)
        between = spatial_correlation(np, squareform(apart), "exponential", hyper)
        correlation = np.where(own, 1, between)
    return hyper, hyper["sd"] ** 2 * np.outer(term.size, term.size) * correlation


def shared_draws(
    terms: dict[str, Evidence], covariance: np.ndarray, prior: str, n: int, rng: np.random.Generator
) -> Named:
    """Draws of site terms and their hyperparameters, named as by `fit.sample`.

    `covariance` is that of the terms' estimates, stacked one after the other.
    """
    parts = dict(zip(terms, np.split(np.arange(len(covariance)), len(terms)), strict=True))
    hypers, local = {}, np.zeros((_PROPOSALS, *covariance.shape))
    for name, at in parts.items():
        hypers[name], local[:, at[:, None], at] = _proposals(terms[name], prior, rng)
    # The mean and the tilt are normal too, and join the site terms as more unknowns.
    columns = block_diag(
        *(np.column_stack([10 * t.spread + 0 * t.pattern, t.pattern]) for t in terms.values())
    )
    gap = np.concatenate([term.centre - term.centre.mean() for term in terms.values()])
    total = local + (columns @ columns.T + covariance)
    log_weight = -(np.linalg.slogdet(total)[1] + np.linalg.solve(total, gap) @ gap) / 2
    weight = np.exp(log_weight - log_weight.max())
    picked = rng.choice(_PROPOSALS, n, p=weight / weight.sum())

    # Draws from the prior, each moved by how far its own simulated estimate is from the real one.
    common, own = rng.standard_normal((n, columns.shape[1])), rng.standard_normal((n, len(gap)))
    noise = rng.multivariate_normal(0 * gap, covariance, n, method="cholesky")
    for g in np.unique(picked):
        rows = picked == g
        own[rows] = own[rows] @ np.linalg.cholesky(local[g]).T
        miss = gap - common[rows] @ columns.T - own[rows] - noise[rows]
        pull = np.linalg.solve(total[g], miss.T).T
        common[rows] += pull @ columns
        own[rows] += pull @ local[g]

    draws = {}
    for k, (name, term) in enumerate(terms.items()):
        mean = term.centre.mean() + 10 * term.spread * common[:, 2 * k]
        tilt = np.outer(common[:, 2 * k + 1], term.pattern)
        draws[name] = mean[:, None] + tilt + own[:, parts[name]]
        draws |= {f"{name}_mean": mean, f"{name}_tilt": tilt}
        draws |= {f"{name}_{key}": values[picked, 0, 0] for key, values in hypers[name].items()}
    return draws


def gaussian_draws(
    fit: msp.Fit, adjust: str, prior: str | None, n: int, rng: np.random.Generator
) -> Named:
    """Draws by name, with "Pooled" or "Spatial" priors on the slope and ξ, or with flat ones."""
    estimate, positions = fit._estimate, fit._estimate.positions()
    adjusted = (estimate.first_step or estimate).adjustment(SHARED if prior else ())
    centre, covariance = adjusted.gaussian(adjust)
    theta = rng.multivariate_normal(centre, covariance, n, method="cholesky")
    if prior:
        plane, at = calibration.site_plane(estimate), np.hstack([positions[t] for t in SHARED])
        terms = {t: evidence(adjusted, adjust, positions[t], estimate, plane) for t in SHARED}
        within = covariance[np.ix_(at, at)]
        drawn = shared_draws(terms, within, prior, n, rng)
        shrunk = np.hstack([drawn[name] for name in SHARED])
        theta += (shrunk - theta[:, at]) @ np.linalg.solve(within, covariance[at])

    if estimate.first_step:
        slope, origin, rest = calibration.dependence_given_margins(estimate, adjusted)
        mean, variance = calibration.dependence_adjustment(estimate, rest).gaussian(adjust)
        eta = rng.multivariate_normal(mean, variance, n)
        if adjust != "none":
            eta += (theta - origin) @ slope.T
        theta = np.hstack([theta, eta])
    theta = estimate.natural(theta)
    return {name: theta[:, at] for name, at in positions.items()}
