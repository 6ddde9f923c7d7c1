"""The places that a joint measure is about: stations of the fit, or ungauged points."""

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import xarray as xr

from ..arrays import Flags, Seed
from ..compat import Draws
from ..data.tails import sign_of
from ..data.zeros import with_zeros
from ..errors import InputError, listing
from ..fits.fit import Fit, state_of
from ..fits.lookup import estimate_of, named_indices, parameter_values, site_indices
from ..likelihoods.marginal import Marginal
from ..prediction.margins import Scenario, gev_parameters, law_of, require_used
from ..prediction.points import Points, as_sites
from ..spatial.metrics import Positions
from .labels import Sites, data_attrs
from .laws import JointLaw

MAX_JOINT_SITES = 1000


class Sampler(Protocol):
    """The simulated joint law of some places, for each draw with chains laid end to end."""

    @property
    def valid(self) -> Flags:
        """Whether each draw has numbers for its parameters."""

    def size(self, simulations: int | None) -> int:
        """The number of simulations behind a law, if the user asked for so many."""

    def law(self, draw: int, simulations: int | None, seed: int) -> JointLaw: ...


@dataclass(frozen=True)
class Places:
    """`names` are sites of the fit or, if there are `points`, labels of those.

    Questions know their model only through this class. Another kind of dependence on the same
    margins subclasses it, and registers with `places_of`.
    """

    #: When sites count as passing their levels together: in one "season", or in one "event".
    within: ClassVar[str] = "season"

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
            table = table.assign_coords(site=table["site"].values.astype(str))
            known = table.get_index("site")
            if known.has_duplicates:
                twice = listing(known[known.duplicated()].unique())
                raise InputError(f"Give each row of points its own label; {twice} is repeated.")
            names = known[named_indices(known, sites, "rows of points")]
        if names.has_duplicates:
            twice = listing(names[names.duplicated()])
            raise InputError(f"Name each site once; got {twice} twice.")
        return cls(fit, names.astype(str).tolist(), table)

    def jointly(self) -> Self:
        """These places, if they are few enough for a joint measure."""
        if len(self.names) > MAX_JOINT_SITES:
            raise InputError(
                f"Joint measures take at most {MAX_JOINT_SITES:,} sites; got {len(self.names):,}. "
                "Choose fewer, or count events in the fields of simulate(fit, n)."
            )
        return self

    def only(self, names: list[str]) -> Self:
        return replace(self, names=names)

    def margins(self, at: Scenario | None, draws: Draws | None, rng: Seed) -> xr.Dataset:
        """As from `gev_parameters`. Points err together, and are drawn together."""
        if self.points is None:
            return gev_parameters(self.fit, at, draws, self.names)
        points = self.points.sel(site=self.names)
        return gev_parameters(self.fit, at, draws, None, points, rng)

    def law(self, gev: xr.Dataset) -> Marginal:
        """The law at parameters from `margins`, in the shape that they have now."""
        return law_of(self.fit, gev)

    def signed(self, levels: xr.DataArray) -> xr.DataArray:
        """Values in the data's units as maxima, or the reverse: minima are negated."""
        return levels.copy(data=sign_of(self.fit.blocks) * levels.values)

    @property
    def sign(self) -> float:
        """What `signed` multiplies all places by; NaN if they are of different variables."""
        return sign_of(self.fit.blocks)

    def require_used(self, names: list[str], argument: str = "at") -> None:
        """Refuse covariates on which the margins do not depend."""
        require_used(state_of(self.fit), names, argument)

    def require_own(self, draws: Draws | None) -> None:
        """Refuse draws of another fit."""
        parameter_values(self.fit, draws)

    def maxima(self) -> xr.DataArray:
        """The record at these stations, over (block, site) and in the data's units."""
        return self.signed(with_zeros(self.fit.blocks)["maxima"].sel(site=self.names))

    @property
    def attrs(self) -> dict[str, str]:
        """What a result about these places needs to be read without its fit."""
        return data_attrs(self.fit) | {"within": self.within}

    def sampler(self, draws: Draws | None) -> Sampler | None:
        """The dependence, unless it is the fit's own process of block maxima."""
        return None

    def positions(self) -> Positions:
        """Where the places lie in the space of the fitted dependence."""
        model = estimate_of(self.fit, dependence=True).dependence_model
        if self.points is None:
            return model.positions[site_indices(self.fit, self.names)]
        return model.positions_of(self.points.sel(site=self.names))


@singledispatch
def places_of(fit: Any, sites: Sites, points: Points | None = None) -> Places:
    """The named places of any fit that the joint questions take."""
    return Places.of(fit, sites, points)


def margins_of(fit: Any) -> Fit:
    """The fit that answers questions about single sites: this one, or the margins that it has."""
    if isinstance(fit, Fit):
        return fit
    places = places_of(fit, None)
    if np.isnan(places.sign):
        raise InputError("This fit has several variables. Ask the fit of one variable's margins.")
    return places.fit
