"""Daily records whose block maxima have a fit's law, and which follow its cycle."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers
from ..data.covariates import formula_variable
from ..data.seasons import block_dates
from ..errors import InputError, warn
from ..fits.fit import Fit, state_of
from ..likelihoods.marginal import Marginal
from ..prediction.margins import Scenario
from .simulated_blocks import observed_rows

_DAY = "day_of_block"


def dates_of(fit: Fit, blocks: np.ndarray) -> list[np.ndarray]:
    season = fit.blocks.attrs.get("season")
    if not season or blocks.dtype.kind not in "iu" or len(pd.unique(blocks)) < len(blocks):
        raise InputError(
            "Daily records need a season and blocks named for distinct years. Make the blocks "
            "with make_blocks, or with blocks_from_maxima(..., season=...)."
        )
    return block_dates(blocks, season, fit.blocks.attrs.get("calendar", "standard"))


def warn_that_days_are_not_storms(fit: Fit, sites: int) -> None:
    if sites > 1 and state_of(fit).dependence:
        warn(
            "These days give the fitted block maxima, but are not storms: the fit does not know "
            "which sites are hit on one day, and ordinary days can be negative. For same-day risk "
            "or a catchment's total, use simulate(fit_events(margins), n)."
        )


def cycle_of(fit: Fit, blocks: np.ndarray, at: Scenario, gauged: bool) -> dict[str, xr.DataArray]:
    """The covariates that change within a block and that `at` leaves out, as they were observed."""
    margins, out = state_of(fit).margins, {}
    for name in margins.design.variables if margins else ():
        values = formula_variable(fit.blocks, name)
        if "day" in values.dims and name not in at and (gauged or "site" not in values.dims):
            labels = {"block": blocks, "site": fit.blocks["site"].values}
            array = xr.DataArray(
                values.isel(block=observed_rows(fit, blocks), missing_dims="ignore"),
                {dim: labels[str(dim)] for dim in values.dims if dim != "day"},
            ).rename(day=_DAY)
            # A covariate is unknown on days that were not observed, and past a short block's end.
            mean = xr.DataArray(values.mean()).item()
            out[name] = array.fillna(array.mean("block") if "block" in array.dims else mean)
            out[name] = out[name].fillna(mean)
    return out


@dataclass(frozen=True)
class Calendar:
    """The days of some blocks, end to end."""

    time: np.ndarray
    length: Integers  # of each block

    @classmethod
    def of(cls, fit: Fit, blocks: np.ndarray) -> Self:
        dates = dates_of(fit, blocks)
        return cls(np.concatenate(dates), np.array([len(days) for days in dates]))

    @property
    def block(self) -> Integers:
        return np.repeat(np.arange(len(self.length)), self.length)

    @property
    def _starts(self) -> Integers:
        return np.cumsum(self.length) - self.length

    def of_blocks(self, values: xr.Dataset) -> xr.Dataset:
        """Values over `block`, repeated over `time`."""
        return values.isel(block=xr.Variable("time", self.block)).assign_coords(time=self.time)

    def of_days(self, values: xr.Dataset) -> xr.Dataset:
        """Values over the dims of `cycle_of`, laid out over `time`."""
        day = np.arange(len(self.time)) - self._starts[self.block]
        places = {"block": self.block, _DAY: np.minimum(day, values.sizes[_DAY] - 1)}
        return values.isel({dim: xr.Variable("time", at) for dim, at in places.items()})

    def covariates(self, cycle: dict[str, xr.DataArray]) -> dict[str, xr.Variable]:
        """The user's own daily covariates, for those that all sites share."""
        own = xr.Dataset({n: v for n, v in cycle.items() if set(v.dims) == {"block", _DAY}})
        return {str(n): v.variable for n, v in self.of_days(own).items()} if own else {}

    def values(
        self, law: Marginal, by_day: Marginal | None, days: Floats, maxima: Floats | None
    ) -> Floats:
        """Days (..., time, site) from unit Fréchet `days`, with block maxima that follow `law`.

        `by_day` is the law of a block whose days were all like each one, if they differ. The
        unit Fréchet `maxima` (..., block, site) are the days' own unless given.

        A day's rate t(y) is exponential, so its excess over the rate at the block's maximum is
        independent of that maximum. Moving the maximum thus leaves the other days their law.
        """
        block, rates = self.block, self.length[self.block, None] / days
        if by_day is None:
            if maxima is not None:
                least = np.minimum.reduceat(rates, self._starts, axis=-2)[..., block, :]
                rates = rates - least + 1 / maxima[..., block, :]
            return law[..., block, :].from_frechet(1 / rates)
        plain = replace(by_day, open_from=None, zero=None)
        first = plain.from_frechet(1 / rates)
        top = np.maximum.reduceat(first, self._starts, axis=-2)[..., block, :]
        at_top = plain.rate(top)
        if maxima is None:
            maxima = self.length[:, None] / np.add.reduceat(at_top, self._starts, axis=-2)
        wanted = law.from_frechet(maxima)[..., block, :]
        moved = plain.from_frechet(1 / (np.maximum(rates - at_top, 1e-300) + plain.rate(wanted)))
        found = np.where(first == top, wanted, np.minimum(moved, wanted))
        return found if law.zero is None or law.negated else np.maximum(found, 0)
