"""The posterior of `fit.sample`, with the adjusted likelihood replaced by its normal approximation.

Given the spreads of the two pooled terms, everything else is normal, so the spreads are
integrated on a grid. The centre, the covariance and the hyperpriors are the package's own.
"""

import numpy as np
from scipy.linalg import block_diag

import pymc_msp as msp
from pymc_msp.inference import calibration
from pymc_msp.inference.posterior import evidence
from pymc_msp.inference.priors import Evidence

POOLED = ("mu_soi", "xi_Intercept")
_GRID = (np.arange(20) + 0.5) / 20


def _pooled_draws(
    data: list[Evidence], covariance: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the pooled terms, stacked one after the other."""
    centre, sites = np.concatenate([term.centre for term in data]), len(data[0].centre)
    prior_mean = np.repeat([term.centre.mean() for term in data], sites)
    spreads = [term.spread for term in data]
    grid = 1.8 * np.stack(np.meshgrid(_GRID, _GRID), -1).reshape(-1, 2) * spreads
    common = block_diag(*((10 * t.spread) ** 2 + np.outer(t.pattern, t.pattern) for t in data))
    sizes = np.concatenate([term.size for term in data])
    priors = common + np.repeat(grid**2, sites, axis=1)[:, None] * np.diag(sizes**2)
    totals = priors + covariance
    gap = centre - prior_mean
    log_weight = -np.linalg.slogdet(totals)[1] - np.linalg.solve(totals, gap) @ gap
    log_weight = (log_weight - ((grid / spreads / 2) ** 2).sum(1)) / 2
    weight = np.exp(log_weight - log_weight.max())
    counts, draws = rng.multinomial(n, weight / weight.sum()), []
    for g in np.flatnonzero(counts):
        gain = np.linalg.solve(totals[g], priors[g]).T
        root = np.linalg.cholesky(gain @ covariance)
        draws.append(prior_mean + gain @ gap + rng.standard_normal((counts[g], len(root))) @ root.T)
    return np.vstack(draws)


def gaussian_draws(
    fit: msp.Fit, adjust: str, pooled: bool, n: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draws by name, with `Pooled` priors on the slope and ξ or with flat ones."""
    estimate, positions = fit._estimate, fit._estimate.positions()
    adjusted = calibration.margin_adjustment(estimate.first_step, POOLED if pooled else ())
    centre, covariance = adjusted.gaussian(adjust)
    beta = rng.multivariate_normal(centre, covariance, n, method="cholesky")
    if pooled:
        parts = [positions[name] for name in POOLED]
        data, at = [evidence(adjusted, adjust, at, estimate) for at in parts], np.concatenate(parts)
        shrunk = _pooled_draws(data, covariance[at][:, at], n, rng)
        beta += (shrunk - beta[:, at]) @ np.linalg.solve(covariance[at][:, at], covariance[at])

    slope, origin, rest = calibration.dependence_given_margins(estimate, adjusted)
    mean, variance = calibration.dependence_adjustment(estimate, rest).gaussian(adjust)
    eta = rng.multivariate_normal(mean, variance, n)
    if adjust != "none":
        eta += (beta - origin) @ slope.T
    theta = estimate.natural(np.hstack([beta, eta]))
    return {name: theta[:, at] for name, at in positions.items()}
