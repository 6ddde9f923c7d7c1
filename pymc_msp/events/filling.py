"""Values where none was recorded, drawn from a Gaussian copula given the nearest known ones."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from ..arrays import Floats

# Kriging gains next to nothing from further neighbours, and costs their number cubed.
_NEIGHBOURS = 8
#: Two sites with fewer spells in common say nothing of each other.
LEAST_OVERLAP = 20


def normal_scores(laplace: Floats) -> Floats:
    return -np.sign(laplace) * ndtri(np.exp(-np.abs(laplace)) / 2)


def laplace_scores(normal: Floats) -> Floats:
    return -np.sign(normal) * np.log(2 * ndtr(-np.abs(normal)))


def pairwise_correlation(scores: Floats) -> Floats:
    """Of the columns, each pair over the rows that both have; NaN where those are too few."""
    seen, z = np.isfinite(scores).astype(float), np.nan_to_num(scores)
    count, sums = seen.T @ seen, z.T @ seen
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = (z**2).T @ seen - sums**2 / count
        found = (z.T @ z - sums * sums.T / count) / np.sqrt(spread * spread.T)
    return np.where(count >= LEAST_OVERLAP, found, np.nan)


def completed(correlation: Floats) -> Floats:
    """A valid correlation matrix. Sites that never overlap are linked through a third."""
    found = np.nan_to_num(correlation)
    for site in np.flatnonzero(np.isnan(correlation).any(1)):
        unknown = np.isnan(correlation[site])
        known = np.nan_to_num(correlation[site])
        found[site, unknown] = (np.nan_to_num(correlation[unknown]) * known).max(1)
    np.fill_diagonal(found, 1.0)
    values, vectors = np.linalg.eigh(found)
    found = (vectors * np.maximum(values, 1e-3)) @ vectors.T
    scale = np.sqrt(np.diag(found))
    return found / np.outer(scale, scale)


def fill_scores(normal: Floats, correlation: Floats, rng: np.random.Generator) -> Floats:
    """Normal scores (spell, site) without NaN. Each site is drawn given those drawn before it."""
    out = normal.copy()
    for site in np.flatnonzero(np.isnan(normal).any(0)):
        rows = np.flatnonzero(np.isnan(out[:, site]))
        order = np.argsort(-correlation[site], kind="stable")
        order = order[order != site]
        lacking = np.isnan(out[np.ix_(rows, order)])
        near = order[np.argsort(lacking, axis=1, kind="stable")[:, :_NEIGHBOURS]]
        given = out[rows[:, None], near]
        known = np.isfinite(given)
        among = correlation[near[:, :, None], near[:, None]] * (known[:, :, None] & known[:, None])
        among[:, np.arange(near.shape[1]), np.arange(near.shape[1])] = 1 + 1e-6
        towards = correlation[site, near] * known
        weights = np.linalg.solve(among, towards[..., None])[..., 0]
        spread = np.sqrt(np.maximum(1 - (weights * towards).sum(1), 0))
        out[rows, site] = (weights * np.nan_to_num(given)).sum(1) + rng.normal(0, spread)
    return out


def fill_profiles(profiles: Floats, correlation: Floats) -> Floats:
    """Profiles (spell, event, site) whose gaps come from the most similar site that has none."""
    out = profiles.copy()
    for site in np.flatnonzero(np.isnan(profiles).any((0, 1))):
        spell, event = np.nonzero(np.isnan(profiles[..., site]))
        for other in np.argsort(-correlation[site], kind="stable"):
            out[spell, event, site] = found = profiles[spell, event, other]
            spell, event = spell[np.isnan(found)], event[np.isnan(found)]
            if not len(spell):
                break
    out = np.nan_to_num(out)
    # Every site has its peak in some event: the first, if nothing tells.
    out[:, 0] += ~out.any(1)
    return out / out.max(1, keepdims=True)


def extended(normal: Floats, correlation: Floats, rng: np.random.Generator) -> Floats:
    """Normal scores at the further places of `correlation`, given all those at its first ones."""
    known = normal.shape[1]
    factor = np.linalg.cholesky(correlation + 1e-8 * np.eye(len(correlation)))
    white = solve_triangular(factor[:known, :known], normal.T, lower=True).T
    noise = rng.standard_normal((len(normal), len(correlation) - known))
    return np.hstack([white, noise]) @ factor[known:].T
