"""Simulated weather that breaks step 1's assumption of independent days, with known truth.

Every kind is built from exact max-stable fields, so the block maxima are exactly GEV with the
dependence of `FAMILY`, however the days cluster. On the unit Fréchet scale a day is the largest of
recent *sources*, each weakened by its lag (Davis and Resnick 1989):

showers   independent days.
storms    each source also lifts the two days before and after it, by random shares.
totals    5-day running totals of heavy showers: see `running_totals`, whose truth is simulated.
heat      spells of about a week, a seasonal cycle, warm years and a bounded tail.
flow      a flood recedes over about two weeks.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

import pymc_msp as msp
from pymc_msp.data.seasons import block_dates
from pymc_msp.likelihoods.gev import frechet_level, from_frechet

KINDS = "showers", "storms", "totals", "heat", "flow"
SEASON, DAYS, FIRST_YEAR, RANGE = "Jun-Sep", 122, 1961, 500.0
FAMILY = msp.GeometricGaussian("exponential", range=RANGE, variance=9)
#: μ, σ and ξ.
MARGINS = {"heat": (33.0, 1.6, -0.2), "flow": (120.0, 50.0, 0.15)}
RAIN = 40.0, 13.0, 0.1


def frechet_days(kind: str, xy: np.ndarray, blocks: int, rng: np.random.Generator) -> np.ndarray:
    """(block, day, site), whose maximum over days is a unit Fréchet field of `FAMILY`."""
    weight = np.ones(DAYS)
    if kind == "heat":
        weight = np.exp(2 * np.cos(2 * np.pi * (np.arange(DAYS) - 50) / 200))
    sources = FAMILY.simulate(xy, blocks * DAYS, rng).reshape(blocks, DAYS, -1)
    sources *= (weight / weight.sum())[:, None]
    days, lags = sources.copy(), np.arange(1, 40)
    if kind == "storms":
        shares = {lag: rng.random((blocks, DAYS, 1)) ** (2 * lag**2) for lag in (-2, -1, 1, 2)}
    elif kind == "heat":
        shares = {lag: np.exp(-((lag / 2.5) ** 2)) for lag in (*-lags[:6], *lags[:6])}
    elif kind == "flow":
        shares = dict(zip(lags, 0.9 ** (lags / MARGINS["flow"][2] / 3), strict=True))
    else:
        shares = {}
    for lag, share in shares.items():
        weakened = sources * share
        if lag > 0:
            days[:, lag:] = np.maximum(days[:, lag:], weakened[:, :-lag])
        else:
            days[:, :lag] = np.maximum(days[:, :lag], weakened[:, -lag:])
    if kind == "heat":
        # A warm year lifts all its lesser days towards its hottest, and a cool one holds them down.
        hottest = days.max(1, keepdims=True)
        days = hottest * (days / hottest) ** rng.lognormal(0, 0.25, (blocks, 1, 1))
    return days


def running_totals(z: np.ndarray) -> np.ndarray:
    """5-day totals of the rain whose days have these unit Fréchet values (block, day, site)."""
    rain = np.pad(from_frechet(z, *RAIN).clip(0), ((0, 0), (5, 0), (0, 0))).cumsum(1)
    return rain[:, 5:] - rain[:, :-5]


@cache
def _maxima_of_totals() -> np.ndarray:
    rng = np.random.default_rng(5)
    parts = (1 / (DAYS * rng.standard_exponential((20_000, DAYS, 1))) for _ in range(10))
    return np.concatenate([running_totals(z).max(1)[:, 0] for z in parts])


@dataclass(frozen=True)
class Weather:
    """`mu` is at a covariate `gmst` of zero, and grows by `slope` for each unit of it."""

    kind: str
    blocks: xr.Dataset
    mu: np.ndarray
    sigma: np.ndarray
    xi: float
    slope: np.ndarray

    def level(self, period: float, gmst: float = 0.0) -> np.ndarray:
        """Each site's true return level."""
        if self.kind == "totals":
            base = np.quantile(_maxima_of_totals(), 1 - 1 / period) * self.sigma / RAIN[1]
        else:
            base = from_frechet(frechet_level(period), self.mu, self.sigma, self.xi)
        return base + self.slope * gmst


def as_blocks(
    values: np.ndarray, xy: np.ndarray, units: str, **covariates: np.ndarray
) -> xr.Dataset:
    """Blocks from values (block, day, site), with covariates over blocks."""
    years = FIRST_YEAR + np.arange(len(values))
    coords = {
        "time": np.concatenate(block_dates(years, SEASON)),
        "site": [f"s{s}" for s in range(len(xy))],
        "x": ("site", xy[:, 0]),
        "y": ("site", xy[:, 1]),
    }
    daily = xr.DataArray(
        values.reshape(-1, len(xy)), coords, ("time", "site"), attrs={"units": units}
    )
    named = {name: xr.DataArray(v, {"block": years}) for name, v in covariates.items()}
    return msp.make_blocks(daily, SEASON, covariates=named)


def weather(
    kind: str, seed: int, sites: int = 12, blocks: int = 50, trend: float = 0.0, step: float = 0.0
) -> Weather:
    """A network 300 km across. `gmst` rises from −0.5 to 0.5, and μ by `trend` times σ with it.

    Values are rounded to `step`, if that is given.
    """
    rng = np.random.default_rng([KINDS.index(kind), seed])
    xy, gmst = rng.uniform(0, 300, (sites, 2)), np.linspace(-0.5, 0.5, blocks)
    mu, sigma, xi = MARGINS.get(kind, RAIN)
    size = rng.lognormal(0, 0.2, sites)
    mu, sigma = mu + 10 * np.log(size) if kind == "heat" else mu * size, sigma * size
    z = frechet_days(kind, xy, blocks, rng)
    values = running_totals(z) * size if kind == "totals" else from_frechet(z, mu, sigma, xi)
    values += trend * sigma * gmst[:, None, None]
    if kind != "heat":
        values = values.clip(0)
    if step:
        values = (values / step).round() * step
    units = {"heat": "degC", "flow": "m3/s"}.get(kind, "mm")
    return Weather(kind, as_blocks(values, xy, units, gmst=gmst), mu, sigma, xi, trend * sigma)
