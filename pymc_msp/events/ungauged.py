"""Spells at places with no gauge: the record is filled in there, and then modelled as any other."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from ..arrays import Floats, Integers
from ..errors import InputError
from ..spatial.distances import Plane
from . import filling
from .spells import Spells, laplace_by_rank
from .state import EventState

MOST_POINTS = 2500
# Three parameters of the correlation need pairs at several distances.
_LEAST_GAUGES = 4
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
        """Each point's gauge, which lends it its ordinary values and its spells' course in time."""
        return cdist(self.points, self.gauges).argmin(1)

    def correlation(self) -> Floats:
        """Among gauges and points: a powered exponential with a nugget, fitted to the gauges'."""
        between, seen = cdist(self.gauges, self.gauges), self.state.correlation
        pairs = np.triu(np.isfinite(seen) & (between > 0))
        unit = np.median(between[pairs]) if pairs.any() else 1.0
        distance, angle = between[pairs] / unit, np.arctanh(seen[pairs].clip(-0.999, 0.999))

        def curve(values: Floats, apart: Floats) -> Floats:
            return values[0] * np.exp(-((apart / np.exp(values[1])) ** values[2]))

        def misfit(values: Floats) -> Floats:
            # Near pairs are few, and they are the ones that decide a point.
            return (np.arctanh(curve(values, distance)) - angle) / np.sqrt(distance + 0.1)

        found = least_squares(misfit, [0.9, 0, 1], bounds=([0, -8, 0.2], [0.9999, 8, 2])).x
        places = np.vstack([self.gauges, self.points])
        apart = cdist(places, places) / unit
        return np.where(apart < 1e-6, 1.0, curve(found, apart))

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
            profiles=record.profiles[..., self.nearest][rows],
            frequency=record.frequency,
        )
