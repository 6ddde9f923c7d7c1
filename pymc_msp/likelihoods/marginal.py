"""The law of one site's block maximum: a GEV, perhaps with an open tail and a chance of zero.

Every question reads its margins through `Marginal`. Minima come negated, as the blocks hold them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from ..arrays import Floats

#: An open tail leaves the GEV at the level of this return period, in blocks. See
#: docs/methods/open-tail.md for why, and for what it costs.
OPEN_FROM = 4.0
# A heavy tail ends below instead. It is opened under its 0.1% point, which moves no level of
# interest, so that a very low maximum is not impossible either.
_OPEN_BELOW = -math.log(-math.log(1e-3))


def log_frechet_of(chance: ArrayLike) -> Floats:
    """The log of the unit Fréchet value that is exceeded with this chance."""
    with np.errstate(divide="ignore"):
        return -np.log(-np.log1p(-np.asarray(chance, float)))


def _rate(x: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(-x)


@dataclass(frozen=True)
class Marginal:
    """Arrays that broadcast against each other, and against every method's argument.

    The law is written as x(y) = −log(−log F(y)), the log of the unit Fréchet value.

    Attributes
    ----------
    mu, sigma, xi
        The GEV (3.1). The methods give NaN where one is NaN or σ is not positive.
    open_from
        A return period, or None for the GEV as it is. Where ξ < 0, x(y) follows its tangent above
        that period's level: the Gumbel tail with the same value and density.
    zero
        The chance that a block's value is exactly zero, or None if zero is no limit. The GEV is
        then the law of the other blocks, and what it puts beyond zero counts as zero too.
    negated
        The values are negated minima, so zero is their highest value instead of their lowest.
    """

    mu: Floats
    sigma: Floats
    xi: Floats
    open_from: float | None = None
    zero: Floats | None = None
    negated: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(
            self.mu, self.sigma, self.xi, 0 if self.zero is None else self.zero
        ).shape

    @property
    def known(self) -> np.ndarray:
        """Where the parameters make a law."""
        total = self.mu + self.xi + (0.0 if self.zero is None else self.zero)
        return ~np.isnan(total) & (self.sigma > 0)

    def map(self, change: Callable[[Floats], Floats]) -> "Marginal":
        """The law with each of its arrays, at the full shape, reshaped or selected by `change`."""
        arrays = {"mu": self.mu, "sigma": self.sigma, "xi": self.xi, "zero": self.zero}
        changed: dict[str, Any] = {
            name: change(np.broadcast_to(array, self.shape))
            for name, array in arrays.items()
            if array is not None
        }
        return replace(self, **changed)

    def __getitem__(self, index: Any) -> "Marginal":
        return self.map(lambda array: array[index])

    def reshape(self, *shape: int) -> "Marginal":
        return self.map(lambda array: array.reshape(shape))

    def log_frechet(self, y: ArrayLike) -> Floats:
        """x(y): −∞ below the support and +∞ above it.

        At zero it is the limit from the side of the other values. So the chance of passing zero
        is that of some flow for maxima, and that of none for minima.
        """
        y = np.asarray(y, float)
        x = self._smooth_x(y)
        if self.zero is None:
            return x
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.negated:
                x = -np.logaddexp(-x, np.log(-np.log1p(-self.zero)))
                return np.where((y > 0) & self.known, np.inf, x)
            mixed = log_frechet_of((1 - self.zero) * -np.expm1(-_rate(x)))
        return np.where((y < 0) & self.known, -np.inf, np.where(self.zero == 0, x, mixed))

    def from_log_frechet(self, x: ArrayLike) -> Floats:
        """The inverse of `log_frechet`. At an infinite x it is that end of the support."""
        x = np.asarray(x, float)
        if self.zero is None:
            return self._smooth_y(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.negated:
                rate = _rate(x) + np.log1p(-self.zero)
                y = np.minimum(self._smooth_y(-np.log(np.maximum(rate, 0))), 0)
                # Rarer than a zero is still zero, though the GEV's own tail may end short of it.
                return np.where((rate <= 0) & (self.zero > 0) & self.known, 0.0, y)
            chance = np.minimum(-np.expm1(-_rate(x)) / (1 - self.zero), 1)
        y = np.maximum(self._smooth_y(np.where(self.zero == 0, x, log_frechet_of(chance))), 0)
        return np.where((chance == 1) & (self.zero > 0) & self.known, 0.0, y)

    def rate(self, y: ArrayLike) -> Floats:
        """−log F(y): the mean number of a block's events above y."""
        return _rate(self.log_frechet(y))

    def from_frechet(self, z: ArrayLike) -> Floats:
        """The value whose unit Fréchet transform is `z`."""
        with np.errstate(divide="ignore"):
            return self.from_log_frechet(np.log(z))

    def survival(self, y: ArrayLike) -> Floats:
        """The chance that the maximum passes y."""
        return -np.expm1(-self.rate(y))

    def level(self, chance: ArrayLike) -> Floats:
        """The value that is passed with this chance: the quantile at 1 − `chance`."""
        return self.from_log_frechet(log_frechet_of(chance))

    def log_density(self, y: ArrayLike) -> Floats:
        """−∞ outside the support. Where zero is a limit, at zero it is the log of its chance."""
        y = np.asarray(y, float)
        x = self._smooth_x(y)
        with np.errstate(invalid="ignore", divide="ignore"):
            smooth = -_rate(x) - x - np.log(self.sigma) - self.xi * self._held(x)
            smooth = np.where(np.isinf(x), -np.inf, smooth)
            if self.zero is None:
                return smooth
            beyond = -np.expm1(-_rate(x)) if self.negated else np.exp(-_rate(x))
            atom = np.log(self.zero + (1 - self.zero) * beyond)
            inside = np.where(y == 0, atom, smooth + np.log1p(-self.zero))
        return np.where((y > 0 if self.negated else y < 0) & self.known, -np.inf, inside)

    def _held(self, x: Floats | float) -> Floats:
        """x, held within the part of the law that is the GEV's own."""
        if self.open_from is None:
            return np.asarray(x)
        top = np.where(self.xi < 0, log_frechet_of(1 / self.open_from), np.inf)
        return np.clip(x, np.where(self.xi > 0, _OPEN_BELOW, -np.inf), top)

    def _reduced(self, x: Floats) -> Floats:
        """(y − μ) / σ under the GEV."""
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            z = x * exprel(self.xi * x)
            if np.isinf(x).any():
                ends = np.where(self.xi == 0, x, np.expm1(self.xi * x) / self.xi)
                z = np.where(np.isinf(x), ends, z)
        return z

    def _smooth_x(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = (y - self.mu) / np.where(self.sigma > 0, self.sigma, np.nan)
            w = self.xi * z
            # Dividing by a denormal ξ would lose digits.
            gumbel = (self.xi == 0) | (np.abs(w) < 1e-17)
            x = np.where(gumbel, z, np.log1p(np.maximum(w, -1)) / self.xi)
            if self.open_from is None:
                return x
            held = self._held(x)
            return np.where(held == x, x, held + (z - self._reduced(held)) / np.exp(self.xi * held))

    def _smooth_y(self, x: Floats) -> Floats:
        held = self._held(x)
        z = self._reduced(held)
        if self.open_from is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                z = np.where(held == x, z, z + (x - held) * np.exp(self.xi * held))
        return self.mu + np.where(self.sigma > 0, self.sigma, np.nan) * z
