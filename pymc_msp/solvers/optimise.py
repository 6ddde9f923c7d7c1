"""The maxima of the three objectives, from starting values of their own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..families.parameters import Extent
from ..likelihoods.gev import JET_HESSIAN, VALUE
from ..models.dependence import DependenceModel
from ..models.design import Design
from ..models.joint import JointModel
from ..models.margins import MarginModel
from .information import Information
from .newton import Optimum, Point, Precision, maximise

# Pairwise sums are larger than step 1's, and so are their rounding errors and their gains.
_MARGINS, _PAIRWISE = Precision(1e-10), Precision(1e-7)
# A bootstrap replicate is wanted to about a hundredth of a standard error. It starts close to its
# maximum, so a long search means that it has none.
_MARGINS_ROUGH = Precision(1e-3, 0.02, leap=True, iterations=25, halvings=8)
_PAIRWISE_ROUGH = Precision(0.1, 0.01, leap=True, iterations=40, halvings=10)
_PAIRS_FOR_START = 400


def _gumbel_start(model: MarginModel) -> tuple[np.ndarray, np.ndarray]:
    """Each site's μ and σ at ξ = 0, where every value is in the support."""
    data = model.data
    level, count = np.nan_to_num(data.level), data.count
    seen = data.exposure > 0
    cells = np.maximum(seen.sum(0), 1)
    mean_level = level.sum(0) / cells
    excess = np.bincount(data.value_sites(), data.excesses(), len(cells))
    if data.largest == 1 or not excess.any():
        sigma = 0.78 * np.sqrt(np.where(seen, (level - mean_level) ** 2, 0).sum(0) / cells)
    else:
        sigma = excess / np.maximum(count.sum(0) - (seen.sum(0) if data.largest else 0), 1)
    sigma = np.where(sigma > 0, sigma, sigma.max() or data.values.std() or 1.0)
    # The μ at which the expected number of exceedances is the observed one.
    rate = data.exposure * np.exp(np.clip((mean_level - level) / sigma, -30, 30))
    ratio = np.maximum(count.sum(0), 0.5) / np.maximum(rate.sum(0), 1e-9)
    return mean_level + sigma * np.log(ratio), sigma


def margin_start(model: MarginModel) -> np.ndarray:
    """The best of some least-squares fits of the formulas to each site's Gumbel parameters."""
    design, link = model.design, model.design.link
    mu, sigma = _gumbel_start(model)
    squares = np.zeros((*model.data.shape, JET_HESSIAN.max() + 1))
    squares[..., np.diag(JET_HESSIAN)] = -1
    gram = Information.of_sites(design, design.site_sums(squares)[2])

    def projected(sigma: Floats) -> Floats:
        location, index = mu, 0 * mu
        if link.mu_link == "log":
            location = np.log(np.maximum(link.sign * mu, sigma / 10))
        if design.formulas.index_flood:
            location, index, sigma = index, location, sigma / np.exp(location)
        scale = np.log(sigma) if link.sigma_link == "log" else sigma
        wanted = np.column_stack([location, scale, 0 * mu, index])[:, design.targets]
        return gram.solve(design.flatten(design.columns.sum(0) * wanted))[0]

    def value(beta: Floats) -> float:
        return float(model.jets(beta)[..., VALUE].sum())

    if design.sitewise and np.isfinite(value(own := projected(sigma))):
        return own
    # A wide, even σ keeps sites that a regional μ fits badly from swamping the first steps.
    starts = [sigma, np.full_like(sigma, sigma.mean() + mu.std())]
    if link.shape:
        # A fixed ξ gives the support an end, which a wider σ moves past the data.
        starts += [sigma * 2.0**k for k in range(1, 7)]
    return max(map(projected, starts), key=value)


def _margin_stride(design: Design, start: Floats, problems: int) -> Callable[[Floats], Floats]:
    """Steps in units of 3σ for μ, a factor e for σ and 0.25 for the rest, at the largest cell."""
    mu, sigma = np.abs(design.gev(start)[:2])
    rest = [np.full_like(sigma, 0.25)] * (design.link.predictors - 2)
    units = np.stack([3 * sigma, sigma, *rest])
    if design.link.mu_link == "log":
        units[0] = 3 * sigma / np.maximum(mu, 3 * sigma)
    if design.link.sigma_link == "log":
        units[1] = 1

    def stride(step: np.ndarray) -> np.ndarray:
        sizes = np.abs(design.predictors(step)) / units
        return sizes.reshape(-1, design.sites).max(0).reshape(problems, -1).max(1)

    return stride


def solve_margins(
    model: MarginModel,
    start: np.ndarray,
    counts: np.ndarray | None = None,
    tilt: float | Floats = 0.0,
    stiffness: float | Floats = 0.0,
    exact: bool = False,
) -> Optimum:
    """Maximise step 1, with each block taken `counts` times.

    With d = β − start, Σ(tilt·d + stiffness·d²/2) is subtracted; only site terms may be stiff.
    Without regional terms each site is a problem of its own. `point.detail` is the cells' jets.
    """
    design = model.design
    problems = design.sites if design.sitewise else 1
    if counts is not None:
        model = replace(model, data=model.data.without_blocks(counts == 0))
    springs = (stiffness * np.ones(design.size))[design.index, None] * np.eye(len(design.names))

    def evaluate(beta: np.ndarray) -> Point:
        jets = model.jets(beta)
        value, gradient, hessian = model.sums(beta, jets, counts)
        moved = beta - start
        penalty = moved * (tilt + stiffness * moved / 2)
        return Point(
            value.reshape(problems, -1).sum(1) - penalty.reshape(problems, -1).sum(1),
            design.flatten(gradient) - tilt - stiffness * moved,
            Information.of_sites(design, hessian - springs),
            jets,
        )

    stride = _margin_stride(design, start, problems)
    with np.errstate(invalid="ignore", over="ignore"):
        rough = _MARGINS_ROUGH._replace(gain=1e-6) if exact else _MARGINS_ROUGH
        return maximise(evaluate, start, stride, _MARGINS if counts is None else rough)


def dependence_start(model: DependenceModel, x: np.ndarray) -> np.ndarray:
    """The best point of a coarse search, one parameter at a time, on a sample of the pairs."""
    lengths = np.hypot(*model.lags[:, :2].T)
    height = np.abs(model.lags[:, 2:]).mean() if model.lags.shape[1] > 2 else 1.0
    extent = Extent(float(np.median(lengths)), float(height) or 1.0)
    spaced = np.argsort(lengths)[:: -(-len(lengths) // _PAIRS_FOR_START)]
    sample = replace(model, pairs=model.pairs[spaced])
    grids = {name: kind.candidates(extent) for name, kind in model.kinds.items()}
    best = {name: grid[0] for name, grid in grids.items()}

    def value(free: dict[str, float]) -> float:
        with np.errstate(invalid="ignore"):
            total = sample.value(x, model.unconstrained(free)).sum()
        return total if np.isfinite(total) else -np.inf

    order = list(grids)
    if len(order) > 1:
        # The range is searched again, since the others move it most.
        order.append(order[0])
    for name in order:
        best = max((best | {name: candidate} for candidate in grids[name]), key=value)
    return model.unconstrained(best)


class Solution(NamedTuple):
    """A pairwise optimum. `model` has fixed the `held` parameters, which came to their bounds."""

    model: DependenceModel
    optimum: Optimum
    held: dict[str, float]


def _at_bounds(model: DependenceModel, start: np.ndarray, eta: np.ndarray) -> dict[str, float]:
    """The parameters that have come to a bound, and at their start those that then do nothing."""
    before, now = model.natural(start), model.natural(eta)
    held = {
        name: bound
        for name, kind in model.kinds.items()
        for bound in kind.attainable
        if np.abs(now[name] - bound) < 2e-3 * np.abs(before[name] - bound)
    }
    return held | {name: float(before[name]) for name in model.family.idle(held)}


def _on_a_plateau(evaluate: Callable[[Floats], Point], found: Optimum, split: int) -> bool:
    """Whether the objective stays level along a parameter from `split` on.

    There the differences that make the Hessian are rounding errors, which can pass for a peak.
    """
    top = found.point.value.sum()
    for k in range(split, len(found.x)):
        unit = np.eye(1, len(found.x), k)[0]
        curvature = 1 / found.point.information.solve(unit)[0][k]
        if curvature < 1e-6 * abs(top):
            sides = [evaluate(found.x + sign * unit).value.sum() for sign in (-1, 1)]
            if any(abs(side - top) < 1e-12 * abs(top) for side in sides):
                return True
    return False


def _solve_pairwise(
    model: DependenceModel,
    evaluate: Callable[[DependenceModel, Floats], Point],
    start: np.ndarray,
    stride: Callable[[Floats], Floats],
    replicate: bool,
    exact: bool = False,
) -> Solution:
    """Maximise `evaluate(model, θ)`, where θ ends with η."""
    split, precision = len(start) - len(model.kinds), _PAIRWISE_ROUGH if replicate else _PAIRWISE
    if replicate and exact:
        precision = precision._replace(gain=1e-2, length=3e-3)
    elif len(model.family.parts) > 1 and not replicate:
        # A mixture has other starts to try.
        precision = precision._replace(iterations=50, halvings=10)

    def give_up(theta: np.ndarray) -> bool:
        far = np.abs(theta - start)[split:].max(initial=0) > 14
        return bool(far or _at_bounds(model, start[split:], theta[split:]))

    def length(step: np.ndarray) -> np.ndarray:
        return np.maximum(stride(step[:split]), np.abs(step[split:]).max(initial=0))

    with np.errstate(invalid="ignore", over="ignore"):
        objective = partial(evaluate, model)
        found = maximise(objective, start, length, precision, give_up)
        if found.converged.all() and not replicate and _on_a_plateau(objective, found, split):
            found = found._replace(converged=~found.converged)
    values = {name: float(v) for name, v in model.natural(found.x[split:]).items()}
    held = {} if found.converged.all() else _at_bounds(model, start[split:], found.x[split:])
    tidied = values if replicate else model.family.canonical(values, set(model.kinds))
    if held or (found.converged.all() and not np.allclose([*tidied.values()], [*values.values()])):
        rest = model.fixing(held)
        eta = rest.unconstrained({name: tidied[name] for name in rest.kinds})
        again = _solve_pairwise(
            rest, evaluate, np.append(found.x[:split], eta), stride, replicate, exact
        )
        return again._replace(held=held | again.held)
    return Solution(model, found, {})


def solve_dependence(
    model: DependenceModel,
    x: np.ndarray,
    start: np.ndarray,
    replicate: bool = False,
    exact: bool = False,
) -> Solution:
    """Maximise step 2. `point.detail` is the block scores, block Hessians and ∂²/∂η∂x.

    A bootstrap `replicate` stops sooner, and leaves its angle and ratio next to the start's
    rather than in their usual ranges.
    """

    def evaluate(model: DependenceModel, eta: np.ndarray) -> Point:
        slopes = model.slopes(x, eta)
        hessians, across = model.curvature(x, eta)
        value = slopes.value.sum(keepdims=True) + 0 * hessians.sum()
        information = Information.of_dense(hessians.sum(0))
        return Point(value, slopes.scores.sum(0), information, (slopes.scores, hessians, across))

    return _solve_pairwise(model, evaluate, start, lambda step: np.zeros(1), replicate, exact)


def solve_joint(
    model: JointModel, start: np.ndarray, replicate: bool = False, exact: bool = False
) -> Solution:
    """Maximise M1. `point.detail` is the block scores."""
    design = model.design

    def evaluate(dependence: DependenceModel, theta: np.ndarray) -> Point:
        value, scores, hessian = replace(model, dependence=dependence).evaluate(theta)
        return Point(value.sum(keepdims=True), scores.sum(0), Information.of_dense(hessian), scores)

    stride = _margin_stride(design, start, 1)
    return _solve_pairwise(model.dependence, evaluate, start, stride, replicate, exact)
