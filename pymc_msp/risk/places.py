"""The places that a joint measure is about: stations of the fit, or ungauged points."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..arrays import Seed
from ..compat import Draws
from ..errors import InputError, listing
from ..fits.fit import Fit
from ..fits.lookup import estimate_of, named_indices, site_indices
from ..prediction.margins import Scenario, gev_parameters
from ..prediction.points import Points, as_sites
from .labels import Sites

MAX_JOINT_SITES = 1000


@dataclass(frozen=True)
class Places:
    """`names` are sites of the fit or, if there are `points`, labels of those."""

    fit: Fit
    names: list[str]
    points: xr.Dataset | None = None

    @classmethod
    def of(cls, fit: Fit, sites: Sites, points: Points | None = None) -> "Places":
        """The named places, each once; all of them for None."""
        estimate_of(fit)
        if points is None:
            table, names = None, fit.blocks.get_index("site")[site_indices(fit, sites)]
        else:
            table = as_sites(points)
            table = table.assign_coords(site=[str(label) for label in table["site"].values])
            known = table.get_index("site")
            if known.has_duplicates:
                twice = listing(known[known.duplicated()].unique())
                raise InputError(f"Give each row of points its own label; {twice} is repeated.")
            names = known[named_indices(known, sites, "rows of points")]
        if names.has_duplicates:
            twice = listing(names[names.duplicated()])
            raise InputError(f"Name each site once; got {twice} twice.")
        return cls(fit, [str(name) for name in names], table)

    def jointly(self) -> "Places":
        """These places, if they are few enough for a joint measure."""
        if len(self.names) > MAX_JOINT_SITES:
            raise InputError(
                f"Joint measures take at most {MAX_JOINT_SITES:,} sites; got {len(self.names):,}. "
                "Choose fewer, or count events in the fields of simulate(fit, n)."
            )
        return self

    def only(self, names: list[str]) -> "Places":
        return replace(self, names=names)

    def margins(self, at: Scenario | None, draws: Draws | None, rng: Seed) -> xr.Dataset:
        """As from `gev_parameters`. Points err together, and are drawn together."""
        if self.points is None:
            return gev_parameters(self.fit, at, draws, self.names)
        points = self.points.sel(site=self.names)
        return gev_parameters(self.fit, at, draws, None, points, rng)

    def positions(self) -> np.ndarray:
        """Where the places lie in the space of the fitted dependence."""
        model = estimate_of(self.fit, dependence=True).dependence_model
        if self.points is None:
            return model.positions[site_indices(self.fit, self.names)]
        return model.positions_of(self.points.sel(site=self.names))
