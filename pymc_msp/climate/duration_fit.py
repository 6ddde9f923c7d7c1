"""Intensity–duration–frequency curves: a fit for each duration, tied together by their blocks."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers, Seed
from ..compat import Draws
from ..data.tails import of_minima, sign_of
from ..data.windows import DAY, HOUR, Duration, in_words, seconds_of
from ..errors import ConvergenceError, InputError, listing, warn
from ..estimation.estimate import Estimate
from ..estimation.resampling import as_draws, block_noise, influence_for_draws, refit_all
from ..fits import storage
from ..fits.fit import Fit, state_of
from ..fits.lookup import named_indices
from ..guards import check_size, whole
from ..parallel import run_tasks
from ..prediction.margins import Scenario
from ..prediction.points import Points
from ..risk.labels import DRAW_DIMS, Numbers, Sites, data_attrs
from ..risk.levels import return_level

FORMAT, FORMAT_VERSION = "pymc-msp durations", 1
_REPLICATES_PER_TASK = 25
_FAR_MOVED = 0.25
_SPANS = timedelta, np.timedelta64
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
            above.append(np.fmax.reduce(means * np.minimum(1, lengths / length), -1))
            below.append(np.fmin.reduce(means * np.maximum(1, lengths / length), -1))
        else:
            above.append(np.fmax.reduce(means[..., k:], -1))
            below.append(np.fmin.reduce(means[..., : k + 1], -1))
    return np.where(np.isnan(means), np.nan, np.stack(above, -1) + np.stack(below, -1)) / 2


def _at_sites(
    fit: Fit, period: Numbers, at: Scenario | None, draws: Draws | None, sites: list[str]
) -> xr.DataArray:
    """Return levels, with NaN at the sites that the fit lacks."""
    known = fit.blocks.get_index("site")
    own = [site for site in sites if site in known]
    levels = return_level(fit, period, at, draws, sites=own or [known[0]])
    return levels if own == sites else levels.reindex(site=sites)


def _warn_of_crossing(moved: xr.DataArray) -> None:
    """Single draws may cross by chance. Most of them do so only where some fit is wrong."""
    if "site" not in moved.dims:
        return
    far = (moved > _FAR_MOVED).mean([dim for dim in DRAW_DIMS if dim in moved.dims]) > 0.5
    far = far.any([dim for dim in far.dims if dim != "site"])
    if far.any():
        warn(
            f"At {listing(far['site'].values[far.values])}, the fits for different durations "
            f"contradict each other, and levels were moved by over {_FAR_MOVED:.0%} to make them "
            "agree. Check those records, and share the shape between sites with xi='1'."
        )


def _saved_name(duration: Duration) -> int | str | list[int]:
    """A span of time, which JSON lacks, is a list of its seconds."""
    if isinstance(duration, str):
        return duration
    return [seconds_of(duration)] if isinstance(duration, _SPANS) else int(duration)


@dataclass(frozen=True, repr=False)
class DurationFit:
    """The result of `fit_durations`.

    Attributes
    ----------
    fits : dict
        An ordinary `Fit` for each duration, shortest first, under the name that it was given.
        Each can be checked and sampled; ``DurationFit({3: fit, ...})`` joins fits of your own.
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
        some = len(self._any_sites) - len(self._sites)
        more = f"; {some} more sites have only some of these" if some else ""
        return f"DurationFit of {len(self._sites)} sites over {durations}{more}"

    @property
    def _any_sites(self) -> pd.Index:
        return pd.Index(np.concatenate([f.blocks["site"] for f in self.fits.values()])).unique()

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
        """`Fit.with_correction` for every duration.

        Parameters
        ----------
        correction : str
            As for `Fit.with_correction`.

        Returns
        -------
        DurationFit
            The same curves, with every fit's errors corrected.
        """
        return DurationFit({d: fit.with_correction(correction) for d, fit in self.fits.items()})

    def with_tail(self, tail: str = "open") -> "DurationFit":
        """`Fit.with_tail` for every duration.

        Parameters
        ----------
        tail : {"open", "gev"}
            As for `Fit.with_tail`.

        Returns
        -------
        DurationFit
            The same estimates, whose curves follow that tail.
        """
        return DurationFit({d: fit.with_tail(tail) for d, fit in self.fits.items()})

    def normal_draws(self, n: int = 4000, random_seed: Seed = None) -> dict[Duration, Draws]:
        """Joint draws from the normal limit. A block moves all durations at once, as it did.

        Parameters
        ----------
        n : int
            The number of draws.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        dict
            Each duration's draws, for `return_level`.
        """
        (blocks, parts), n = self._stacked(), whole("n", n)
        check_size(n, blocks + sum(len(e.theta) for _, e, _ in parts), advice=_FEWER_DRAWS)
        noise = block_noise(n, blocks, min(e.freedom for _, e, _ in parts), random_seed)
        return {
            duration: as_draws(
                e, e.natural(e.reported + noise[:, rows] @ influence_for_draws(e)), method="normal"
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
        """As `Fit.bootstrap`, with the same resampled blocks for every duration.

        Parameters
        ----------
        n, random_seed, n_jobs, progressbar
            As for `Fit.bootstrap`.

        Returns
        -------
        dict
            Each duration's draws, for `return_level`.
        """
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
            As for `return_level`. The default sites are those in every duration's fit. A site
            that you name is NaN at the durations that it lacks.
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
        if points is None:
            every, wanted = self._any_sites, (self._sites or None) if sites is None else sites
            sites = every[named_indices(every, wanted, "sites of these fits")].tolist()
        # One stream for all, so that a point keeps its place among the stations at each duration.
        seed = int(np.random.default_rng(random_seed).integers(2**63))
        each = []
        for duration, fit in self.fits.items():
            own = draws[duration] if draws else None
            if points is None and sites is not None:
                each.append(_at_sites(fit, period, at, own, list(sites)))
            else:
                options: dict[str, Any] = {"sites": sites, "points": points, "random_seed": seed}
                each.append(return_level(fit, period, at, own, **options))
        if len({levels.shape for levels in each}) > 1:
            raise InputError("Each duration needs the same numbers of chains and of draws.")
        return self._curves(each)

    def save(self, path: str | PathLike[str]) -> None:
        """Write every duration's fit to one NetCDF file, which `load` opens.

        Parameters
        ----------
        path : str or path
            An earlier file is replaced only once the new one is whole.

        Examples
        --------
        >>> import pathlib, tempfile, pymc_msp as msp
        >>> from pymc_msp.demo import demo_network
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "idf.nc"
        >>> msp.fit_durations(demo_network()[0], [1, 3], "Dec-Mar", threshold=0.98).save(path)
        >>> list(msp.load(path).fits)
        [1, 3]
        """
        names = json.dumps([_saved_name(duration) for duration in self.fits])
        attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "durations": names}
        fits = {f"fit_{k}": storage.tree_of(state_of(f)) for k, f in enumerate(self.fits.values())}
        storage.write(xr.DataTree(xr.Dataset(attrs=attrs), fits), path)

    def _curves(self, each: list[xr.DataArray]) -> xr.Dataset:
        first = next(iter(self.fits.values()))
        seconds = np.array([seconds_of(duration) for duration in self.fits])
        unit, name, per = (HOUR, "hours", "h") if (seconds % DAY).any() else (DAY, "days", "day")
        lengths, sign, attrs = seconds / unit, sign_of(first.blocks), data_attrs(first)
        totals = first.blocks.attrs["aggregate"] == "sum"
        amounts = not of_minima(first.blocks) and not any(
            (fit.blocks.get("daily", fit.blocks["maxima"]) < 0).any() for fit in self.fits.values()
        )
        fitted = np.stack(each, -1) / (lengths if totals else 1)
        means = sign * consistent_means(sign * fitted, lengths, amounts)
        moved = np.abs(means - fitted) / np.where(fitted == 0, np.inf, np.abs(fitted))
        dims, units = (*each[0].dims, "duration"), attrs["units"]
        rate = f"{units or 1}/{per}" if totals else units
        curves = {"depth": (dims, means * lengths, {"units": units})} if totals else {}
        curves["intensity"] = dims, means, {"units": rate}
        # The longest duration is the likeliest to have every site, with its coordinates.
        coords = {**each[-1].coords, "duration": ("duration", lengths, {"units": name})}
        _warn_of_crossing(xr.DataArray(moved, coords, dims))
        largest = float(np.fmax.reduce(moved, axis=None))
        return xr.Dataset(curves, coords, attrs | {"largest_adjustment": largest})


def durations_in(tree: xr.DataTree, path: Path) -> DurationFit:
    """Undo `DurationFit.save`."""
    storage.check_version(tree, FORMAT_VERSION, path)
    fits: dict[Duration, Fit] = {}
    for k, name in enumerate(json.loads(tree.attrs["durations"])):
        duration = pd.Timedelta(seconds=name[0]) if isinstance(name, list) else name
        fits[duration] = Fit(storage.estimate_in(tree.children[f"fit_{k}"], path))
    if len(fits) != len(tree.children):
        raise ValueError("it does not list all its fits")
    return DurationFit(fits)
