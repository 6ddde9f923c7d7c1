"""What is asked of each cell: estimates from its coefficients, and intervals from its region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Protocol

import numpy as np

from ..arrays import Floats, Integers
from ..climate.contrast import at_each_site
from ..likelihoods.marginal import Marginal, log_frechet_of
from .kernel import Terms
from .model import Basis
from .region import Region, regions
from .sample import Reading

# An event this rare is as good as impossible. Past it a search follows the level of that rarity,
# as the chance itself falls to zero and shows no way back.
_RAREST, _STEEPNESS = 25.0, 1000.0
# At this log of a period, a bounded tail has all but reached its end.
_ENDLESS = 700.0


class Question(Protocol):
    """`given` is each cell's own argument, such as the level of its event."""

    fields: ClassVar[int]

    def answers(self, theta: Floats, given: Floats) -> Floats:
        """(field, ..., cell), from coefficients (..., cell, coefficient)."""

    def scores(self, theta: Floats, given: Floats, field: int) -> Floats:
        """A function that rises and falls with one field, but is finite and has a slope."""


def _rarity(law: Marginal, level: Floats) -> Floats:
    """−log of the chance of passing `level`, continued past the end of the tail."""
    rarest = law.from_log_frechet(_RAREST)
    past = (level - rarest) / (rarest - law.mu)
    return np.where(past > 0, _RAREST + _STEEPNESS * past, -np.log(law.survival(level)))


@dataclass(frozen=True)
class Laws:
    """The law that coefficients give. A chance of zero may stand behind them."""

    basis: Basis
    open_from: float | None
    sign: int

    def __call__(self, theta: Floats, columns: Floats) -> Marginal:
        zero = theta[..., -1] if theta.shape[-1] > len(columns) else None
        law = self.basis.law(theta, columns)
        return replace(law, open_from=self.open_from, zero=zero, negated=self.sign < 0)


@dataclass(frozen=True)
class ReturnLevel:
    """Given a period. `columns` holds one scenario."""

    law: Laws
    columns: Floats
    fields: ClassVar[int] = 1

    def answers(self, theta: Floats, given: Floats) -> Floats:
        return self.law.sign * self.law(theta, self.columns[0]).level(1 / given)[None] + 0.0

    def scores(self, theta: Floats, given: Floats, field: int) -> Floats:
        law, chance = self.law(theta, self.columns[0]), 1 / given
        if law.zero is not None:
            # Among the other blocks, where the level does not stop at zero.
            chance = np.clip((chance - law.negated * law.zero) / (1 - law.zero), 1e-9, 1 - 1e-9)
        return self.law.sign * replace(law, zero=None).level(chance)


class ReturnPeriod(ReturnLevel):
    """Given a level."""

    def answers(self, theta: Floats, given: Floats) -> Floats:
        return 1 / self.law(theta, self.columns[0]).survival(self.law.sign * given)[None]

    def scores(self, theta: Floats, given: Floats, field: int) -> Floats:
        return _rarity(replace(self.law(theta, self.columns[0]), zero=None), self.law.sign * given)


@dataclass(frozen=True)
class Coefficient:
    basis: Basis
    position: int
    fields: ClassVar[int] = 1

    def answers(self, theta: Floats, given: Floats) -> Floats:
        return self.scores(theta, given, 0)[None]

    def scores(self, theta: Floats, given: Floats, field: int) -> Floats:
        return self.basis.named(theta)[..., self.position]


#: The fields of `Attribution`. The ratio is last, as its search starts from the others' results.
ATTRIBUTED = (
    "event_level", "factual_period", "counterfactual_period", "intensity_change",
    "intensity_change_percent", "probability_ratio",
)  # fmt: skip


@dataclass(frozen=True)
class Attribution:
    """Given the event's level, or its factual period. `columns` holds both climates."""

    law: Laws
    by_period: bool
    columns: Floats
    fields: ClassVar[int] = len(ATTRIBUTED)

    @property
    def sign(self) -> int:
        return self.law.sign

    def _event(self, theta: Floats, given: Floats) -> tuple[Floats, Marginal, Marginal]:
        now, then = (self.law(theta, columns) for columns in self.columns)
        level = now.level(1 / given) if self.by_period else self.sign * given
        return np.broadcast_to(level, now.shape), now, then

    def answers(self, theta: Floats, given: Floats) -> Floats:
        level, now, then = self._event(theta, given)
        found = at_each_site(level, now, then)
        period = np.broadcast_to(given, level.shape) if self.by_period else 1 / found.factual
        changes = self.sign * found.change, 100 * self.sign * found.share
        return np.stack(
            [self.sign * level, period, 1 / found.counterfactual, *changes, found.ratio]
        )

    def scores(self, theta: Floats, given: Floats, field: int) -> Floats:
        level, now, then = self._event(theta, given)
        match ATTRIBUTED[field]:
            case "event_level":
                return self.sign * level
            case "factual_period":
                return np.zeros(level.shape) if self.by_period else _rarity(now, level)
            case "counterfactual_period":
                return _rarity(then, level)
            case "probability_ratio":
                return _rarity(then, level) - _rarity(now, level)
        x = log_frechet_of(1 / given) if self.by_period else now.log_frechet(level)
        after, before = (
            law.from_log_frechet(np.clip(x, -_ENDLESS, _ENDLESS)) for law in (now, then)
        )
        change = self.sign * (after - before)
        return change if ATTRIBUTED[field] == "intensity_change" else change / np.abs(before)


def _outermost(question: Question, region: Region, given: Floats) -> Floats:
    """The peak, then the coefficients at which each field is least and greatest."""

    def score(theta: Floats, cells: Integers, field: int, way: int) -> Floats:
        return way * question.scores(theta, given[cells], field)

    points, cells = [region.peak], np.arange(len(given))
    for field in range(question.fields):
        for way in (-1, 1):
            own, start = partial(score, field=field, way=way), None
            if field:
                known = np.array(points)
                start = known[np.nan_to_num(own(known, cells), nan=-np.inf).argmax(0), cells]
            points.append(region.highest(own, start))
    return np.array(points)


@dataclass(frozen=True)
class Inquiry:
    """Some questions for a batch of cells. With no `coverage`, the estimates alone."""

    questions: Sequence[Question]
    terms: Terms
    reading: Reading
    coverage: float | None

    @property
    def ends(self) -> int:
        return 1 if self.coverage is None else 3

    def __call__(
        self, values: Floats, theta: Floats, given: Floats, shape_error: Floats | None = None
    ) -> Floats:
        """Rows of (question, field, estimate / lower / upper). `given` is (cell, question)."""
        fields = self.questions[0].fields
        out = np.full((len(values), len(self.questions), fields, self.ends), np.nan)
        maxima, zero = self.reading.split(values)
        asked = np.isfinite(theta).all(1) & ~np.isnan(given).all(1)
        for kind, known in (zero == 0, theta), (zero > 0, np.column_stack([theta, zero])):
            if len(cells := np.flatnonzero(asked & kind)):
                error = None if shape_error is None else shape_error[cells, 0]
                found = self._answered(maxima[cells], known[cells], given[cells], error)
                out[cells] = found.transpose(3, 1, 2, 0)
        return np.where(np.isnan(given)[..., None, None], np.nan, out).reshape(len(out), -1)

    def _answered(
        self, maxima: Floats, theta: Floats, given: Floats, error: Floats | None
    ) -> Floats:
        asked = list(zip(self.questions, given.T, strict=True))
        estimate = np.array([question.answers(theta, own) for question, own in asked])
        if self.coverage is None:
            return estimate[None]
        lower, upper = estimate.copy(), estimate.copy()
        for region in regions(maxima, self.terms, theta, error, self.coverage):
            for k, (question, own) in enumerate(asked):
                found = question.answers(_outermost(question, region, own), own)
                # Every point is in the region, so each serves all fields. But an end is unknown
                # if its own search failed.
                fields = np.arange(question.fields)
                low = np.minimum(np.fmin.reduce(found, 1), found[fields, 1 + 2 * fields])
                high = np.maximum(np.fmax.reduce(found, 1), found[fields, 2 + 2 * fields])
                lower[k], upper[k] = np.minimum(lower[k], low), np.maximum(upper[k], high)
        return np.array([estimate, lower, upper])
