"""Spells at places with no gauge: the record is filled in there, and then modelled as any other."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist
from scipy.special import ndtri, owens_t

from ..arrays import Floats, Integers
from ..errors import InputError
from ..spatial.distances import Plane
from . import filling
from .spells import Spells, laplace_by_rank
from .state import EventState

MOST_POINTS = 2500
# Three parameters of the correlation need pairs at several distances.
_LEAST_GAUGES, _NEAR_GAUGES = 4, 20
# The record is filled several times for a few points, so that one filling's luck averages out.
_MOST_FILLINGS, _POINTS_TIMES_FILLINGS = 8, 200


@dataclass(frozen=True)
class Ungauged:
    """Points in the plane of a network's gauges."""

    state: EventState
    gauges: Floats
    points: Floats

    @classmethod
    def of(cls, state: EventState, points: xr.Dataset) -> "Ungauged":
        (fit,) = state.network.fits.values()
        if state.spells.sites < _LEAST_GAUGES:
            raise InputError(f"Events at points need a fit with {_LEAST_GAUGES} gauges or more.")
        plane = Plane.around(fit.blocks)
        return cls(state, plane.project(fit.blocks), plane.project(points))

    @property
    def nearest(self) -> Integers:
        """Each point's gauge, which lends it its ordinary values."""
        return cdist(self.points, self.gauges).argmin(1)

    def correlation(self) -> Floats:
        """Among gauges and points: a powered exponential with a nugget.

        It is fitted to how often near gauges are extreme together. Their ordinary weather would
        mislead: Dutch rain is widespread, and its extremes are local showers.
        """
        record, between = self.state.spells, cdist(self.gauges, self.gauges)
        share = record.frequency.tail_share / 2
        seen = record.seen.astype(float)
        high = seen * (record.scores > -np.log(2 * share))
        near = between <= np.sort(between)[:, : _NEAR_GAUGES + 1].max(1)
        pairs = np.triu((near | near.T) & (between > 0))
        unit = np.median(between[pairs]) if pairs.any() else 1.0
        distance, both = between[pairs] / unit, (high.T @ high)[pairs]
        either = (high.T @ seen + seen.T @ high)[pairs] / 2

        def curve(values: Floats, apart: Floats) -> Floats:
            return values[0] * np.exp(-((apart / np.exp(values[1])) ** values[2]))

        def misfit(values: Floats) -> Floats:
            rho = curve(values, distance)
            together = 1 - 2 * owens_t(ndtri(share), np.sqrt((1 - rho) / (1 + rho))) / share
            # Anscombe's root steadies a count. Near pairs are few, and they decide a point.
            gap = np.sqrt(either * together + 1 / 8) - np.sqrt(both + 3 / 8)
            return gap / np.sqrt(distance + 0.1)

        found = least_squares(misfit, [0.9, 0, 1], bounds=([0, -8, 0.2], [0.9999, 8, 2])).x
        places = np.vstack([self.gauges, self.points])
        apart = cdist(places, places) / unit
        return np.where(apart < 1e-6, 1.0, curve(found, apart))

    def _donors(self, spells: int, rng: np.random.Generator) -> Integers:
        """(spell, point): a near gauge that lends its course in time, by inverse distance."""
        apart = cdist(self.points, self.gauges)
        near = np.argsort(apart, axis=1)[:, :_LEAST_GAUGES]
        total = (1 / np.maximum(np.take_along_axis(apart, near, 1), 1e-12)).cumsum(1)
        which = (rng.random((spells, len(near), 1)) * total[:, -1:] > total).sum(2)
        return near[np.arange(len(near)), which]

    def spells(self, rng: np.random.Generator) -> Spells:
        """The record at the points. A point at a gauge has that gauge's."""
        record, count = self.state.spells, len(self.points)
        fillings = int(np.clip(_POINTS_TIMES_FILLINGS // count, 1, _MOST_FILLINGS))
        rows = np.tile(np.arange(len(record.block)), fillings)
        known = filling.normal_scores(record.scores[rows])
        normal = filling.extended(known, self.correlation(), rng)
        return Spells(
            block=record.block[rows],
            scores=laplace_by_rank(normal, rng),
            seen=np.ones(normal.shape, bool),
            profiles=record.profiles[rows[:, None], :, self._donors(len(rows), rng)].swapaxes(1, 2),
            frequency=record.frequency,
        )
