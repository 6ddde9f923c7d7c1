"""The two-step estimator again, in plain NumPy and SciPy. It needs no data from outside."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pymc_msp as msp


def margin_terms(beta, daily, soi):
    """Each block's term of (4.1) at one site."""
    mu, sigma, xi = (beta[0] + beta[1] * soi)[:, None], np.exp(beta[2]), beta[3]
    threshold = np.nanquantile(daily, 0.98)

    def rate(y):
        return np.maximum(1 + xi * (y - mu) / sigma, 1e-12) ** (-1 / xi)

    points = np.where(daily > threshold, (1 + xi) * np.log(rate(daily)) - np.log(sigma), 0)
    return points.sum(1) - rate(threshold)[:, 0]


def pair_terms(betas, log_range, maxima, soi, xy):
    """Each block's term of (4.2), for the geometric Gaussian family with variance 9."""
    mu = betas[:, 0] + betas[:, 1] * soi[:, None]
    z = -1 / stats.genextreme.logcdf(maxima, -betas[:, 3], mu, np.exp(betas[:, 2]))
    i, j = np.triu_indices(len(xy), 1)
    a = np.sqrt(18 * (1 - np.exp(-np.linalg.norm(xy[i] - xy[j], axis=1) / np.exp(log_range))))
    z1, z2 = z[:, i], z[:, j]
    w = a / 2 + np.log(z2 / z1) / a
    first, second = stats.norm.cdf(w), stats.norm.cdf(a - w)
    density = (first * second + z2 * stats.norm.pdf(w) / a) / (z1 * z2) ** 2
    return (np.log(density) - first / z1 - second / z2).sum(1)


def jacobian(function, at, step=1e-4):
    return np.stack(
        [(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))], -1
    )


def test_estimates_and_stacked_errors_match_the_twin(demo_blocks):
    blocks = demo_blocks.isel(site=[0, 1, 4])
    daily, maxima, soi = (blocks[name].values for name in ("daily", "maxima", "soi"))
    xy = np.column_stack([blocks["x"], blocks["y"]])

    def best(terms, start):
        options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 5000}
        return optimize.minimize(
            lambda t: -terms(t).sum(), start, method="Nelder-Mead", options=options
        ).x

    sites = [lambda b, s=s: margin_terms(b, daily[:, s], soi) for s in range(3)]
    betas = np.array([best(terms, [40, -1, 2.5, 0.1]) for terms in sites])
    eta = best(lambda e: pair_terms(betas, e[0], maxima, soi, xy), [5.0])

    def scores(theta):
        betas = theta[:-1].reshape(3, 4)
        second = jacobian(lambda e: pair_terms(betas, e[0], maxima, soi, xy), theta[-1:])
        return np.hstack([*map(jacobian, sites, betas), second])

    theta = np.append(betas, eta)
    influence = np.linalg.solve(jacobian(lambda t: scores(t).sum(0), theta, 1e-3), scores(theta).T)
    errors = np.linalg.norm(influence, axis=1)

    margins = msp.fit_margins(blocks, mu="(1 + soi | site)")
    fit = msp.fit_dependence(margins, msp.GeometricGaussian(variance=9))
    names = ["mu_Intercept", "mu_soi", "log_sigma_Intercept", "xi_Intercept"]
    assert fit.params[names].to_array().T.values == pytest.approx(betas, abs=1e-4)
    assert fit.se[names].to_array().T.values.ravel() == pytest.approx(errors[:-1], rel=1e-3)
    assert np.log(fit.params["range"].item()) == pytest.approx(eta[0], abs=1e-4)
    assert (fit.se["range"] / fit.params["range"]).item() == pytest.approx(errors[-1], rel=1e-3)
    assert fit.loglik == pytest.approx(pair_terms(betas, eta[0], maxima, soi, xy).sum(), abs=1e-3)


def test_published_limits_of_the_extremal_coefficient():
    # Schlather (2002) gives 1 + 2^(-1/2) for uncorrelated sites, and Davison, Padoan and Ribatet
    # (2012) 2Φ(a/2) for the Hüsler–Reiss law.
    assert msp.Schlather(range=1).extremal_coefficient([1e3]) == pytest.approx(1.7071, abs=1e-4)
    far = msp.GeometricGaussian(range=1, variance=9).extremal_coefficient([1e3])
    assert far == pytest.approx(2 * stats.norm.cdf(3 / np.sqrt(2)))


def test_errors_match_the_published_information_of_the_gumbel_law():
    # Johnson, Kotz and Balakrishnan (1995, chapter 22): n·var/σ² is 1.1087 for μ and 0.6079 for σ.
    n = 4000
    values = stats.gumbel_r.ppf((np.arange(n) + 0.5) / n, 10, 2)
    fit = msp.fit_margins(msp.blocks_from_maxima(pd.Series(values)), xi="0")
    assert n * fit.se["mu_Intercept"].item() ** 2 / 4 == pytest.approx(1.1087, rel=0.01)
    assert n * fit.se["log_sigma_Intercept"].item() ** 2 == pytest.approx(0.6079, rel=0.01)
