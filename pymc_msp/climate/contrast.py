"""One event in two climates, on plain arrays. Values are maxima: minima come negated."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..likelihoods.marginal import Marginal
from ..likelihoods.pairwise import site_chance
from ..risk.extent import chance_of_at_least, tolerance_of
from ..risk.laws import Chance, JointLaw
from ..risk.roots import where_equal

# exp of anything smaller in size is a normal double.
_FAR = 700.0
# At a log rate of this size, a site passes its level always or never, in double precision.
_DECIDED = 40.0


class Contrast(NamedTuple):
    """`change` is in the units of the levels, and `share` is relative to the counterfactual's."""

    ratio: Floats
    change: Floats
    share: Floats
    factual: Floats  # the event's probability
    counterfactual: Floats


def _ceiling(climate: Marginal) -> Floats:
    return climate.from_log_frechet(np.inf)


def _limit_of_ratio(log_rates: Floats, room: Floats) -> Floats:
    """The ratio where both probabilities are zero, from pairs (factual, counterfactual).

    If the event is impossible in both, then as its level falls it first becomes possible in the
    climate with more `room` under its ceiling, and there the ratio is ∞ or 0.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        ratio = np.exp(log_rates[0] - log_rates[1])
    limit = np.select(
        [room[0] > room[1], room[0] < room[1], room[0] == room[1]], [np.inf, 0, 1], np.nan
    )
    return np.where(np.isneginf(log_rates).all(0), limit, ratio)


def at_each_site(level: Floats, factual: Marginal, counterfactual: Marginal) -> Contrast:
    """Beyond the factual support, the change is that of the support's end."""
    log_rates = -np.array([factual.log_frechet(level), counterfactual.log_frechet(level)])
    before = counterfactual.from_log_frechet(-log_rates[0])
    with np.errstate(all="ignore"):
        chances = site_chance(np.exp(log_rates))
        ratio = chances[0] / chances[1]
        change = factual.from_log_frechet(-log_rates[0]) - before
        share = _relative(change, before)
    if (lost := ~chances.any(0)).any():
        room = np.array([_ceiling(factual[lost]), _ceiling(counterfactual[lost])])
        ratio[lost] = _limit_of_ratio(log_rates[:, lost], room)
    return Contrast(ratio, change, share, chances[0], chances[1])


def _relative(change: Floats, before: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.isinf(before), -np.sign(before), change / np.abs(before))


def _kth_largest(values: Floats, k: int) -> Floats:
    return np.sort(values, axis=-1)[..., -k]


def _moves(
    needed: int,
    law: JointLaw,
    level: Floats,
    unit: Floats,
    climates: tuple[Marginal, Marginal],
    target: Floats,
) -> tuple[Floats, Floats]:
    """How far all levels move, in `unit`s, to be equally likely in the two climates.

    The factual ones stay, unless the event is impossible: then both stop where it ceases to be.
    The counterfactual move lies between the least and the greatest that the sites need alone.
    """
    factual, other = climates
    x = np.nan_to_num(factual.log_frechet(level), nan=np.nan, neginf=-_DECIDED, posinf=_DECIDED)
    alone = (other.from_log_frechet(x) - factual.from_log_frechet(x)) / unit

    def chance(move: Floats, rows: Integers) -> Floats:
        moved = level[rows] + move[:, None] * unit[rows]
        rates = other[rows].rate(moved)
        return chance_of_at_least(needed, law.rows(rows), rates).value

    tolerance = tolerance_of(needed, law, level.shape[1])
    move = where_equal(chance, target, alone.min(1), alone.max(1), tolerance)
    room = [_kth_largest((_ceiling(climate) - level) / unit, needed) for climate in climates]
    return np.minimum(room[0], 0), np.where(room[0] <= 0, room[1], move)


def at_several_sites(
    needed: int, law: JointLaw, level: Floats, factual: Marginal, counterfactual: Marginal
) -> tuple[Floats, Floats]:
    """A `Contrast` as (row, field), and Monte Carlo errors, of which only the ratio's is found.

    One sample of `law` serves both climates, so that most of its noise cancels in the ratio.
    """
    climates = factual, counterfactual
    log_rates = -np.array([climate.log_frechet(level) for climate in climates])
    now, then = (chance_of_at_least(needed, law, np.exp(r.clip(None, _FAR))) for r in log_rates)
    room = _kth_largest(np.array([_ceiling(climate) - level for climate in climates]), needed)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = now.value / then.value
        error = Chance(ratio, (now.parts - ratio[:, None] * then.parts) / then.value[:, None]).error
    limit = _limit_of_ratio(_kth_largest(log_rates, needed), room)
    ratio = np.where((now.value > 0) | (then.value > 0), ratio, limit)

    first, second = _moves(needed, law, level, np.ones_like(level), climates, now.value)
    change, share = first - second, _relative(first - second, level.mean(1) + second)
    if np.ptp(level, axis=1).any() and ((level > 0).all() or (level < 0).all()):
        # Unequal levels keep their proportions, where a common shift would not.
        first, second = _moves(needed, law, level, np.abs(level), climates, now.value)
        share = _relative(first - second, np.sign(level[:, 0]) + second)
    errors = np.zeros((len(level), len(Contrast._fields)))
    errors[:, 0] = np.where(np.isfinite(error), error, 0.0)
    return np.column_stack(Contrast(ratio, change, share, now.value, then.value)), errors
