"""What the joint check measures of a record, whether it is the real one or a simulated one."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..arrays import Flags, Floats, Integers
from ..errors import InputError
from ..families import Family
from ..models.dependence import DependenceModel
from ..parallel import run_tasks

_CELLS_PER_TASK = 200_000
# Pairs share storms, so more of them than this add time and almost no precision.
_MOST_SCORED, _MOST_IN_A_CLASS = 1000, 300
# Simulating a field takes time as the square of the sites. So only this many records are new, and
# the others deal their blocks out again. That narrows the band by about one part in so many.
_NEW_RECORDS = 50
# Records at other parameters: how many, and how far off in standard errors and on the scale of η.
_MOVED_RECORDS, _ERRORS_MOVED, _FURTHEST_MOVE = 40, 2.0, 1.0


class Measures(NamedTuple):
    joint: Floats  # (period, class): joint exceedances
    passed: Floats  # (period, block): sites past their levels
    madogram: Floats  # (class,)
    score: Floats  # of step 2


def _spaced(distance: Floats, most: int) -> Integers:
    """At most `most` of some pairs, at even steps from the nearest to the farthest."""
    return np.argsort(distance, kind="stable")[:: -(-len(distance) // most)]


@dataclass(frozen=True)
class Tally:
    """Each site's values enter by their ranks alone."""

    model: DependenceModel
    eta: Floats
    chosen: Integers
    seen: Flags  # (block, chosen site)
    pairs: Integers  # (2, pair), among the chosen sites
    label: Integers
    sampled: Integers  # the pairs of the madogram
    periods: Floats

    @classmethod
    def of(
        cls,
        model: DependenceModel,
        eta: Floats,
        chosen: Integers,
        seen: Flags,
        pairs: Integers,
        distance: Floats,
        label: Integers,
        periods: Floats,
    ) -> "Tally":
        lengths = np.hypot(*model.lags[:, :2].T)
        model = replace(model, pairs=model.pairs[np.sort(_spaced(lengths, _MOST_SCORED))])
        classes = (np.flatnonzero(label == k) for k in range(label.max() + 1))
        sampled = np.concatenate([at[_spaced(distance[at], _MOST_IN_A_CLASS)] for at in classes])
        return cls(model, eta, chosen, seen, pairs, label, sampled, periods)

    def __call__(self, x: Floats) -> Measures:
        ranks = rankdata(np.where(self.seen, x, np.inf), axis=0)
        uniform = np.where(self.seen, ranks / (self.seen.sum(0) + 1), np.nan)
        passed = (uniform > 1 - 1 / self.periods[:, None, None] + 1e-12).astype(np.float32)
        cells = self.pairs[0] * len(self.chosen) + self.pairs[1]
        joint = [np.bincount(self.label, (one.T @ one).take(cells)) for one in passed]
        (i, j), label = self.pairs[:, self.sampled], self.label[self.sampled]
        gaps = np.abs(uniform[:, i] - uniform[:, j]) / 2
        sums, counts = (np.bincount(label, v) for v in (np.nansum(gaps, 0), (gaps >= 0).sum(0)))
        network = np.zeros(self.model.presence.shape)
        network[:, self.chosen] = -np.log(-np.log(np.nan_to_num(uniform, nan=0.5)))
        score = self.model.slopes(network, self.eta).scores.sum(0)
        return Measures(np.array(joint), passed.sum(2, dtype=float), sums / counts, score)

    def responses(self, influence: Floats, rng: np.random.Generator) -> list[Measures]:
        """How the measures move with the parameters, along each axis of their uncertainty."""
        if not influence.size or not np.isfinite(influence).all():
            return []
        _, errors, axes = np.linalg.svd(influence, full_matrices=False)
        records, found = max(_MOVED_RECORDS // (2 * len(errors)), 3), []
        for step in np.minimum(_ERRORS_MOVED * errors, _FURTHEST_MOVE)[:, None] * axes:
            # A step may leave the values that the family allows.
            with suppress(InputError):
                up, down = (self._mean_at(self.eta + s, records, rng) for s in (step, -step))
                found.append(Measures(*((a - b) / 2 for a, b in zip(up, down, strict=True))))
        return found

    def _mean_at(self, eta: Floats, n: int, rng: np.random.Generator) -> list[Floats]:
        field = self.model.family_at(eta).field(self.model.positions[self.chosen])
        records = field.simulate(n * len(self.seen), rng).reshape(n, *self.seen.shape)
        return [np.mean(part, axis=0) for part in zip(*map(self, records), strict=True)]

    def _dealt(self, fields: Floats, hands: Integers) -> list[Measures]:
        return [self(fields[hand]) for hand in hands]

    def simulated(
        self, family: Family, n: int, rng: np.random.Generator, n_jobs: int | None, shown: bool
    ) -> list[Measures]:
        """The measures of `n` records from the family."""
        blocks = len(self.seen)
        field = family.field(self.model.positions[self.chosen])
        fields = field.simulate(min(n, _NEW_RECORDS) * blocks, rng)
        deals = [rng.permutation(len(fields)) for _ in range(0, n, _NEW_RECORDS)]
        hands, step = np.reshape(deals, (-1, blocks))[:n], max(_CELLS_PER_TASK // self.seen.size, 1)
        tasks = [(fields, hands[start : start + step]) for start in range(0, n, step)]
        batches = run_tasks(self._dealt, tasks, "Joint exceedances", n_jobs, shown)
        return [record for batch in batches for record in batch]


def among(model: DependenceModel, chosen: Integers) -> DependenceModel:
    """The model with those of its pairs that join two chosen sites."""
    inside = np.isin(model.pairs.first, chosen) & np.isin(model.pairs.second, chosen)
    if not inside.any():
        raise InputError("None of the fit's pairs lies among these sites. Choose more of them.")
    return replace(model, pairs=model.pairs[inside])
