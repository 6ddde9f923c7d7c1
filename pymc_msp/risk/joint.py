"""Runs a joint measure over draws and scenarios, and reports its Monte Carlo error."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Seed
from ..compat import Draws
from ..errors import InputError, warn
from ..fits.fit import Fit
from ..likelihoods.max_stable import HuslerReissLaw
from ..parallel import run_tasks
from .importance import sampled_law
from .intervals import noise_share
from .labels import checked_count, data_attrs, warn_of_missing
from .laws import JointLaw as JointLaw
from .laws import PairLaw
from .places import Places
from .process import Process, draw_count

#: From a law and arrays (row, site) to values and their Monte Carlo errors, with rows first.
Measure = Callable[..., tuple[np.ndarray, np.ndarray]]

_FOR_THE_ESTIMATE, _FOR_A_DRAW = 100_000, 1000
_DEFAULT_CELLS, _MOST_CELLS = 4_000_000, 50_000_000
_ROWS_AT_ONCE, _DRAWS_PER_TASK = 32, 25
# Noise of this share of the variance widens an interval by 5%.
MOST_NOISE = 0.1


def _simulated(
    measure: Measure,
    process: Process,
    inputs: np.ndarray,
    simulations: int,
    seeds: np.ndarray,
    extra: tuple[int, ...],
) -> np.ndarray:
    """(value or error, draw, cell, *extra) from `inputs` (argument, draw, cell, site)."""
    out = np.full((2, *inputs.shape[1:3], *extra), np.nan)
    for draw in np.flatnonzero(process.valid).tolist():
        law = sampled_law(process.field(draw), simulations, int(seeds[draw]))
        cells = np.flatnonzero(~np.isnan(inputs[:, draw]).any((0, 2)))
        for start in range(0, len(cells), _ROWS_AT_ONCE):
            rows = cells[start : start + _ROWS_AT_ONCE]
            out[:, draw, rows] = measure(law, *inputs[:, draw, rows])
    return out


def _closed(
    measure: Measure, process: Process | None, inputs: np.ndarray, extra: tuple[int, ...]
) -> np.ndarray:
    out = np.full((2, *inputs.shape[1:3], *extra), np.nan)
    known = ~np.isnan(inputs).any((0, 3))
    if process is None:
        law = PairLaw(HuslerReissLaw(np.zeros(len(known))))
    else:
        law, known = PairLaw(process.pair()), known & process.valid[:, None]
    if known.any():
        out[:, known] = measure(law.rows(np.nonzero(known)[0]), *inputs[:, known])
    return out


def _sample_size(simulations: int | None, sites: int, with_draws: bool) -> int:
    if simulations is None:
        return _FOR_A_DRAW if with_draws else min(_FOR_THE_ESTIMATE, _DEFAULT_CELLS // sites)
    if simulations * sites > _MOST_CELLS:
        raise InputError(
            f"For {sites} sites, simulations can be at most {_MOST_CELLS // sites:,}; got "
            f"{simulations:,}. Average the results of several seeds."
        )
    return simulations


def evaluate(
    measure: Measure,
    places: Places,
    draws: Draws | None,
    arguments: list[xr.DataArray],
    simulations: int | None,
    random_seed: Seed,
    extra: dict[str, np.ndarray] | None = None,
) -> xr.DataArray:
    """`measure` of `arguments`, which are all over ([chain, draw,] ..., site).

    The result has `extra` dims in place of `site`, and if simulated a coordinate `mc_error`.
    """
    like, extra = arguments[0], extra or {}
    sites, count = places.jointly().names, int(np.prod(draw_count(draws)))
    simulations = None if simulations is None else checked_count(simulations, "simulations")
    inputs = np.stack([argument.values.reshape(count, -1, len(sites)) for argument in arguments])
    shape = tuple(len(labels) for labels in extra.values())
    attrs: dict[str, Any] = {"method": "closed form"}
    if len(sites) <= 2:
        pair = Process.of(places, draws) if len(sites) == 2 else None
        out = _closed(measure, pair, inputs, shape)
    else:
        process = Process.of(places, draws)
        size = _sample_size(simulations, len(sites), draws is not None)
        # A stream for each draw: the noise then averages out, where a common one would shift all.
        seeds = np.random.default_rng(random_seed).integers(2**63, size=count)
        tasks = []
        for start in range(0, count, _DRAWS_PER_TASK):
            part = slice(start, start + _DRAWS_PER_TASK)
            own = replace(process, values={k: v[part] for k, v in process.values.items()})
            tasks.append((measure, own, inputs[:, part], size, seeds[part], shape))
        out = np.concatenate(
            run_tasks(_simulated, tasks, "Simulating", progressbar=len(tasks) > 1), axis=1
        )
        attrs = {"method": "simulation", "simulations": size}
    value, error = out.reshape(2, *like.shape[:-1], *shape)
    dims = (*like.dims[:-1], *extra)
    coords = {name: c.variable for name, c in like.coords.items() if "site" not in c.dims}
    result = xr.DataArray(value, coords | extra, dims, attrs=attrs | {"sites": sites})
    return result.assign_coords(mc_error=(dims, error)) if "simulations" in attrs else result


def announced(result: xr.DataArray, fit: Fit, name: str, **attrs: Any) -> xr.DataArray:
    """The named result, after warnings of NaN and of noise that could pass for uncertainty."""
    result = result.rename(name).assign_attrs(data_attrs(fit) | attrs)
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
