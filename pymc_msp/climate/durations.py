"""Intensity–duration–frequency curves: a fit for each duration, tied together by their blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers, Seed
from ..compat import Draws
from ..data.blocks import make_blocks
from ..data.tails import of_minima, sign_of
from ..data.windows import DAY, HOUR, Duration, in_words, seconds_of
from ..errors import ConvergenceError, InputError, listing, warn
from ..estimation.estimate import Estimate
from ..estimation.resampling import as_draws, block_noise, refit_all
from ..fits.fit import Fit, state_of
from ..fits.steps import fit_margins
from ..guards import check_size, whole
from ..parallel import run_tasks
from ..prediction.margins import Scenario
from ..prediction.points import Points
from ..risk.labels import Numbers, Sites, data_attrs
from ..risk.levels import return_level

_REPLICATES_PER_TASK = 25
_FEWER_DRAWS = "Ask for fewer draws."


def consistent_means(means: Floats, lengths: Floats, amounts: bool) -> Floats:
    """Levels of the mean over durations (last axis), made to fall as the duration grows.

    For `amounts`, the totals are also made to rise. The result is midway between the lowest such
    curve above the levels and the highest below them. So it leaves a consistent curve as it is,
    and a rarer level never comes out under a commoner one.
    """
    above, below = [], []
    means = np.maximum(means, 0) if amounts else means
    for k, length in enumerate(lengths):
        if amounts:
            above.append((means * np.minimum(1, lengths / length)).max(-1))
            below.append((means * np.maximum(1, lengths / length)).min(-1))
        else:
            above.append(means[..., k:].max(-1))
            below.append(means[..., : k + 1].min(-1))
    return (np.stack(above, -1) + np.stack(below, -1)) / 2


@dataclass(frozen=True, repr=False)
class DurationFit:
    """The result of `fit_durations`.

    Attributes
    ----------
    fits : dict
        An ordinary `Fit` for each duration, shortest first, under the name that it was given.
        Each can be checked, sampled and saved; ``DurationFit({3: msp.load(path), ...})`` joins
        them again.
    """

    fits: Mapping[Duration, Fit]

    def __post_init__(self) -> None:
        ordered = dict(sorted(self.fits.items(), key=lambda item: seconds_of(item[0])))
        for duration, fit in ordered.items():
            if fit.blocks.attrs.get("duration") != in_words(seconds_of(duration)):
                raise InputError(
                    f"The fit under {duration!r} is not of blocks made with that duration=."
                )
        kinds = {(f.blocks.attrs["aggregate"], f.blocks.attrs["tail"]) for f in ordered.values()}
        if len(kinds) != 1:
            raise InputError("Give one fit or more, all with the same aggregate and tail.")
        object.__setattr__(self, "fits", ordered)

    def __repr__(self) -> str:
        durations = listing((fit.blocks.attrs["duration"] for fit in self.fits.values()), 20)
        return f"DurationFit of {len(self._sites)} sites over {durations}"

    @property
    def _sites(self) -> list[str]:
        first, *others = (fit.blocks.get_index("site") for fit in self.fits.values())
        return [site for site in first if all(site in index for index in others)]

    def _stacked(self) -> tuple[int, list[tuple[Duration, Estimate, Integers]]]:
        """The number of blocks in any fit, and each estimate with its blocks' places among them."""
        labels = {duration: fit.blocks.get_index("block") for duration, fit in self.fits.items()}
        every = pd.Index(np.unique(np.concatenate(list(labels.values()))))
        for fit in self.fits.values():
            state_of(fit).require_converged(errors=True)
        return len(every), [
            (d, state_of(fit), every.get_indexer(labels[d])) for d, fit in self.fits.items()
        ]

    def with_correction(self, correction: str = "mancl-derouen") -> "DurationFit":
        """`Fit.with_correction` for every duration."""
        return DurationFit({d: fit.with_correction(correction) for d, fit in self.fits.items()})

    def normal_draws(self, n: int = 4000, random_seed: Seed = None) -> dict[Duration, Draws]:
        """Joint draws from the normal limit. A block moves all durations at once, as it did."""
        (blocks, parts), n = self._stacked(), whole("n", n)
        check_size(n, blocks + sum(len(e.theta) for _, e, _ in parts), advice=_FEWER_DRAWS)
        noise = block_noise(n, blocks, min(e.freedom for _, e, _ in parts), random_seed)
        return {
            duration: as_draws(
                e, e.natural(e.reported + noise[:, rows] @ e.influence), method="normal"
            )
            for duration, e, rows in parts
        }

    def bootstrap(
        self,
        n: int = 1000,
        random_seed: Seed = None,
        *,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> dict[Duration, Draws]:
        """As `Fit.bootstrap`, with the same resampled blocks for every duration."""
        (blocks, parts), n = self._stacked(), whole("n", n)
        check_size(n, blocks + sum(len(e.theta) for _, e, _ in parts), advice=_FEWER_DRAWS)
        counts = np.random.default_rng(random_seed).multinomial(blocks, [1 / blocks] * blocks, n)
        refits = []
        for _, estimate, rows in parts:
            batches = np.array_split(counts[:, rows], -(-n // _REPLICATES_PER_TASK))
            tasks = [(estimate.for_workers(), batch) for batch in batches]
            done = run_tasks(refit_all, tasks, "Bootstrap", n_jobs, progressbar)
            refits.append([refit for batch in done for refit in batch])
        kept = np.all([[refit.converged.all() for refit in row] for row in refits], axis=0)
        if not kept.any():
            raise ConvergenceError("No replicate converged for all durations. Simplify the model.")
        if not kept.all():
            warn(f"{np.sum(~kept)} of {n} replicates failed for some duration and are left out.")
        return {
            duration: as_draws(
                estimate, np.array([r.values for r in row])[kept], method="bootstrap"
            )
            for (duration, estimate, _), row in zip(parts, refits, strict=True)
        }

    def return_level(
        self,
        period: Numbers,
        at: Scenario | None = None,
        draws: Mapping[Duration, Draws] | None = None,
        *,
        sites: Sites = None,
        points: Points | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Return levels over durations, as curves that never cross.

        Parameters
        ----------
        period, at, sites, points, random_seed
            As for `return_level`. The default sites are those in every duration's fit.
        draws : dict, optional
            From `normal_draws` or `bootstrap`; or for each duration, the draws of its own fit.

        Returns
        -------
        Dataset
            `intensity`, which falls with `duration` (for minima it rises), and for totals `depth`.
            The attribute `largest_adjustment` is the most that any level was moved to that end,
            as a share of itself.
        """
        if draws is not None and not (isinstance(draws, dict) and set(self.fits) <= set(draws)):
            raise InputError(
                f"draws must be a dict with draws for each of {listing(self.fits)}, as from this "
                "object's normal_draws or bootstrap."
            )
        sites = self._sites if sites is None and points is None else sites
        # One stream for all, so that a point keeps its place among the stations at each duration.
        seed = int(np.random.default_rng(random_seed).integers(2**63))
        options: dict[str, Any] = {"sites": sites, "points": points, "random_seed": seed}
        each = [
            return_level(fit, period, at, draws[duration] if draws else None, **options)
            for duration, fit in self.fits.items()
        ]
        if len({levels.shape for levels in each}) > 1:
            raise InputError("Each duration needs the same numbers of chains and of draws.")
        return self._curves(each)

    def _curves(self, each: list[xr.DataArray]) -> xr.Dataset:
        first = next(iter(self.fits.values()))
        seconds = np.array([seconds_of(duration) for duration in self.fits])
        unit, name, per = (HOUR, "hours", "h") if (seconds % DAY).any() else (DAY, "days", "day")
        lengths, sign, attrs = seconds / unit, sign_of(first.blocks), data_attrs(first)
        totals = first.blocks.attrs["aggregate"] == "sum"
        amounts = not of_minima(first.blocks) and not any(
            (fit.blocks["daily"] < 0).any() for fit in self.fits.values()
        )
        fitted = np.stack(each, -1) / (lengths if totals else 1)
        means = sign * consistent_means(sign * fitted, lengths, amounts)
        moved = np.abs(means - fitted) / np.where(fitted == 0, np.inf, np.abs(fitted))
        dims, units = (*each[0].dims, "duration"), attrs["units"]
        rate = f"{units or 1}/{per}" if totals else units
        curves = {"depth": (dims, means * lengths, {"units": units})} if totals else {}
        curves["intensity"] = dims, means, {"units": rate}
        coords = {**each[0].coords, "duration": ("duration", lengths, {"units": name})}
        largest = float(np.fmax.reduce(moved, axis=None))
        return xr.Dataset(curves, coords, attrs | {"largest_adjustment": largest})


def fit_durations(
    records: xr.DataArray,
    durations: Sequence[Duration],
    season: str | Sequence[int] | None = None,
    **options: Any,
) -> DurationFit:
    """Fit the margins of running totals over several durations, for IDF curves.

    Parameters
    ----------
    records : DataArray
        Daily or finer, as for `make_blocks`.
    durations : list
        Numbers of days, or spans such as ``"6h"``.
    season : optional
        As for `make_blocks`.
    **options
        Any other arguments of `make_blocks` and of `fit_margins`. `threshold` is "auto" unless
        given.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> from pymc_msp.demo import demo_network
    >>> fit = msp.fit_durations(demo_network()[0], [1, 3, 5], "Dec-Mar", xi="1")
    >>> curves = fit.return_level([10, 100], draws=fit.normal_draws(200, random_seed=1))
    >>> curves["depth"].dims
    ('chain', 'draw', 'period', 'site', 'duration')
    """
    if isinstance(durations, str) or not np.iterable(durations) or not len(durations):
        raise InputError(
            f"durations must be a list, like [1, 3] or ['1h', '6h']; got {durations!r}."
        )
    lengths = pd.Index([seconds_of(duration) for duration in durations])
    if lengths.has_duplicates:
        raise InputError(
            f"Give each duration once; {in_words(lengths[lengths.duplicated()][0])} is repeated."
        )
    for_blocks = set(signature(make_blocks).parameters) - {"daily", "duration"}
    for_fits = set(signature(fit_margins).parameters) - {"blocks"}
    if unknown := sorted(set(options) - for_blocks - for_fits):
        raise InputError(
            f"fit_durations has no option {listing(unknown)}. It takes "
            f"{listing(sorted(for_blocks | for_fits), 30)}."
        )
    cutting = {name: value for name, value in options.items() if name in for_blocks}
    model = {name: value for name, value in options.items() if name in for_fits}
    model.setdefault("threshold", "auto")
    fits = {}
    # The longest is the likeliest to be refused, so it goes before any time is spent.
    for duration in sorted(durations, key=seconds_of, reverse=True):
        blocks = make_blocks(records, season, duration=duration, **cutting)
        fits[duration] = fit_margins(blocks, **model)
    return DurationFit(fits)
