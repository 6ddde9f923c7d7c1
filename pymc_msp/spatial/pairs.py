"""The pairs of sites that step 2 sums over."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from ..errors import InputError, listing, warn
from ..guards import whole
from .distances import Plane, Sites
from .metrics import Metric, Positions, distances_between, lags_between

MAX_PAIRS = 10_000_000
# Ties, as on a grid, are all kept, so that the pairs do not depend on the order of sites.
_TIE = 1 + 1e-9


@dataclass(frozen=True)
class Pairs:
    """Site indices i < j and a weight for each pair."""

    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, index: Any) -> "Pairs":
        return Pairs(*(np.array(a[index]) for a in (self.first, self.second, self.weight)))

    def lags(self, positions: Positions) -> np.ndarray:
        """The vector from each pair's first site to its second."""
        return lags_between(positions[self.first], positions[self.second])

    def adjacency(self, sites: int) -> sparse.csr_array:
        """The symmetric (site, site) matrix of weights."""
        upper = sparse.csr_array((self.weight, (self.first, self.second)), shape=(sites, sites))
        return upper + upper.T


Weights: TypeAlias = Callable[[np.ndarray], Any] | xr.DataArray | pd.DataFrame | np.ndarray


def _refuse_beyond_limit(count: int, sites: int) -> None:
    if count > MAX_PAIRS:
        raise InputError(
            f"{sites:,} sites would make {count:,} pairs; the limit is {MAX_PAIRS:,}. Keep the "
            "near pairs only, with neighbours=20 or a smaller max_distance=."
        )


def _near_in_matrix(distance: np.ndarray, reach: np.ndarray, nearest: int | None) -> np.ndarray:
    if nearest is not None:
        reach = np.minimum(reach, np.partition(distance, nearest)[:, nearest])
    near = distance <= reach[:, None] * _TIE
    return np.argwhere(np.triu(near | near.T, 1))


def _near_in_plane(xy: np.ndarray, reach: np.ndarray, nearest: int | None) -> np.ndarray:
    n, tree = len(xy), KDTree(xy)
    if nearest is not None:
        _refuse_beyond_limit(n * nearest // 2, n)
        reach = np.minimum(reach, tree.query(xy, [nearest + 1])[0][:, 0])
    reach = reach * _TIE
    counts = tree.query_ball_point(xy, reach, return_length=True)
    _refuse_beyond_limit(int(counts.sum() - n) // 2, n)
    i, j = np.repeat(np.arange(n), counts), np.concatenate(tree.query_ball_point(xy, reach))
    keys = np.unique((np.minimum(i, j) * n + np.maximum(i, j))[i != j])
    return np.column_stack(np.divmod(keys, n))


def _near_pairs(
    sites: Sites, metric: Metric, max_distance: float | None, neighbours: int | None
) -> np.ndarray:
    n = sites.sizes["site"]
    if max_distance is not None and not (isinstance(max_distance, Real) and max_distance > 0):
        raise InputError(f"max_distance must be a positive number; got {max_distance!r}.")
    if neighbours is None and max_distance is None:
        _refuse_beyond_limit(n * (n - 1) // 2, n)
        return np.column_stack(np.triu_indices(n, 1))
    reach = np.full(n, np.inf if max_distance is None else float(max_distance))
    nearest = None if neighbours is None else min(whole("neighbours", neighbours), n - 1)
    if isinstance(metric, Plane):
        return _near_in_plane(metric.project(sites), reach, nearest)
    return _near_in_matrix(metric.between(sites, sites), reach, nearest)


def _pair_weights(
    weights: Weights, names: np.ndarray, index: np.ndarray, distance: np.ndarray
) -> np.ndarray:
    try:
        if callable(weights):
            values = np.broadcast_to(np.asarray(weights(distance), float), distance.shape)
        else:
            table = weights.to_pandas() if isinstance(weights, xr.DataArray) else weights
            matrix = np.asarray(
                table.loc[names, names] if isinstance(table, pd.DataFrame) else table, float
            )
            if matrix.shape != (len(names),) * 2 or not np.allclose(matrix, matrix.T):
                raise ValueError(f"got shape {matrix.shape}, or one that is not symmetric")
            values = matrix[index[:, 0], index[:, 1]]
    except (KeyError, ValueError) as error:
        raise InputError(
            "weights must be a function of distance, or a symmetric (site, site) matrix over "
            f"the {len(names)} sites of the fit: {error}."
        ) from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("Pair weights must be finite and not negative.")
    return values


def select_pairs(
    sites: Sites,
    metric: Metric,
    max_distance: float | None = None,
    neighbours: int | None = None,
    weights: Weights | None = None,
) -> Pairs:
    """All pairs, or the near ones, leaving out those at one place and those of weight zero."""
    positions, names = metric.located(sites, set()), sites["site"].values
    if len(names) < 2:
        raise InputError(f"Spatial dependence needs two sites or more; got {len(names)}.")
    index = _near_pairs(sites, metric, max_distance, neighbours)
    distance = distances_between(positions[index[:, 0]], positions[index[:, 1]])
    same = distance <= 1e-9 * distances_between(positions[:1], positions).max()
    if same.any():
        twins = listing(f"{names[i]} and {names[j]}" for i, j in index[same][:1000])
        warn(
            f"These pairs of sites share their coordinates and are left out of the pairwise "
            f"likelihood, which has no density at distance zero: {twins}."
        )
        index, distance = index[~same], distance[~same]
    weight = np.ones(len(index))
    if weights is not None:
        weight = _pair_weights(weights, names, index, distance)
    pairs = Pairs(index[:, 0].astype(np.int64), index[:, 1].astype(np.int64), weight)[weight > 0]
    if not len(pairs):
        raise InputError(
            "No pair of distinct sites is left. Check the coordinates, and raise max_distance "
            f"(in {metric.description}) or the weights."
        )
    return pairs
