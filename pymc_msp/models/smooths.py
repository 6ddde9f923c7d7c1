"""`s(x)` and `s(x, y)`: thin-plate splines of low rank (Wood 2017, section 5.5).

The basis is turned so that the roughness of a curve is the sum of squares of its numbered
coefficients. Those named `linear` carry no penalty.
"""

from typing import Any

import numpy as np
from formulaic import FactorValues
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ..arrays import Floats

_KNOTS = {1: 10, 2: 20}


def _radial(points: Floats, knots: Floats) -> Floats:
    distance = cdist(points, knots)
    return distance**3 if knots.shape[1] == 1 else xlogy(distance**2, distance)


def _spread_knots(distinct: Floats, count: int) -> Floats:
    """Each knot as far as can be from those before it."""
    chosen, gap = [0], np.full(len(distinct), np.inf)
    while len(chosen) < count:
        gap = np.minimum(gap, np.linalg.norm(distinct - distinct[chosen[-1]], axis=1))
        chosen.append(int(gap.argmax()))
    return distinct[chosen]


def _learn(points: Floats, k: int | None) -> dict[str, Floats]:
    distinct, dims = np.unique(points, axis=0), points.shape[1]
    count = min(_KNOTS[dims] if k is None else k, len(distinct) - 1)
    if count < dims + 2 or not distinct.std(0).all():
        raise ValueError(f"a smooth needs k, and distinct values, of {dims + 3} or more")
    centre, scale = distinct.mean(0), distinct.std(0)
    distinct = (distinct - centre) / scale
    knots = _spread_knots(distinct, count)
    wiggles = null_space(np.column_stack([np.ones(count), knots]).T)
    roughness, turn = np.linalg.eigh(wiggles.T @ _radial(knots, knots) @ wiggles)
    weights = wiggles @ turn / np.sqrt(roughness)
    # An eigenvector's sign is arbitrary, and a saved coefficient must keep its meaning.
    weights *= np.sign(np.sqrt(np.arange(1, count + 1)) @ weights)
    mean = (_radial(distinct, knots) @ weights).mean(0)
    return {"centre": centre, "scale": scale, "knots": knots, "weights": weights, "mean": mean}


def smooth(*variables: Floats, k: int | None = None, _state: dict[str, Any]) -> Any:
    """The columns of a smooth in one or two variables, with at most `k` knots."""
    if len(variables) not in _KNOTS or any(np.ndim(v) != 1 for v in variables):
        raise ValueError("s takes one or two variables, and k=")
    points = np.column_stack(variables).astype(float)
    if not _state:
        _state.update(_learn(points, k))
    points = (points - _state["centre"]) / _state["scale"]
    curves = _radial(points, _state["knots"]) @ _state["weights"] - _state["mean"]
    columns: dict[Any, Floats] = {f"linear{j}": line for j, line in enumerate(points.T, 1)}
    columns |= dict(enumerate(curves.T, 1))
    return FactorValues(columns, kind="numerical", spans_intercept=False)
