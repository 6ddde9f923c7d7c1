"""The questions that a report puts to its fit, checked before any work is done."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ..compat import Draws
from ..data.covariates import formula_variable
from ..data.tails import of_minima
from ..data.titles import site_titles
from ..errors import InputError, listing
from ..estimation.estimate import Estimate
from ..fits.fit import Fit, state_of
from ..fits.lookup import estimate_of, parameter_values, posterior_of, site_indices
from ..plots import site_map
from ..prediction.margins import Scenario, gev_parameters
from ..prediction.points import Points
from ..risk.labels import Levels, as_periods
from ..spatial.distances import has_coordinates
from .content import Picture

_DRAWS, MOST_REFITTED = 2000, 60


def _scenarios(estimate: Estimate, at: Mapping[str, Any]) -> dict[str, Any]:
    """Values for each covariate that changes between blocks: a list, or one for each site.

    One that changes by day gets none, so that the answers are about the whole block.
    """
    out = {name: np.unique(values).tolist() for name, values in at.items()}
    for name in estimate.margins.design.variables if estimate.margins else ():
        dims = formula_variable(estimate.blocks, name).dims
        if name in out or "block" not in dims or "day" in dims:
            continue
        values = estimate.blocks[name].reset_coords(drop=True)
        if values.dtype.kind not in "iuf":
            out[name] = [pd.Series(values.values.ravel()).mode()[0]]
        elif "site" in values.dims:
            out[name] = values.mean("block")
        else:
            low, high = np.nanquantile(values, [0.1, 0.9])
            first = not any(isinstance(v, list) and len(v) > 1 for v in out.values())
            digits = 1 - int(np.floor(np.log10((high - low) or 1)))
            picks = [low, float(values.mean()), high] if first else [float(values.mean())]
            out[name] = (np.unique(np.round(picks, digits)) + 0.0).tolist()
    return out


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
    at: dict[str, Any]
    joint: list[list[str]]
    rng: np.random.Generator
    n_jobs: int | None
    progressbar: bool
    climates: Climates | None
    points: Points | None
    sample_stats: xr.Dataset | None

    @classmethod
    def of(
        cls,
        fit: Fit,
        draws: Draws | None,
        periods: Sequence[float],
        at: Mapping[str, Any] | None,
        joint: Sequence[Sequence[str]] | None,
        random_seed: Any,
        n_jobs: int | None,
        progressbar: bool,
        climates: Climates | None = None,
        points: Points | None = None,
    ) -> "Study":
        estimate, rng = estimate_of(fit, dependence=bool(joint)), np.random.default_rng(random_seed)
        stats = getattr(draws, "sample_stats", None)
        stats = stats.to_dataset() if isinstance(stats, xr.DataTree) else stats
        draws = posterior_of(fit.normal_draws(_DRAWS, rng) if draws is None else draws)
        parameter_values(fit, draws, dependence=estimate.dependence is not None)
        scenarios, years = _scenarios(estimate, at or {}), np.unique(as_periods(periods)).tolist()
        if estimate.margins or at:
            gev_parameters(fit, scenarios)
        names = fit.blocks["site"].values
        if any(isinstance(sites, str) or len(set(sites)) < 2 for sites in joint or ()):
            raise InputError(f"joint takes lists of two or more sites, like [['a', 'b']]: {joint}.")
        groups = [names[pd.unique(site_indices(fit, sites))].tolist() for sites in joint or ()]
        if joint is None and estimate.dependence:
            model = estimate.dependence
            nearest = model.pairs[[np.linalg.norm(model.lags[:, :2], axis=1).argmin()]]
            groups = [names[[nearest.first[0], nearest.second[0]]].tolist()]
        work = rng, n_jobs, progressbar
        study = cls(fit, draws, years, scenarios, groups, *work, climates, points, stats)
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
        return self.fit.blocks.attrs.get("units") or ""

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
    def central(self) -> dict[str, Any]:
        """The middle scenario."""
        return {n: v[len(v) // 2] if isinstance(v, list) else v for n, v in self.at.items()}

    @property
    def varied(self) -> list[str]:
        """The covariates that take several values."""
        return [name for name, v in self.at.items() if isinstance(v, list) and len(v) > 1]

    @property
    def central_words(self) -> str:
        """Such as " at soi = 0", or nothing."""
        parts = [
            f"each site's mean {n}" if isinstance(v, xr.DataArray) else scenario_words(n, v)
            for n, v in self.central.items()
        ]
        return f" at {listing(parts)}" if parts else ""

    @cached_property
    def names(self) -> pd.Series:
        return site_titles(self.fit.blocks)

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table indexed by site, with the stations' names in front if they have any."""
        if (self.names == self.names.index).all():
            return table
        table = table.copy()
        table.insert(0, "name", self.names[table.index.get_level_values("site")].to_numpy())
        return table

    def map_of(self, values: pd.Series, label: str, caption: str) -> list[Picture]:
        """A map of values indexed by site, or nothing if there is nothing to map."""
        if not (self.mapped and np.isfinite(values).any()):
            return []
        values = values.reindex(self.fit.blocks["site"].values)
        field = xr.DataArray(values.to_numpy(), self.estimate.site_coords(), "site")
        return [Picture(partial(site_map, field, label=label), caption)]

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


def scenario_words(name: str, value: Any) -> str:
    return f"{name} = " + (value if isinstance(value, str) else f"{value:g}".replace("-", "−"))
