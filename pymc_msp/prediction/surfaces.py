"""Gaussian random fields over many points, as sums of waves (random Fourier features)."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import constants, special
from scipy.stats import qmc

from ..arrays import Floats

_WAVES, _POOL, _POINTS_AT_ONCE = 512, 16, 4000
#: Each correlation is the mean of exp(−s·h²) over a law of s. These are its quantile functions.
_MIXING: dict[str, Callable[[Floats], Floats]] = {
    "exponential": lambda u: 1 / (4 * special.gammaincinv(0.5, u)),
    "matern": lambda u: 1 / (4 * special.gammaincinv(1.0, u)),
    "cauchy": lambda u: special.gammaincinv(1.0, u),
    "gaussian": np.ones_like,
}


def _frequencies(kind: str, rng: np.random.Generator) -> Floats:
    """Evenly spread draws (2, wave) from the spectrum of a correlation with unit range."""
    mixing, radius = qmc.Sobol(2, seed=rng).random(_WAVES * _POOL).clip(1e-9, 1 - 1e-9).T
    lengths = np.sort(2 * np.sqrt(-_MIXING[kind](mixing) * np.log(radius)))
    # Lengths at even quantiles, each turned by the golden ratio from the last.
    turns = np.pi * (rng.random() + np.arange(_WAVES) * constants.golden)
    return lengths[rng.integers(_POOL) :: _POOL] * np.array([np.cos(turns), np.sin(turns)])


def _waves(xy: Floats, frequencies: Floats) -> Iterator[np.ndarray]:
    for start in range(0, len(xy), _POINTS_AT_ONCE):
        # Single precision is ten times as quick, and a phase needs no more.
        phase = (xy[start : start + _POINTS_AT_ONCE] @ frequencies).astype(np.float32)
        yield np.hstack([np.cos(phase), np.sin(phase)])


def random_fields(
    kind: str, reach: float, xy: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """(count, point) with unit variance. A point's values do not depend on the other points."""
    frequencies = _frequencies(kind, rng) / reach
    weights = rng.standard_normal((count, 2 * _WAVES), np.float32) / np.float32(_WAVES**0.5)
    return np.hstack([weights @ waves.T for waves in _waves(xy, frequencies)], dtype=float)
