"""The questions that a report puts to its fit, checked before any work is done."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ..compat import Draws
from ..data.history import without_history
from ..data.tails import of_minima
from ..data.titles import site_titles
from ..data.zeros import with_zeros
from ..errors import InputError, quietly
from ..estimation.estimate import Estimate
from ..events.fit import EventFit
from ..fits.choices import choices_of
from ..fits.fit import Fit, state_of
from ..fits.lookup import estimate_of, parameter_values, posterior_of, site_indices
from ..fits.search import Search
from ..plots.canvas import written_units
from ..plots.maps import colours_for, map_places, site_map
from ..prediction.margins import Scenario, gev_parameters
from ..prediction.points import Points
from ..risk.intervals import interval
from ..risk.labels import Levels, as_periods
from ..risk.levels import return_level
from ..spatial.distances import has_coordinates
from .content import Picture
from .scenarios import Scenarios

_DRAWS, _SITES_AT_ONCE, MOST_REFITTED = 2000, 100, 60


@dataclass(frozen=True)
class Climates:
    """The arguments of `attribution`. With no event, it is the headline's return level."""

    factual: Scenario
    counterfactual: Scenario
    event: Levels | None

    @classmethod
    def of(
        cls, factual: Scenario | None, counterfactual: Scenario | None, event: Levels | None
    ) -> "Climates | None":
        if factual is None and counterfactual is None and event is None:
            return None
        if factual is None or counterfactual is None:
            raise InputError("Attribution needs both factual= and counterfactual=.")
        return cls(factual, counterfactual, event)


@dataclass(frozen=True)
class Study:
    """A fit with its draws, return periods, scenarios and groups of sites."""

    fit: Fit
    draws: xr.Dataset
    periods: list[float]
    scenarios: Scenarios
    joint: list[list[str]]
    rng: np.random.Generator
    n_jobs: int | None
    progressbar: bool
    climates: Climates | None
    points: Points | None
    sample_stats: xr.Dataset | None
    search: Search | None
    later: xr.Dataset | bool
    events: EventFit | None
    catchment: list[str] | None

    @classmethod
    def of(
        cls,
        fit: Fit,
        *,
        draws: Draws | None,
        periods: Sequence[float],
        at: Mapping[str, Any] | None,
        joint: Sequence[Sequence[str]] | None,
        random_seed: Any,
        n_jobs: int | None,
        progressbar: bool,
        climates: Climates | None = None,
        points: Points | None = None,
        search: Search | None = None,
        later: xr.Dataset | bool = False,
        events: EventFit | None = None,
        catchment: Sequence[str] | None = None,
    ) -> "Study":
        estimate, rng = estimate_of(fit, dependence=bool(joint)), np.random.default_rng(random_seed)
        stats = getattr(draws, "sample_stats", None)
        stats = stats.to_dataset() if isinstance(stats, xr.DataTree) else stats
        draws = posterior_of(fit.normal_draws(_DRAWS, rng) if draws is None else draws)
        parameter_values(fit, draws, dependence=estimate.dependence is not None)
        scenarios = Scenarios.of(estimate, at or {}, climates.factual if climates else {})
        years = np.unique(as_periods(periods)).tolist()
        if estimate.margins or at:
            gev_parameters(fit, scenarios.every)
        names = fit.blocks["site"].values
        if any(isinstance(sites, str) or len(set(sites)) < 2 for sites in joint or ()):
            raise InputError(f"joint takes lists of two or more sites, like [['a', 'b']]: {joint}.")
        groups = [names[pd.unique(site_indices(fit, sites))].tolist() for sites in joint or ()]
        if joint is None and estimate.dependence:
            model = estimate.dependence
            nearest = model.pairs[[np.linalg.norm(model.lags[:, :2], axis=1).argmin()]]
            groups = [names[[nearest.first[0], nearest.second[0]]].tolist()]
        if events is None and catchment is not None:
            raise InputError("catchment= needs events=, the result of fit_events.")
        if events is not None and not (
            isinstance(events, EventFit) and [*events.sites] == [*names]
        ):
            raise InputError("events= takes the result of fit_events for this fit's margins alone.")
        gauges = None if catchment is None else names[site_indices(fit, catchment)].tolist()
        work = rng, n_jobs, progressbar
        extras: Any = climates, points, stats, search, later, events, gauges
        study = cls(fit, draws, years, scenarios, groups, *work, *extras)
        if not isinstance(search, Search | None):
            raise InputError("search= takes the result of search_dependence.")
        if not (isinstance(later, bool) or getattr(later, "attrs", {}).get("by") == "later"):
            raise InputError(
                "later= takes True, False, or the result of validate(fit, by='later')."
            )
        if points is not None and not study.priors:
            raise InputError("points= needs draws= from fit.sample with Pooled or Spatial priors.")
        return study

    @property
    def priors(self) -> dict[str, dict[str, str | float]]:
        """The settings of each term's `Pooled` or `Spatial` prior."""
        return json.loads(self.draws.attrs.get("priors", "{}"))

    def thinned(self, count: int) -> xr.Dataset:
        """About so many of the draws."""
        step = max(self.draws.sizes["chain"] * self.draws.sizes["draw"] // count, 1)
        return self.draws.isel(draw=slice(None, None, step))

    @property
    def estimate(self) -> Estimate:
        return state_of(self.fit)

    @property
    def units(self) -> str:
        return written_units(self.fit.blocks.attrs.get("units"))

    def with_units(self, text: str) -> str:
        """A figure, or one with its interval, followed by the units."""
        figure, bracket, rest = text.partition(" (")
        return f"{figure} {self.units}".strip() + bracket + rest

    def heading(self, words: str) -> str:
        return f"{words} ({self.units})" if self.units else words

    @property
    def minima(self) -> bool:
        return of_minima(self.fit.blocks)

    @property
    def mapped(self) -> bool:
        return has_coordinates(self.fit.blocks) and self.fit.blocks.sizes["site"] > 1

    @property
    def work(self) -> dict[str, Any]:
        """The options of the bootstrap checks."""
        return {"random_seed": self.rng, "n_jobs": self.n_jobs, "progressbar": self.progressbar}

    @property
    def period(self) -> float:
        """The return period of the headline."""
        return min(self.periods, key=lambda period: abs(np.log(period / 50)))

    @property
    def at(self) -> dict[str, Any]:
        return self.scenarios.every

    @property
    def central(self) -> dict[str, Any]:
        """The scenario that leads the page."""
        return self.scenarios.leading

    @property
    def central_words(self) -> str:
        """Such as " at soi = 0", or nothing."""
        return self.scenarios.words

    @property
    def judged(self) -> xr.Dataset | None:
        """The draws, if their median is the estimate. Priors move them from the fit's own."""
        return None if self.draws.attrs.get("method") in ("normal", "bootstrap") else self.draws

    @cached_property
    def middle(self) -> xr.Dataset | None:
        """The medians of the `judged` draws, as one draw."""
        if self.judged is None:
            return None
        return self.draws.median(["chain", "draw"], keep_attrs=True).expand_dims(["chain", "draw"])

    def estimated(
        self, measure: Callable[..., xr.DataArray], draws: xr.Dataset | None = None
    ) -> pd.DataFrame:
        """A measure's estimate and 95% interval, one row for each of its labels."""
        # The estimate and the interval give the same warnings, in fewer words.
        with quietly() if self.judged is None else nullcontext():
            drawn = measure(draws=self.draws if draws is None else draws)
        ends = interval(drawn)
        own = measure(draws=None) if self.judged is None else ends["median"]
        columns = {"estimate": own, "lower": ends["lower"], "upper": ends["upper"]}
        return pd.DataFrame({n: v.transpose(*own.dims).to_series() for n, v in columns.items()})

    def site_levels(
        self,
        periods: Sequence[float],
        at: Scenario,
        sites: Sequence[str],
        draws: xr.Dataset | None = None,
    ) -> pd.DataFrame:
        """`estimated` return levels, by scenario, period and site."""
        measure = partial(return_level, self.fit, periods, at)
        chunks = np.array_split(np.asarray(sites), -(-len(sites) // _SITES_AT_ONCE))
        return pd.concat(self.estimated(partial(measure, sites=some), draws) for some in chunks)

    @cached_property
    def levels(self) -> pd.DataFrame:
        """The table of return levels."""
        return self.site_levels(self.periods, self.at, self.names.index)

    @property
    def choices(self) -> dict[str, str]:
        """What the package chose, in words, by the argument that would state it."""
        return choices_of(self.estimate)

    @cached_property
    def record(self) -> xr.Dataset:
        """The blocks that were gauged, with their zeros."""
        return with_zeros(without_history(self.fit.blocks))

    @cached_property
    def names(self) -> pd.Series:
        return site_titles(self.fit.blocks)

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table to save, indexed by site, with the stations' names in front if they have any."""
        if (self.names == self.names.index).all():
            return table
        table = table.copy()
        table.insert(0, "name", self.names[table.index.get_level_values("site")].to_numpy())
        return table

    def map_of(
        self, values: pd.Series, label: str, caption: str, cmap: str | None = None
    ) -> list[Picture]:
        """A map of values indexed by site, or nothing if there is nothing to map."""
        if not (self.mapped and np.isfinite(values).any()):
            return []
        values = values.reindex(self.fit.blocks["site"].values)
        field = xr.DataArray(values.to_numpy(), self.estimate.site_coords(), "site")
        draw = partial(
            site_map, field, label=label, cmap=cmap or colours_for(self.fit.blocks.attrs)
        )
        return [self.map(draw, caption)]

    def map(self, draw: Callable[..., Any], caption: str) -> Picture:
        """A picture of the network's shape, on which the stations are links."""
        sites = xr.DataArray(self.names.index, self.estimate.site_coords(), "site")
        east, north = map_places(sites)
        pins = pd.DataFrame({"east": east, "north": north}, self.names.index).dropna()
        wide, high = pins.max() - pins.min()
        if "lat" in sites.coords:
            wide *= np.cos(np.radians(pins["north"].mean()))
        height = float(np.clip(0.5 + 3.7 * high / max(wide, 1e-9), 3.4, 4.9))
        return Picture(draw, caption, (5.4, height), pins)

    @property
    def quick_to_refit(self) -> bool:
        """Whether a check can refit the whole network to each of its simulated records."""
        return not self.estimate.simultaneous and self.fit.blocks.sizes["site"] <= MOST_REFITTED

    def sample_words(self, sites: list[str]) -> str:
        total = self.fit.blocks.sizes["site"]
        return f" It uses {len(sites)} of the {total:,} sites." if len(sites) < total else ""

    def spread_sites(self, most: int) -> list[str]:
        """All the sites, or `most` of them, spread over the network."""
        sites = self.fit.blocks["site"].values
        if len(sites) <= most or self.estimate.dependence is None:
            return sites[
                np.unique(np.linspace(0, len(sites) - 1, most).round().astype(int))
            ].tolist()
        xy, picked = self.estimate.dependence.metric.project(self.fit.blocks), [0]
        while len(picked) < most:
            picked.append(int(KDTree(xy[picked]).query(xy)[0].argmax()))
        return sites[np.unique(picked)].tolist()
