"""Newton's method with a line search, run on many independent problems at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .information import Information


class Point(NamedTuple):
    """An objective at one place. `value` has one entry for each independent problem."""

    value: np.ndarray
    gradient: np.ndarray
    information: Information
    detail: Any = None


class Precision(NamedTuple):
    """A Newton step worth less than `gain` and shorter than `length` ends the search.

    On a plateau the gain is small but the step is not. With `leap`, that last step is taken
    unchecked, so that `Optimum.point` is from just before it.
    """

    gain: float
    length: float = 1e-3
    leap: bool = False
    iterations: int = 150
    halvings: int = 30


class Optimum(NamedTuple):
    """Where the search ended. `converged` has one entry for each problem."""

    x: np.ndarray
    point: Point
    converged: np.ndarray


def maximise(
    evaluate: Callable[[np.ndarray], Point],
    start: np.ndarray,
    stride: Callable[[np.ndarray], np.ndarray],
    precision: Precision,
    give_up: Callable[[np.ndarray], bool] = lambda x: False,
) -> Optimum:
    """Maximise problems that each own an equal, contiguous share of the parameters.

    `stride` measures each problem's step in units of the longest step to trust. A problem has
    converged when its information is positive definite and its step is within `precision`.
    """
    x, point = start, evaluate(start)
    problems = len(point.value)
    converged, stuck = np.zeros(problems, bool), ~np.isfinite(point.value)
    if not len(x):
        return Optimum(x, point, ~stuck)
    for _ in range(precision.iterations):
        step, definite = point.information.solve(point.gradient)
        gain, length = (step * point.gradient).reshape(problems, -1).sum(1), stride(step)
        converged = definite.reshape(problems, -1).all(1) & np.isfinite(point.value)
        converged &= (gain < precision.gain) & (length < precision.length)
        if precision.leap and converged.all():
            return Optimum(x + step, point, converged)
        stuck |= ~(gain > 0) & ~converged
        if (converged | stuck).all() or give_up(x):
            break
        share = np.where(converged | stuck, 0.0, 1 / np.maximum(length, 1))
        step = np.nan_to_num(step).reshape(problems, -1)
        rounding = 1e-13 * np.abs(point.value)
        for halving in range(precision.halvings + 1):
            moved = x + (step * share[:, None]).ravel()
            trial = evaluate(moved)
            with np.errstate(invalid="ignore"):
                worse = (share > 0) & ~(trial.value >= point.value + 1e-4 * share * gain - rounding)
            if not worse.any():
                break
            stuck |= worse & (halving == precision.halvings - 1)
            share = np.where(stuck, 0.0, np.where(worse, share / 2, share))
        x, point = moved, trial
    return Optimum(x, point, converged)
