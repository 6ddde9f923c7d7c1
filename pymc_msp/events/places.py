"""A fit of events as the joint questions see it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from ..arrays import Integers, Seed
from ..compat import Draws
from ..data.zeros import with_zeros
from ..errors import InputError, listing
from ..fits.fit import Fit
from ..fits.lookup import parameter_values
from ..prediction.margins import ZERO, Scenario, gev_parameters
from ..prediction.points import Points
from ..risk.labels import Sites
from ..risk.places import Places
from ..risk.simulated_blocks import block_margins
from .draws import block_weights
from .laws import EventSampler
from .state import EventState
from .ungauged import MOST_POINTS, Ungauged
from .values import EventMarginal

# Among more points than this, neighbours are so alike that some of them can speak for all.
_MOST_GIVEN_POINTS = 200


@dataclass(frozen=True, kw_only=True)
class EventPlaces(Places):
    """`fit` is the margins of the first place's variable."""

    within: ClassVar[str] = "event"

    state: EventState

    @classmethod
    def among(cls, state: EventState, sites: Sites, points: Points | None = None) -> "EventPlaces":
        network = state.network
        if not network.named:
            found = Places.of(network.fits[""], sites, points)
            return cls(found.fit, found.names, found.points, state=state)
        if points is not None:
            raise InputError("points= takes events of one variable. Pass its fit to fit_events.")
        names = network.columns.index[network.indices(sites)]
        if names.has_duplicates:
            raise InputError(
                f"Name each site once; got {listing(names[names.duplicated()])} twice."
            )
        first, *_ = network.fits_of(list(names)).values()
        return cls(first, list(names), state=state)

    def require_few_points(self) -> None:
        if len(self.names) > MOST_POINTS:
            raise InputError(
                f"Events take at most {MOST_POINTS:,} points; got {len(self.names):,}. Use a "
                "coarser grid."
            )

    def _ungauged(self, names: list[str]) -> Ungauged:
        assert self.points is not None
        return Ungauged.of(self.state, self.points.sel(site=names))

    def columns(self, names: list[str]) -> Integers:
        """The gauges whose ordinary values these places have."""
        if self.points is None:
            return self.state.network.columns.index.get_indexer(names)
        return self._ungauged(names).nearest

    def margins(self, at: Scenario | None, draws: Draws | None, rng: Seed) -> xr.Dataset:
        if self.points is not None:
            return super().margins(at, draws, rng)

        def lookup(fit: Fit, at: Scenario, draws: Draws | None, sites: list[str]) -> xr.Dataset:
            return gev_parameters(fit, at, draws, sites)

        return self.state.network.gathered(lookup, self.names, at, draws)

    def law(self, gev: xr.Dataset) -> EventMarginal:
        mu, sigma, xi = (gev[name].values for name in ("mu", "sigma", "xi"))
        zero = gev[ZERO].values if ZERO in gev else None
        column = self.columns([str(site) for site in gev["site"].values])
        return EventMarginal(mu, sigma, xi, zero=zero, bodies=self.state.bodies, column=column)

    def signed(self, levels: xr.DataArray) -> xr.DataArray:
        if not self.state.network.named:
            return super().signed(levels)
        signs = self.state.network.columns["sign"]
        if "site" in levels.dims:
            return levels * xr.Variable("site", signs[levels["site"].values].to_numpy())
        if signs[self.names].nunique() > 1:
            raise InputError(
                "Maxima and minima cannot share one level. Give each site its own, in a dict."
            )
        return levels.copy(data=signs[self.names[0]] * levels.values)

    @property
    def sign(self) -> float:
        network = self.state.network
        return np.nan if network.named and len(network.fits_of(self.names)) > 1 else super().sign

    def require_used(self, names: list[str], argument: str = "at") -> None:
        self.state.network.require_used(names, argument)

    def require_own(self, draws: Draws | None) -> None:
        for variable, fit in self.state.network.fits.items():
            parameter_values(fit, self.state.network.own_draws(variable, draws))

    def maxima(self) -> xr.DataArray:
        def lookup(fit: Fit, at: Scenario, draws: Draws | None, sites: list[str]) -> xr.Dataset:
            return with_zeros(fit.blocks)["maxima"].sel(site=sites).to_dataset(name="mu")

        return self.signed(self.state.network.gathered(lookup, self.names, None, None)["mu"])

    def block_margins(
        self, blocks: np.ndarray, at: Scenario, draws: Draws | None, rng: np.random.Generator
    ) -> xr.Dataset:
        """Over (..., block, site). A covariate that `at` leaves out is each block's own."""
        if self.points is not None:
            where = None, self.points.sel(site=self.names)
            return block_margins(self.fit, blocks, at, draws, where, rng)

        def lookup(fit: Fit, at: Scenario, draws: Draws | None, sites: list[str]) -> xr.Dataset:
            return block_margins(fit, blocks, at, draws, (sites, None), rng)

        return self.state.network.gathered(lookup, self.names, at, draws)

    @property
    def attrs(self) -> dict[str, str]:
        labels = self.names if self.points is None else self.state.names
        days = self.state.window
        window = "1 day" if days == 1 else f"{days} days"
        return self.state.network.attrs(labels) | {"within": self.within, "window": window}

    def sampler(self, draws: Draws | None) -> EventSampler:
        # What is drawn here belongs to the fit, so that every question meets the same record.
        rng, count = np.random.default_rng(0), len(self.names)
        if self.points is None:
            spells, given = self.state.spells.of_sites(self.columns(self.names)), None
        else:
            spells = self._ungauged(self.names).spells(rng)
            given = np.sort(rng.permutation(count)[:_MOST_GIVEN_POINTS])
        weights = None if draws is None else block_weights(self.state, draws, rng)
        return EventSampler(spells, weights, given)
