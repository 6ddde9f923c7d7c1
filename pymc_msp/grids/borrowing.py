"""A shape borrowed from the cells around, with an error that allows for storms they share.

It comes from the mean L-skewness of the cells' maxima, as in regional frequency analysis (Hosking
and Wallis 1997). Every cell has one, even where its likelihood has no maximum, and it has little
bias, which no averaging would remove.
"""

import math
from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.special import exprel

from ..arrays import Floats, Integers
from .cells import over_cells
from .estimates import Estimator
from .model import Basis

_SHAPES = np.linspace(-0.9, 0.95, 371)
# The GEV's L-skewness, 2(3^ξ − 1)/(2^ξ − 1) − 3.
_SKEWS = 2 * math.log2(3) * exprel(_SHAPES * math.log(3)) / exprel(_SHAPES * math.log(2)) - 3
_COUNT, _SKEW, _BLOCKS = range(3)


def _skew(total: Floats, once: Floats, twice: Floats, n: Integers) -> Floats:
    """From the sums of x, i·x and i(i − 1)·x over n sorted values, counted from 0."""
    first, second = once / (n - 1), twice / ((n - 1) * (n - 2))
    return (6 * second - 6 * first + total) / (2 * first - total)


def _jackknifed_skews(residuals: Floats) -> Floats:
    """Rows of the count, the L-skewness less its bias, and each block's pseudo-value less that.

    A cell that has no skewness is all zeros.
    """
    order, i = residuals.argsort(1), np.arange(residuals.shape[1])
    n = np.isfinite(residuals).sum(1, keepdims=True)
    x = np.where(i < n, np.take_along_axis(residuals, order, 1), 0.0)
    terms = np.array([x, i * x, i * (i - 1) * x])
    sums = terms.sum(-1, keepdims=True)
    # Without one value, those above it come one rank earlier.
    earlier = np.array([0 * x, x, 2 * (i - 1) * x])
    rest = sums - terms - (earlier.sum(-1, keepdims=True) - earlier.cumsum(-1))
    pseudo = n * _skew(sums[0], sums[1], sums[2], n)
    pseudo = np.where(i < n, pseudo - (n - 1) * _skew(rest[0], rest[1], rest[2], n - 1), 0.0)
    mean, influence = pseudo.sum(1, keepdims=True) / n, np.empty_like(x)
    np.put_along_axis(influence, order, (i < n) * (pseudo - mean) * np.sqrt(n / (n - 1)), 1)
    return np.where(np.isfinite(mean), np.hstack([n, mean, influence]), 0.0)


def _own_skews(values: Floats, estimator: Estimator, basis: Basis) -> Floats:
    """A Gumbel fit takes out the covariates, since it has a maximum for any record."""
    theta = estimator(values, np.zeros((len(values), 1)))[:, None, 1:]
    law = basis.law(theta, basis.terms.columns.T)
    return _jackknifed_skews((estimator.reading.split(values)[0] - law.mu) / law.sigma)


def _pooled(own: Floats, reach: Mapping[int, tuple[int, str]]) -> Floats:
    """The shape and its standard error, from `_jackknifed_skews` along the first axis."""

    def around(field: Floats) -> Floats:
        for axis, (radius, mode) in reach.items():
            field = ndimage.correlate1d(field, np.ones(2 * radius + 1), axis - 1, mode=mode)
        return field

    count, skew = own[_COUNT], own[_SKEW]
    alone, together = np.zeros((2, *count.shape))
    for influence in own[_BLOCKS:]:
        # Cells are summed within a block before squaring, so a shared storm counts once.
        alone += influence**2
        together += around(influence) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = around(count)
        mean, variance = around(count * skew) / weight, together / weight**2
        seen = around(count * skew**2) / weight - mean**2
        by_chance = around(alone / np.maximum(count, 1)) / weight - variance
        # Where the cells differ by more than chance, this cell's shape may differ as much.
        error = np.sqrt(variance + np.maximum(seen - by_chance, 0))
    slope = np.interp(mean, _SKEWS, np.gradient(_SHAPES, _SKEWS))
    return np.stack([np.interp(mean, _SKEWS, _SHAPES), error * slope])


def borrowed_shape(
    maxima: xr.Variable,
    estimator: Estimator,
    basis: Basis,
    plane: Mapping[Hashable, bool],
    radius: int,
) -> tuple[xr.Variable, xr.Variable]:
    """The shape and its error, from the cells within `radius` rows and columns."""
    skews = partial(_own_skews, estimator=estimator, basis=basis)
    own = over_cells(skews, [maxima], _BLOCKS + len(maxima), "Shapes")
    depth, boundary = dict.fromkeys(range(own.ndim), 0), dict.fromkeys(range(own.ndim), "none")
    for dim, round_globe in plane.items():
        axis, farthest = own.get_axis_num(dim), own.sizes[dim] - 1
        depth[axis] = min(radius, farthest // 2 if round_globe else farthest)
        boundary[axis] = "periodic" if round_globe else "none"
    modes = {"periodic": "wrap", "none": "constant"}
    reach = {axis: (depth[axis], modes[boundary[axis]]) for axis in own.get_axis_num(plane)}
    if own.chunks:
        from dask.array import overlap

        padded = overlap.overlap(own.data, depth, boundary)
        chunks, meta = ((2,), *padded.chunks[1:]), np.empty((0,) * own.ndim)
        pooled = padded.map_blocks(partial(_pooled, reach=reach), chunks=chunks, meta=meta)
        found = overlap.trim_internal(pooled, depth, boundary)
    else:
        found = _pooled(own.values, reach)
    return xr.Variable(own.dims[1:], found[0]), xr.Variable(own.dims[1:], found[1])
