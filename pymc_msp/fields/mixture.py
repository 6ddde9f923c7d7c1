"""The larger of two weighted, independent processes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..arrays import Floats, Integers
from ..errors import ConvergenceError
from .laws import MOST_GIVEN_IN_A_MIXTURE, Part, check_given_count

_MOST_ROUNDS, _MOST_CELLS = 200, 5_000_000


@dataclass(frozen=True)
class MixtureField:
    parts: tuple[Part, Part]
    weights: tuple[float, float]

    @property
    def sites(self) -> int:
        return self.parts[0].sites

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        first, second = (part.simulate(n, rng) for part in self.parts)
        return np.maximum(self.weights[0] * first, self.weights[1] * second)

    def anchored(self, anchors: Integers, z: Floats, rng: np.random.Generator) -> Floats:
        """A part sets the anchor as often as its weight says, and the other stays below."""
        by_first, fields = rng.random(len(z)) < self.weights[0], []
        for part, weight, sets in zip(self.parts, self.weights, (by_first, ~by_first), strict=True):
            rate = weight / z + np.where(sets, 0.0, rng.standard_exponential(len(z)))
            fields.append(weight * part.anchored(anchors, 1 / rate, rng))
        return np.maximum(fields[0], fields[1])

    def conditional(self, sites: Integers, z: Floats, n: int, rng: np.random.Generator) -> Floats:
        """Propose which part sets each site, and keep the fields in which the other stays below."""
        check_given_count(len(sites), MOST_GIVEN_IN_A_MIXTURE)
        splits = (np.arange(2 ** len(sites))[:, None] >> np.arange(len(sites))) & 1
        shares = [
            [(self.parts[k], self.weights[k], split == k) for k in (0, 1)] for split in splits
        ]
        logs = [sum(p.log_density(sites[at], z[at] / w, rng) for p, w, at in s) for s in shares]
        kept, tried = np.zeros((0, self.sites)), 0
        for _ in range(_MOST_ROUNDS):
            wanted = int(1.3 * (n - len(kept)) * (tried + 3) / (len(kept) + 1)) + 10
            size = min(wanted, _MOST_CELLS // self.sites)
            batch = [kept]
            for share, count in zip(shares, rng.multinomial(size, softmax(logs)), strict=True):
                if count:
                    both = [
                        w * p.conditional(sites[at], z[at] / w, count, rng) for p, w, at in share
                    ]
                    fields = np.maximum(both[0], both[1])
                    batch.append(fields[(fields[:, sites] <= z * (1 + 1e-9)).all(1)])
            kept, tried = np.concatenate(batch), tried + size
            if len(kept) >= n:
                return kept[rng.permutation(len(kept))[:n]]
        raise ConvergenceError(
            f"Only {len(kept)} of {tried:,} proposed fields agreed with the given values, which "
            "are very unlikely under this mixture. Check them, or give fewer sites."
        )
