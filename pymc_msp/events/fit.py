"""`fit_events`, and the object that it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..arrays import Seed
from ..compat import Draws
from ..errors import InputError, listing, warn
from ..fits.fit import Fit
from ..prediction.margins import Scenario
from ..prediction.points import Points
from ..risk.labels import Sites, checked_count
from ..risk.places import places_of
from ..risk.simulation import simulate_other
from . import catalogue, display, storage
from .draws import widened, with_dependence
from .model import working_model
from .network import Network
from .places import EventPlaces
from .state import EventState, estimate_events


@dataclass(frozen=True, eq=False, repr=False)
class EventFit:
    """Margins, and the dependence of their sites within one event; from `fit_events` or `load`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> storms = msp.fit_events(msp.fit_margins(msp.demo_blocks(), xi="1"))
    >>> storms.params["alpha"].dims
    ('given', 'other')
    """

    _state: EventState

    @property
    def margins(self) -> Any:
        """Step 1: a `Fit`, or a dict of them if `fit_events` was given one."""
        network = self._state.network
        return dict(network.fits) if network.named else network.fits[""]

    @property
    def window(self) -> int:
        """The most days that an event lasts."""
        return self._state.window

    @property
    def sites(self) -> list[str]:
        """The names that `sites=` takes. With several variables they are like "rain:De Bilt"."""
        return self._state.names

    @property
    def converged(self) -> bool:
        """True: the margins must have converged, and the dependence needs no iteration."""
        return all(fit.converged for fit in self._state.network.fits.values())

    @property
    def notes(self) -> tuple[str, ...]:
        """The cautions that apply to the dependence. Those of step 1 are in `margins.notes`."""
        return self._state.notes

    @property
    def loglik(self) -> float:
        """The maximised working log-likelihood, summed over all pairs of sites."""
        return float(self._state.regression.loglik.sum())

    @property
    def params(self) -> xr.Dataset:
        """The margins' estimates; `alpha` and `beta` for each `other` site when the `given` one
        is extreme; and `dispersion`, the variance of how busy a block is."""
        return display.parameters(self._state)

    @cached_property
    def model(self) -> pm.Model:
        """Step 2 as a PyMC model: uniform α and β, and the working likelihood as its Potential.

        Pairs share their events, so its posterior is too narrow: draw with `sample`.
        """
        return working_model(self._state)

    @cached_property
    def observed(self) -> xr.DataArray:
        """The record's events, in the form that `simulate` gives, and each peak's `time`."""
        return catalogue.observed_events(self._state)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The margins' summary, then α and β of the site that each is most like, given that one.

        Parameters
        ----------
        level : float
            The probability of the intervals. Those of the dependence come from reweighted blocks.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`.
        """
        return display.summary_table(self._state, level)

    def _drawn(self, draw: Callable[[str, int], Draws], random_seed: Seed) -> Draws:
        rng = np.random.default_rng(random_seed)
        # One seed for all variables, so that they are resampled by the same blocks.
        seed, fits = int(rng.integers(2**31)), self._state.network.fits
        own = {name: draw(name, seed) for name in fits}
        return with_dependence(self._state, own, rng)

    def normal_draws(self, n: int = 500, random_seed: Seed = None) -> Draws:
        """The margins' `normal_draws`, each with weights of the blocks for the dependence.

        Margins that have no correction take the jackknife's, without which intervals are narrow.

        Parameters
        ----------
        n : int
            A question refits the dependence for each draw, so a few hundred are enough.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        InferenceData (PyMC 5) or DataTree (PyMC 6)
            The margins' parameters, `block_weight`, and the dependence as in `summary`.
        """
        fits = self._state.jackknifed
        return self._drawn(lambda name, seed: fits[name].normal_draws(n, seed), random_seed)

    def bootstrap(
        self,
        n: int = 500,
        random_seed: Seed = None,
        *,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Draws:
        """As `normal_draws`, from the margins' `bootstrap`, widened to the jackknife's spread.

        Parameters
        ----------
        n, random_seed, n_jobs, progressbar
            As for `Fit.bootstrap`.

        Returns
        -------
        InferenceData (PyMC 5) or DataTree (PyMC 6)
            As from `normal_draws`.
        """

        def draw(name: str, seed: int) -> Draws:
            fit = self._state.network.fits[name]
            replicates = fit.bootstrap(n, seed, n_jobs=n_jobs, progressbar=progressbar)
            return widened(replicates, self._state.jackknifed[name], seed)

        return self._drawn(draw, random_seed)

    def sample(
        self, priors: Mapping[str, Any] | None = None, random_seed: Seed = None, **kwargs: Any
    ) -> Draws:
        """As `normal_draws`, from the margins' posterior.

        Parameters
        ----------
        priors : dict, optional
            As for `Fit.sample`. With several variables, a dict of such by the variable's name.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        **kwargs
            For `Fit.sample`, such as `method="laplace"` and `draws`.

        Returns
        -------
        InferenceData (PyMC 5) or DataTree (PyMC 6)
            As from `normal_draws`.
        """
        network, given = self._state.network, priors or {}
        if network.named and (unknown := set(given) - set(network.fits)):
            raise InputError(
                f"Give priors by variable, like {{{next(iter(network.fits))!r}: {{...}}}}; got "
                f"{listing(sorted(unknown))}."
            )

        def draw(name: str, seed: int) -> Draws:
            return network.fits[name].sample(
                given.get(name) if name else priors, random_seed=seed, **kwargs
            )

        return self._drawn(draw, random_seed)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one NetCDF file, margins and data included, that `load` opens. It is atomic.

        Parameters
        ----------
        path : str or Path
            The file to write, such as "storms.nc".
        """
        storage.save(self._state, path)

    def __repr__(self) -> str:
        return display.as_text(self._state)


def state_of_events(events: EventFit) -> EventState:
    """What a fit of events holds. The layers above reach it only this way."""
    if not isinstance(events, EventFit):
        raise InputError(
            f"This needs dependence within one event; got a {type(events).__name__}. Pass the "
            "result of fit_events(margins)."
        )
    return events._state


def fit_events(
    margins: Fit | Mapping[str, Fit], window: int = 1, *, random_seed: Seed = 0
) -> EventFit:
    """Fit the dependence of sites within one event, by Heffernan and Tawn's conditional model.

    `fit_dependence` says whether sites have extremes in the same season; this, in the same storm.
    The joint questions, `areal_level`, `simulate` and `checks.events` take the result.

    Parameters
    ----------
    margins : Fit, or dict of Fit
        From `fit_margins`, on daily records at up to 1,000 sites. A dict has a fit for each
        variable, all of one season. Sites are then named like "rain:De Bilt", and the dependence
        is fitted to the blocks that all the variables have.
    window : int
        The most days that an event lasts. A site's value in an event is its highest day. Use 1
        for a day's rain, and for floods the time that one takes to pass down the river.
    random_seed : int or numpy.random.Generator
        Breaks ties and fills gaps. It is fixed by default, so that a fit can be repeated.

    Returns
    -------
    EventFit
        It warns if gauges' days are shifted against each other.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> storms = msp.fit_events(msp.fit_margins(msp.demo_blocks(), xi="1"))
    >>> msp.return_period(storms, ["SIM01", "SIM02"], 80, random_seed=1).attrs["within"]
    'event'
    >>> msp.simulate(storms, 100, random_seed=1).dims
    ('event', 'site')
    """
    window = checked_count(window, "window")
    state = estimate_events(Network.of(margins), window, np.random.default_rng(random_seed))
    for note in state.notes:
        warn(note)
    return EventFit(state)


@places_of.register(EventFit)
def _places(fit: EventFit, sites: Sites, points: Points | None = None) -> EventPlaces:
    return EventPlaces.among(fit._state, sites, points)


@simulate_other.register(EventFit)
def _simulate(
    fit: EventFit,
    n: int | None,
    at: Scenario | None,
    draws: Draws | None,
    *,
    given: Any,
    daily: bool,
    sites: Sites,
    points: Points | None,
    progressbar: bool,
    random_seed: Seed,
) -> xr.DataArray:
    if given is not None or daily:
        raise InputError(
            "A catalogue of events takes neither given= nor daily=. For a condition, select from "
            "it, as with catalogue.isel(event=catalogue.sel(site='A') > 100)."
        )
    return catalogue.simulate_events(fit._state, n, at, draws, sites, points, random_seed)
