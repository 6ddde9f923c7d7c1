"""Exact simulation by extremal functions (Dombry, Engelke and Oesting 2016, Algorithm 2).

Site after site, the spectral functions that could set the maximum there are proposed, and kept
unless they exceed the field at an earlier site. Nearly all are refused by a close neighbour, so
a proposal is first drawn at those alone, one normal variate at a time, and completed only if it
survives. Fields are held as log Z for Hüsler–Reiss and as Z^(1/ν) for extremal-t.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from ..jit import inlined, kernel, thread_map

_MOST_SITES = 10_000
_SCREENING_SITES = 6
# Each chunk has its own random stream, so the fields do not depend on the number of threads.
_CELLS_PER_CHUNK = 2**15


@inlined
def _value(df: float, drift: float, noise: float, size: float, spread: float) -> float:
    return size + drift + noise if df == 0 else size * (drift + noise * spread)


@kernel
def _extremal_functions(
    rng: np.random.Generator,
    df: float,
    factor: np.ndarray,
    drift: np.ndarray,
    near: np.ndarray,
    basis: np.ndarray,
    loading: np.ndarray,
    settled: np.ndarray,
    out: np.ndarray,
) -> None:
    """Raise each row of `out` to a whole field, without exceeding it at its `settled` sites."""
    rank, sites = factor.shape
    early, normal, gauss = np.empty(near.shape[1]), np.empty(rank), np.empty(sites)
    for f in range(len(out)):
        for j in range(sites):
            if j in settled[f]:
                continue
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
                for i in settled[f]:
                    kept &= gauss[i] < out[f, i]
                if kept:
                    for i in range(j, sites):
                        out[f, i] = max(out[f, i], gauss[i])
                    break


def check_site_count(sites: int) -> None:
    if not 0 < sites <= _MOST_SITES:
        raise InputError(
            f"Exact simulation takes 1 to {_MOST_SITES:,} sites; got {sites:,}. "
            "Use a coarser grid or a smaller region."
        )


@dataclass(frozen=True)
class Simulator:
    """The kernel's tables for one process at distinct sites. `df` is 0 for Hüsler–Reiss."""

    df: float
    factor: Floats  # (rank, site)
    drift: Floats
    near: Integers
    basis: Floats
    loading: Floats

    @classmethod
    def of(cls, df: float, parameter: Floats, drift: Floats, factor: Floats) -> "Simulator":
        sites, width = len(parameter), min(_SCREENING_SITES, factor.shape[1])
        near = np.zeros((sites, width), np.int64)
        for j in range(1, sites):
            near[j, : min(j, width)] = np.argsort(parameter[j, :j])[:width]
        pull = 1.0 if df == 0 else np.take_along_axis(drift, near, 1)[..., None]
        q, r = np.linalg.qr((factor[near] - pull * factor[:, None]).transpose(0, 2, 1))
        basis, loading = (np.ascontiguousarray(a.transpose(0, 2, 1)) for a in (q, r))
        factor, drift = np.array(factor.T, order="C"), np.ascontiguousarray(drift)
        return cls(float(df), factor, drift, near, basis, loading)

    def complete(self, fields: Floats, settled: Integers, rng: np.random.Generator) -> None:
        """Add, in place, every storm that leaves `fields` as they are at their `settled` sites."""
        step = max(_CELLS_PER_CHUNK // fields.shape[1], 1)
        starts, settled = range(0, len(fields), step), np.array(settled, np.int64, order="C")

        def chunk(task: tuple[int, int]) -> None:
            rows, stream = slice(task[0], task[0] + step), np.random.default_rng(task[1])
            _extremal_functions(
                stream,
                self.df,
                self.factor,
                self.drift,
                self.near,
                self.basis,
                self.loading,
                settled[rows],
                fields[rows],
            )

        thread_map(chunk, list(zip(starts, rng.integers(2**63, size=len(starts)), strict=True)))
