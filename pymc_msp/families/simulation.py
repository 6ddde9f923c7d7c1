"""Exact simulation by extremal functions (Dombry, Engelke and Oesting 2016, Algorithm 2).

Site after site, the spectral functions that could set the maximum there are proposed, and kept
unless they exceed the field at an earlier site. Nearly all are refused by a close neighbour, so
a proposal is first drawn at those alone, one normal variate at a time, and completed only if it
survives. Fields are held as log Z for Hüsler–Reiss and as Z^(1/ν) for extremal-t.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from ..errors import InputError
from ..likelihoods.jit import inlined, kernel, thread_map

_MOST_SITES = 10_000
_SCREENING_SITES = 6
# Each chunk has its own random stream, so the fields do not depend on the number of threads.
_CELLS_PER_CHUNK = 2**15


@inlined
def _value(df: float, drift: float, noise: float, size: float, spread: float) -> float:
    return size + drift + noise if df == 0 else size * (drift + noise * spread)


@kernel
def _extremal_functions(
    rng: Any,
    df: float,
    factor: np.ndarray,
    drift: np.ndarray,
    near: np.ndarray,
    basis: np.ndarray,
    loading: np.ndarray,
    n: int,
) -> np.ndarray:
    rank, sites = factor.shape
    out = np.full((n, sites), -np.inf if df == 0 else 0.0)
    early, normal, gauss = np.empty(near.shape[1]), np.empty(rank), np.empty(sites)
    for f in range(n):
        for j in range(sites):
            screened = min(j, near.shape[1])
            last_arrival = math.exp(-out[f, j]) if df == 0 else out[f, j] ** -df
            arrival = rng.standard_exponential()
            while arrival < last_arrival:
                size = -math.log(arrival) if df == 0 else arrival ** (-1 / df)
                arrival += rng.standard_exponential()
                spread = 1.0 if df == 0 else (2 * rng.standard_gamma((df + 1) / 2)) ** -0.5
                kept = True
                for m in range(screened):
                    early[m] = rng.standard_normal()
                    noise, i = 0.0, near[j, m]
                    for k in range(m + 1):
                        noise += loading[j, m, k] * early[k]
                    if _value(df, drift[j, i], noise, size, spread) >= out[f, i]:
                        kept = False
                        break
                if not kept:
                    continue

                # Fresh normals, with their components along the screened directions replaced.
                for k in range(rank):
                    normal[k] = rng.standard_normal()
                for m in range(screened):
                    change = early[m]
                    for k in range(rank):
                        change -= basis[j, m, k] * normal[k]
                    for k in range(rank):
                        normal[k] += change * basis[j, m, k]
                for i in range(sites):
                    gauss[i] = 0.0
                for k in range(rank):
                    weight = normal[k]
                    for i in range(sites):
                        gauss[i] += weight * factor[k, i]
                here = gauss[j]
                for i in range(sites):
                    noise = gauss[i] - here * (1.0 if df == 0 else drift[j, i])
                    gauss[i] = _value(df, drift[j, i], noise, size, spread)
                for i in range(j):
                    kept &= gauss[i] < out[f, i]
                if kept:
                    for i in range(j, sites):
                        out[f, i] = max(out[f, i], gauss[i])
                    break
    return out


def check_site_count(sites: int) -> None:
    if not 0 < sites <= _MOST_SITES:
        raise InputError(
            f"Exact simulation takes 1 to {_MOST_SITES:,} sites; got {sites:,}. "
            "Use a coarser grid or a smaller region."
        )


def _gaussian_factor(covariance: np.ndarray) -> np.ndarray:
    """F (site, rank) with FFᵀ the covariance, which may be singular, as Smith's always is."""
    lower, order, rank, _ = dpstrf(covariance, lower=1)
    factor = np.zeros((len(covariance), max(rank, 1)))
    factor[order - 1, :rank] = np.tril(lower)[:, :rank]
    return factor


@dataclass(frozen=True)
class Field:
    """A process at some sites: the (site, site) Hüsler–Reiss a, or with `df`, the 1 − ρ."""

    parameter: np.ndarray
    df: float | None

    def gaussian_part(self) -> tuple[np.ndarray, np.ndarray]:
        """The drift of a spectral function seen from each site, and the factor of its noise."""
        if self.df is None:
            drift = -(self.parameter**2) / 2
            return drift, _gaussian_factor(drift - drift[0] - drift[:, :1])
        return 1 - self.parameter, _gaussian_factor(1 - self.parameter)

    def simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Exact unit Fréchet fields (n, site)."""
        # Sites at one place share one simulated value.
        distinct, twin = np.unique((self.parameter == 0).argmax(1), return_inverse=True)
        return _simulate(Field(self.parameter[np.ix_(distinct, distinct)], self.df), twin, n, rng)

    def storms(self, rounds: int, rng: np.random.Generator) -> np.ndarray:
        """Spectral functions (round, anchor, site), each scaled to a mean of 1 over the sites.

        A round has one function from the law seen from each site in turn (Dombry, Engelke and
        Oesting 2016), so it is a stratified sample of the spectral measure.
        """
        sites = len(self.parameter)
        drift, factor = self.gaussian_part()
        gauss = rng.standard_normal((rounds * sites, factor.shape[1])) @ factor.T
        gauss = gauss.reshape(rounds, sites, sites)
        anchor = np.diagonal(gauss, axis1=1, axis2=2)[..., None]
        if self.df is None:
            storms = np.exp(drift + gauss - anchor)
        else:
            spread = rng.chisquare(self.df + 1, anchor.shape) ** -0.5
            storms = np.maximum(drift + (gauss - anchor * drift) * spread, 0) ** self.df
        return storms / storms.mean(-1, keepdims=True)


def _simulate(field: Field, twin: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    parameter, df, sites = field.parameter, field.df, len(field.parameter)
    drift, factor = field.gaussian_part()
    width = min(_SCREENING_SITES, factor.shape[1])
    near = np.zeros((sites, width), np.int64)
    for j in range(1, sites):
        near[j, : min(j, width)] = np.argsort(parameter[j, :j])[:width]
    pull = 1.0 if df is None else np.take_along_axis(drift, near, 1)[..., None]
    q, r = np.linalg.qr((factor[near] - pull * factor[:, None]).transpose(0, 2, 1))
    basis, loading = (np.ascontiguousarray(a.transpose(0, 2, 1)) for a in (q, r))
    tables = np.array(factor.T, order="C"), np.ascontiguousarray(drift), near, basis, loading

    out = np.empty((n, len(twin)))
    step = max(_CELLS_PER_CHUNK // sites, 1)
    starts = range(0, n, step)

    def chunk(task: tuple[int, int]) -> None:
        start, seed = task
        stream, count = np.random.default_rng(seed), min(step, n - start)
        fields = _extremal_functions(stream, float(df or 0), *tables, count)
        out[start : start + count] = (np.exp(fields) if df is None else fields**df)[:, twin]

    thread_map(chunk, list(zip(starts, rng.integers(2**63, size=len(starts)), strict=True)))
    return out
