"""Runs a joint measure over draws and scenarios, and reports its Monte Carlo error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Flags, Floats, Integers, Seed
from ..compat import Draws
from ..errors import InputError, warn
from ..likelihoods.marginal import Marginal
from ..likelihoods.max_stable import HuslerReissLaw
from ..parallel import run_tasks
from .importance import sampled_law
from .intervals import noise_share
from .labels import checked_count, warn_of_missing
from .laws import JointLaw, PairLaw
from .places import Places, Sampler
from .process import Process, draw_count

#: From a joint law and arguments (row, ..., site) to values and their Monte Carlo errors.
Measure = Callable[..., tuple[np.ndarray, np.ndarray]]
Argument = np.ndarray | Marginal

_FOR_THE_ESTIMATE, _FOR_A_DRAW = 100_000, 1000
_DEFAULT_CELLS, _MOST_CELLS = 4_000_000, 50_000_000
_ROWS_AT_ONCE, _DRAWS_PER_TASK = 32, 25
# Noise of this share of the variance widens an interval by 5%.
MOST_NOISE = 0.1


@dataclass(frozen=True)
class Sampling:
    """How a user asked for a question to be simulated."""

    simulations: int | None
    progressbar: bool
    rng: np.random.Generator

    @classmethod
    def of(cls, simulations: int | None, progressbar: bool, random_seed: Seed) -> "Sampling":
        count = None if simulations is None else checked_count(simulations, "simulations")
        return cls(count, progressbar, np.random.default_rng(random_seed))


@dataclass(frozen=True)
class _Fields:
    """The `Sampler` of a process of block maxima."""

    process: Process

    @property
    def valid(self) -> Flags:
        return self.process.valid

    def size(self, simulations: int | None) -> int:
        sites = len(self.process.positions)
        if simulations is None:
            alone = min(_FOR_THE_ESTIMATE, _DEFAULT_CELLS // sites)
            return _FOR_A_DRAW if self.process.shape else alone
        if simulations * sites > _MOST_CELLS:
            raise InputError(
                f"For {sites} sites, simulations can be at most {_MOST_CELLS // sites:,}; got "
                f"{simulations:,}. Average the results of several seeds."
            )
        return simulations

    def law(self, draw: int, simulations: int | None, seed: int) -> JointLaw:
        return sampled_law(self.process.field(draw), self.size(simulations), seed)


def _known(arguments: Sequence[Argument]) -> Flags:
    """(draw, cell): whether all its arguments are numbers."""
    each = [a.known if isinstance(a, Marginal) else ~np.isnan(a) for a in arguments]
    return np.all([flags.reshape(*flags.shape[:2], -1).all(2) for flags in each], axis=0)


def _simulated(
    measure: Measure,
    sampler: Sampler,
    draws: range,
    arguments: list[Argument],
    simulations: int | None,
    seeds: Integers,
    extra: tuple[int, ...],
) -> Floats:
    """(value or error, draw, cell, *extra) from `arguments` and `seeds` for these draws alone."""
    known = _known(arguments)
    out = np.full((2, *known.shape, *extra), np.nan)
    for k in np.flatnonzero(sampler.valid[draws]).tolist():
        law, cells = sampler.law(draws[k], simulations, int(seeds[k])), np.flatnonzero(known[k])
        for start in range(0, len(cells), _ROWS_AT_ONCE):
            rows = cells[start : start + _ROWS_AT_ONCE]
            out[:, k, rows] = measure(law, *(argument[k, rows] for argument in arguments))
    return out


def _closed(
    measure: Measure, process: Process | None, arguments: list[Argument], extra: tuple[int, ...]
) -> Floats:
    known = _known(arguments)
    out = np.full((2, *known.shape, *extra), np.nan)
    if process is None:
        law = PairLaw(HuslerReissLaw(np.zeros(len(known))))
    else:
        law, known = PairLaw(process.pair()), known & process.valid[:, None]
    if known.any():
        out[:, known] = measure(law.rows(np.nonzero(known)[0]), *(a[known] for a in arguments))
    return out


def evaluate(
    measure: Measure,
    places: Places,
    draws: Draws | None,
    like: xr.DataArray,
    arguments: Sequence[Argument],
    sampling: Sampling,
    extra: dict[str, np.ndarray] | None = None,
) -> xr.DataArray:
    """`measure` of `arguments`, which are shaped `like` this: ([chain, draw,] ..., site).

    An argument may have more axes before `site`. The result has `extra` dims in place of `site`,
    and if simulated a coordinate `mc_error`.
    """
    extra, sites, count = extra or {}, places.jointly().names, int(np.prod(draw_count(draws)))
    flat = [a.reshape(count, -1, *a.shape[like.ndim - 1 :]) for a in arguments]
    shape = tuple(len(labels) for labels in extra.values())
    sampler = places.sampler(draws) if len(sites) > 1 else None
    attrs: dict[str, Any] = {"method": "closed form"}
    if sampler is None and len(sites) <= 2:
        out = _closed(measure, Process.of(places, draws) if len(sites) == 2 else None, flat, shape)
    else:
        sampler = sampler or _Fields(Process.of(places, draws))
        attrs = {"method": "simulation", "simulations": sampler.size(sampling.simulations)}
        # A stream for each draw: the noise then averages out, where a common one would shift all.
        seeds, tasks = sampling.rng.integers(2**63, size=count), []
        for start in range(0, count, _DRAWS_PER_TASK):
            part = slice(start, start + _DRAWS_PER_TASK)
            own = range(count)[part], [argument[part] for argument in flat]
            tasks.append((measure, sampler, *own, sampling.simulations, seeds[part], shape))
        bar = sampling.progressbar and len(tasks) > 1
        out = np.concatenate(run_tasks(_simulated, tasks, "Simulating", progressbar=bar), axis=1)
    value, error = out.reshape(2, *like.shape[:-1], *shape)
    dims = (*like.dims[:-1], *extra)
    coords = {name: c.variable for name, c in like.coords.items() if "site" not in c.dims}
    result = xr.DataArray(value, coords | extra, dims, attrs=attrs | {"sites": sites})
    return result.assign_coords(mc_error=(dims, error)) if "simulations" in attrs else result


def announced(result: xr.DataArray, places: Places, name: str, **attrs: Any) -> xr.DataArray:
    """The named result, after warnings of NaN and of noise that could pass for uncertainty."""
    result = result.rename(name).assign_attrs(places.attrs | attrs)
    warn_of_missing(result)
    if "mc_error" in result.coords and result.sizes.get("draw", 1) > 1:
        share = noise_share(result)
        noisy, worst = int((share > MOST_NOISE).sum()), float(share.max())
        result.attrs["mc_share"] = worst
        if noisy:
            warn(
                f"Monte Carlo noise makes up to {worst:.0%} of the variance of {name} between "
                f"draws, and over {MOST_NOISE:.0%} in {noisy} of {share.size} cases, so their "
                f"intervals are too wide. Raise simulations= from {result.attrs['simulations']:,}; "
                "interval(result) shows the share for each."
            )
    return result
