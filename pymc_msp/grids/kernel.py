"""The GEV likelihood of one cell's maxima, and Newton's method on it, cell after cell.

A cell's result depends on its own values alone, so it is the same in any chunk or thread.
Anything that stands behind a cell's coefficients is carried along untouched.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from ..arrays import Floats, Integers
from ..jit import kernel
from ..likelihoods import gev
from ..likelihoods.vector_math import exp

#: The predictors: μ, log σ, ξ, and the log of a factor on both μ and σ.
LOCATION, SCALE, SHAPE, SCALING = range(4)

# The longest step to trust in each predictor. μ is left to the line search.
_STRIDES = (math.inf, 1.0, 0.25, 0.25)
_ITERATIONS, _HALVINGS = 80, 14
# A step that promises less than this is the last, and squares the error that is left.
_AT_PEAK, _AT_EDGE = 1e-9, 2e-3
# The likelihood is unbounded below ξ = −1, and a short record's confidence region can reach
# there. A steep penalty below −0.9 closes the region, so that it has a furthest point.
LOWEST_SHAPE, _WALL = -0.9, 1000.0
# A search that jams against the end of the support is tried again, in more and smaller stages.
_STAGES = 1, 8, 40

# Python never calls these, and its wrappers would take a third of the time to compile.
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_inner = numba.njit(fastmath={"contract"}, **_OPTIONS)
# Sums may be taken in any one order, so that they vectorise.
_summing = numba.njit(fastmath={"contract", "reassoc"}, **_OPTIONS)


class Terms(NamedTuple):
    """The design that all cells share. Only the first `free` coefficients are estimated."""

    columns: Floats  # (coefficient, block), orthonormal within each predictor
    targets: Integers  # the predictor that each coefficient adds to
    constant: Floats  # the coefficients that come nearest to making each predictor 1
    free: int


class _Cell(NamedTuple):
    """One cell's valid blocks, and room to work in."""

    y: Floats
    columns: Floats
    targets: Integers
    predictors: Floats  # (predictor, block)
    first: Floats  # (predictor, block): the log density's derivatives in the predictors
    second: Floats  # (predictor, predictor, block)
    gradient: Floats
    information: Floats
    root: Floats  # the Cholesky factor of `information`, damped if it must be
    vectors: Floats


@_inner
def _room(terms: Terms) -> _Cell:
    k, n = terms.columns.shape
    free = terms.free
    return _Cell(
        np.empty(n), np.empty((k, n)), terms.targets, np.empty((4, n)), np.empty((4, n)),
        np.empty((4, 4, n)), np.empty(free), np.empty((free, free)), np.empty((free, free)),
        np.empty((3, k)),
    )  # fmt: skip


@_inner
def _gather(maxima: Floats, terms: Terms, cell: _Cell) -> int:
    n = 0
    for i in range(len(maxima)):
        if not math.isnan(maxima[i]):
            cell.y[n] = maxima[i]
            for k in range(len(terms.columns)):
                cell.columns[k, n] = terms.columns[k, i]
            n += 1
    return n


@_inner
def _predict(cell: _Cell, n: int, theta: Floats) -> None:
    predictors, columns = cell.predictors, cell.columns
    for target in range(4):
        for i in range(n):
            predictors[target, i] = 0.0
    for k in range(len(cell.targets)):
        target, coefficient = cell.targets[k], theta[k]
        for i in range(n):
            predictors[target, i] += coefficient * columns[k, i]


@_inner
def _densities(cell: _Cell, n: int, wall: float) -> float:
    """Σ log density = Σ[(1 + ξ) log t − t − log σ], with its derivatives block by block."""
    predictors, first, second, total = cell.predictors, cell.first, cell.second, 0.0
    for i in range(n):
        mu, log_sigma, xi = predictors[LOCATION, i], predictors[SCALE, i], predictors[SHAPE, i]
        scaling = predictors[SCALING, i]
        y = cell.y[i] * exp(-scaling) if scaling else cell.y[i]
        per_sigma = exp(-log_sigma)
        # At σ = 1, a derivative in σ is one in log σ.
        jet = gev.log_t_jet((y - mu) * per_sigma, 0.0, 1.0, xi)
        if not (xi > -1 and abs(jet[gev.VALUE]) < 300):
            return -math.inf
        t = exp(jet[gev.VALUE])
        w, past = 1 + xi - t, min(xi - LOWEST_SHAPE, 0.0)
        m, s, x = jet[gev.MU], jet[gev.SIGMA], jet[gev.XI]
        total += (1 + xi) * jet[gev.VALUE] - t - log_sigma - scaling - wall * past * past
        first[LOCATION, i] = w * m * per_sigma
        first[SCALE, i] = w * s - 1
        first[SHAPE, i] = w * x + jet[gev.VALUE] - 2 * wall * past
        second[LOCATION, LOCATION, i] = (w * jet[gev.MU_MU] - t * m * m) * per_sigma * per_sigma
        second[LOCATION, SCALE, i] = (w * jet[gev.MU_SIGMA] - t * m * s) * per_sigma
        second[LOCATION, SHAPE, i] = (w * jet[gev.MU_XI] - t * m * x + m) * per_sigma
        second[SCALE, SCALE, i] = w * (jet[gev.SIGMA_SIGMA] + s) - t * s * s
        second[SCALE, SHAPE, i] = w * jet[gev.SIGMA_XI] - t * s * x + s
        second[SHAPE, SHAPE, i] = w * jet[gev.XI_XI] - t * x * x + 2 * x - (2 * wall if past else 0)
    return total


@_inner
def _through_scaling(cell: _Cell, n: int) -> None:
    """A derivative in the scaling is μ ∂/∂μ + ∂/∂log σ."""
    first, second = cell.first, cell.second
    for i in range(n):
        mu, across = cell.predictors[LOCATION, i], second[LOCATION, SCALE, i]
        with_mu = first[LOCATION, i] + mu * second[LOCATION, LOCATION, i] + across
        with_sigma = mu * across + second[SCALE, SCALE, i]
        first[SCALING, i] = mu * first[LOCATION, i] + first[SCALE, i]
        second[LOCATION, SCALING, i], second[SCALE, SCALING, i] = with_mu, with_sigma
        second[SHAPE, SCALING, i] = mu * second[LOCATION, SHAPE, i] + second[SCALE, SHAPE, i]
        second[SCALING, SCALING, i] = mu * with_mu + with_sigma


@_summing
def _sum_up(cell: _Cell, n: int) -> None:
    columns, first, second = cell.columns, cell.first, cell.second
    for j in range(len(cell.gradient)):
        a, total = cell.targets[j], 0.0
        for i in range(n):
            total += first[a, i] * columns[j, i]
        cell.gradient[j] = total
        for k in range(j + 1):
            low, high, total = min(a, cell.targets[k]), max(a, cell.targets[k]), 0.0
            for i in range(n):
                total += second[low, high, i] * columns[j, i] * columns[k, i]
            cell.information[j, k] = -total


@_inner
def _evaluate(cell: _Cell, n: int, theta: Floats, wall: float) -> float:
    """The log-likelihood. Where it is finite, the cell gets its gradient and information."""
    _predict(cell, n, theta)
    value = _densities(cell, n, wall / n)
    if not math.isfinite(value):
        return -math.inf
    for target in cell.targets:
        if target == SCALING:
            _through_scaling(cell, n)
            break
    _sum_up(cell, n)
    return value


@_inner
def _copy(source: Floats, target: Floats) -> None:
    for k in range(min(len(source), len(target))):
        target[k] = source[k]


@_inner
def _cholesky(matrix: Floats, damping: float, root: Floats) -> bool:
    for j in range(len(matrix)):
        for k in range(j + 1):
            rest = matrix[j, k] + (damping * abs(matrix[j, j]) if j == k else 0.0)
            for i in range(k):
                rest -= root[j, i] * root[k, i]
            if j == k and not rest > 1e-11 * abs(matrix[j, j]):
                return False
            root[j, k] = math.sqrt(rest) if j == k else rest / root[k, k]
    return True


@_inner
def _factorise(cell: _Cell) -> float:
    """The least of Marquardt's dampings that makes the information positive definite."""
    damping = 0.0
    while not _cholesky(cell.information, damping, cell.root):
        damping = max(3 * damping, 0.01)
        if damping > 1e8:
            return math.inf
    return damping


@_inner
def _solve(root: Floats, vector: Floats, out: Floats) -> float:
    """Sets `out` to H⁻¹v, and returns v·H⁻¹v."""
    size, square = len(root), 0.0
    for j in range(size):
        rest = vector[j]
        for k in range(j):
            rest -= root[j, k] * out[k]
        out[j] = rest / root[j, j]
        square += out[j] * out[j]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            out[j] -= root[k, j] * out[k]
        out[j] /= root[j, j]
    return square


@_inner
def _climb(cell: _Cell, n: int, theta: Floats, direction: Floats, floor: float) -> float:
    """Move `theta` to the peak or, given a `floor`, as far in `direction` as stays above it.

    Each step goes to that place on the quadratic model of the log-likelihood (Venzon and
    Moolgavkar 1988). Returns the log-likelihood there, or NaN if the search fails.
    """
    to_edge, free = not math.isnan(floor), len(cell.gradient)
    wall, enough = (_WALL, _AT_EDGE) if to_edge else (0.0, _AT_PEAK)
    step, along, trial = cell.vectors[0], cell.vectors[1], cell.vectors[2]
    _copy(theta, trial)
    value = _evaluate(cell, n, theta, wall)
    for _ in range(_ITERATIONS if math.isfinite(value) else 0):
        damping = _factorise(cell)
        if math.isinf(damping):
            break
        gain, pulled, length = _solve(cell.root, cell.gradient, step), 0.0, 1.0
        if to_edge:
            spread = _solve(cell.root, direction, along)
            pull, gain = math.sqrt(max(2 * (value - floor) + gain, 0.0) / spread), 0.0
            for k in range(free):
                step[k] += pull * along[k]
                pulled += step[k] * pull * direction[k]
                gain += step[k] * (cell.gradient[k] + pull * direction[k])
        if gain < enough and (to_edge or not damping):
            for k in range(free):
                theta[k] += step[k]
            return floor if to_edge else value + gain / 2
        for k in range(free):
            length = max(length, abs(step[k]) / _STRIDES[cell.targets[k]])
        share, before = 1 / length, value
        for _ in range(_HALVINGS):
            for k in range(free):
                trial[k] = theta[k] + share * step[k]
            value = _evaluate(cell, n, trial, wall)
            if value + share * pulled >= before + 1e-4 * share * gain:
                break
            share /= 2
        else:
            break
        _copy(trial, theta)
    return math.nan


@_inner
def _start(cell: _Cell, n: int, constant: Floats, theta: Floats) -> None:
    """Least squares for μ and moments for σ, widened until every value is in the support."""
    y, mean, squares, reach = cell.y, 0.0, 0.0, 0.0
    for i in range(n):
        mean += y[i] / n
    for k in range(len(cell.gradient)):
        theta[k] = 0.0
        for i in range(n if cell.targets[k] == LOCATION else 0):
            theta[k] += (mean * constant[k] + (y[i] - mean) * cell.columns[k, i]) / n
    _predict(cell, n, theta)
    for i in range(n):
        squares += (y[i] - cell.predictors[LOCATION, i]) ** 2
    sigma = math.sqrt(6 * squares / n) / math.pi
    for i in range(n):
        past = y[i] - cell.predictors[LOCATION, i] + np.euler_gamma * sigma
        reach = max(reach, -cell.predictors[SHAPE, i] * past)
    for k in range(len(cell.gradient)):
        if cell.targets[k] == LOCATION:
            theta[k] -= np.euler_gamma * sigma * constant[k]
        elif cell.targets[k] == SCALE:
            theta[k] = math.log(max(sigma, 1.2 * reach)) * constant[k]


@kernel
def find_peaks(maxima: Floats, terms: Terms, theta: Floats) -> Floats:
    """Each cell's greatest log-likelihood, or NaN. Its free coefficients are written to `theta`."""
    cell, values = _room(terms), np.empty(len(maxima))
    for c in range(len(maxima)):
        n = _gather(maxima[c], terms, cell)
        _start(cell, n, terms.constant, theta[c])
        values[c] = _climb(cell, n, theta[c], terms.constant, math.nan)
    return values


@kernel
def describe_peaks(maxima: Floats, terms: Terms, theta: Floats) -> tuple[Floats, Floats]:
    """Each cell's log-likelihood at `theta`, and the inverse of its information."""
    cell, values = _room(terms), np.empty(len(maxima))
    covariance, unit = np.empty((len(maxima), terms.free, terms.free)), cell.vectors[0]
    for c in range(len(maxima)):
        values[c] = _evaluate(cell, _gather(maxima[c], terms, cell), theta[c], _WALL)
        known = math.isfinite(values[c]) and math.isfinite(_factorise(cell))
        for j in range(terms.free):
            for k in range(terms.free):
                unit[k] = 1.0 * (j == k) if known else math.nan
            _solve(cell.root, unit, covariance[c, j])
    return values, covariance


@kernel
def find_edges(
    maxima: Floats, terms: Terms, start: Floats, directions: Floats, tops: Floats, floors: Floats
) -> Floats:
    """Each cell's coefficients that lie furthest in its direction, of those above its floor.

    `tops` are the log-likelihoods at the peaks. A search that fails gives NaN.
    """
    cell, theta = _room(terms), np.empty(start.shape)
    for c in range(len(maxima)):
        n, value = _gather(maxima[c], terms, cell), math.nan
        for stages in _STAGES:
            _copy(start[c], theta[c])
            for stage in range(1, stages + 1):
                floor = tops[c] + (floors[c] - tops[c]) * (stage / stages) ** 2
                value = floor + _climb(cell, n, theta[c], directions[c], floor)
                if math.isnan(value):
                    break
            if not math.isnan(value):
                break
        for k in range(len(theta[c]) if math.isnan(value) else 0):
            theta[c, k] = math.nan
    return theta
