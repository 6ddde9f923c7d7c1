"""A network of gauges as a tree: distances along it, and how its catchments nest."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from ..arrays import Flags, Floats, Integers
from ..errors import InputError, listing, warn

# The test of a matrix factorises it nine times, which at this size takes some seconds.
_MOST_LABELS = 3000
# Two gauges with one area would pass for one place, at which a pair has no density.
_LEAST_GROWTH = 1.001
# Published areas are rounded, and come from different maps.
_DOUBTFUL_EXCESS = 1.1


def check_label_count(count: int) -> None:
    if not 2 <= count <= _MOST_LABELS:
        raise InputError(
            f"A distance matrix takes 2 to {_MOST_LABELS:,} sites; got {count:,}. Keep the gauges "
            "of one region, with the points that you will ask about."
        )


@dataclass(frozen=True, eq=False)
class Catchments:
    """`connected` (site, site) is whether one gauge's water passes the other."""

    centres: Floats
    connected: Flags
    area: Floats | None

    @classmethod
    def of(cls, matrix: xr.DataArray) -> "Catchments | None":
        """From the coordinates that `coords` gave a matrix, if it still has them."""
        if not {"connected", "catchment_x", "catchment_y"} <= set(matrix.coords):
            return None
        rows, columns = matrix.dims
        matrix = matrix.sel({columns: matrix[rows].values})
        centres = np.column_stack([matrix["catchment_x"], matrix["catchment_y"]]).astype(float)
        area = np.array(matrix["area"], float) if "area" in matrix.coords else None
        return cls(centres, np.array(matrix["connected"], bool), area)

    def coords(self) -> dict[str, Any]:
        coords: dict[str, Any] = {"connected": (("site", "other"), self.connected)}
        coords["catchment_x"], coords["catchment_y"] = (("site", c) for c in self.centres.T)
        return coords if self.area is None else coords | {"area": ("site", self.area)}

    def lags(self, first: Integers, second: Integers) -> list[Floats]:
        """The distance between two catchments, and one less their overlap.

        The overlap is the shared area over the geometric mean of the two. It is the correlation
        that the flows would have if every piece of land gave its own, independent share.
        """
        apart = np.linalg.norm(self.centres[first] - self.centres[second], axis=-1)
        area = np.ones(len(self.centres)) if self.area is None else self.area
        overlap = np.exp(-np.abs(np.log(area[first] / area[second])) / 2)
        return [apart, 1 - overlap * self.connected[first, second]]


@dataclass(frozen=True)
class Tree:
    """`below` is each gauge's next one down the river, or −1 at an outlet."""

    names: np.ndarray
    below: Integers

    def upstream_order(self) -> list[int]:
        """The gauges, each after the one that it flows to."""
        graph = {k: [] if down < 0 else [down] for k, down in enumerate(self.below.tolist())}
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = " → ".join(self.names[error.args[1][::-1]])
            raise InputError(
                f"The river flows in a circle: {circle}. Correct the downstream gauge of one of "
                "these, and leave it empty at the outlet."
            ) from None

    def distances(self, xy: Floats, reach: Floats) -> tuple[Floats, Flags]:
        """Distances along the reaches, and which gauges are connected by flow.

        Separate rivers are joined by straight lines between their outlets. Trees that hang from
        points of a plane still give a valid variogram.
        """
        size, outlets = len(self.names), np.flatnonzero(self.below < 0)
        distance, passes = np.zeros((size, size)), np.eye(size, dtype=bool)
        distance[np.ix_(outlets, outlets)] = cdist(xy[outlets], xy[outlets])
        for gauge in self.upstream_order():
            if (down := self.below[gauge]) >= 0:
                # Gauges that are yet to come will overwrite their own entries.
                distance[gauge] = distance[:, gauge] = distance[down] + reach[gauge]
                distance[gauge, gauge] = 0
                passes[gauge] |= passes[down]
        return distance, passes | passes.T

    def nested(self, area: Floats) -> Floats:
        """The areas, raised where they are less than those that drain into them."""
        nested, above = area.copy(), np.zeros(len(area))
        for gauge in reversed(self.upstream_order()):
            nested[gauge] = max(area[gauge], _LEAST_GROWTH * above[gauge])
            if self.below[gauge] >= 0:
                above[self.below[gauge]] += nested[gauge]
        if (doubtful := nested > _DOUBTFUL_EXCESS * area).any():
            warn(
                f"The catchments of {listing(self.names[doubtful])} are smaller than those that "
                "flow into them, and were raised to their sum. Check the areas, and the "
                "downstream gauges."
            )
        return nested
