"""Whether a fit of events gives records like the one that was seen."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..arrays import Flags, Floats, Integers, Seed
from ..errors import InputError, quietly
from ..events.areal import value_table, values_at
from ..events.fit import EventFit, state_of_events
from ..events.generator import Generator, dealt
from ..events.places import EventPlaces
from ..events.spells import Frequency, Spells, laplace_of
from ..events.state import EventState
from ..guards import fraction, whole
from ..parallel import run_tasks
from ..risk.labels import Sites

PAIRS, SITES, CATCHMENTS = "pairs", "sites in one event", "catchments"
_PAIR_PERIOD, _SITE_PERIOD, _CATCHMENT_PERIODS = 5, 2, np.array([2, 10])
_GROUP, _GROUPS, _MOST_SITES, _MOST_RECORDS = 10, 5, 100, 10_000
# The share of pairs in each class of distance grows, as the near ones tell most.
_PAIR_SHARES = (0.05, 0.2, 0.5)
# A refit's expected counts are means over so many records.
_FOR_A_REFIT = 4
# Their noise is about 0.4 of the variance between records. A far higher estimate is chance.
_MOST_NOISE = 0.6
# Records that are drawn together share their luck, which matters if they are few.
_RECORDS_PER_TASK, _LEAST_TOGETHER = 33, 19


class _Record(NamedTuple):
    """Spells in the order of their blocks, with severities by rank among those that were seen."""

    block: Integers
    severity: Floats
    seen: Flags
    profiles: Floats

    @classmethod
    def ranked(cls, block: Integers, severity: Floats, seen: Flags, profiles: Floats) -> _Record:
        order, rank = np.argsort(np.where(seen, -severity, np.inf), axis=0), np.empty(seen.shape)
        np.put_along_axis(rank, order, np.arange(1, len(block) + 1)[:, None], 0)
        found = np.where(seen, np.log((seen.sum(0) + 1) / rank), severity.clip(1e-6))
        return cls(block, found.astype(np.float32), seen, profiles)


@dataclass(frozen=True)
class _Tally:
    """What is counted in a record, and how records with the same gaps are simulated."""

    frequency: Frequency
    recorded: Flags  # (block, site)
    pair_class: Integers  # (site, site); 0 for no pair
    sizes: Integers  # where each class of the number of sites begins
    groups: Floats  # (site, group)
    table: Floats  # (site, step): values less the site's 2-year level

    def _bar(self, period: float) -> float:
        return float(self.frequency.severity(-np.log1p(-1 / period)))

    def __call__(self, record: _Record) -> tuple[Floats, Floats]:
        """The counts of pairs and of events, and the catchments' maxima (block, group)."""
        severity = np.where(record.seen, record.severity, np.float32(0))
        high = np.flatnonzero(severity.max(1) > self.frequency.extreme)
        course = severity[high, None] * record.profiles[high]
        spell, event = np.nonzero(course.max(2) > self.frequency.extreme)
        course, block = course[spell, event], record.block[high][spell]
        rare = (course > self._bar(_PAIR_PERIOD)).astype(np.float32)
        pairs = np.bincount(self.pair_class.ravel(), (rare.T @ rare).ravel())[1:]
        size = np.digitize((course > self._bar(_SITE_PERIOD)).sum(1), self.sizes)
        events = np.bincount(size, minlength=len(self.sizes) + 1)[1:]
        values = np.array([values_at(*pair) for pair in zip(self.table, course.T, strict=True)]).T
        seen = record.seen[high][spell]
        means = (values * seen) @ self.groups / np.maximum(seen @ self.groups, 1)
        enough = self.recorded @ self.groups >= 0.7 * self.groups.sum(0)
        maxima = np.full(enough.shape, self.table.min())
        np.maximum.at(maxima, block, np.where(seen @ self.groups > 0, means, -np.inf))
        return np.append(pairs, events), np.where(enough, maxima, np.nan)

    def records(self, spells: Spells, count: int, rng: np.random.Generator) -> list[_Record]:
        blocks = len(self.recorded)
        sample = Generator.of(spells).blocks(count * blocks, rng)
        dealt_to = dealt(sample, self.frequency, count * blocks, rng)
        order, found = np.argsort(dealt_to, kind="stable"), []
        for own in np.split(order, np.searchsorted(dealt_to[order], blocks * np.arange(1, count))):
            block, profiles = dealt_to[own] % blocks, spells.profiles[sample.source[own]]
            found.append(
                _Record.ranked(block, sample.severity[own], self.recorded[block], profiles)
            )
        return found

    def against_its_fit(
        self, record: _Record, rng: np.random.Generator
    ) -> list[tuple[Floats, ...]]:
        """The record's tally, then those of records from the model as fitted to it."""
        scores = laplace_of(record.severity)
        spells = Spells(record.block, scores, record.seen, record.profiles, self.frequency)
        return [self(one) for one in (record, *self.records(spells, _FOR_A_REFIT, rng))]

    def replicates(self, spells: Spells, count: int, seed: int) -> list[list[tuple[Floats, ...]]]:
        rng = np.random.default_rng(seed)
        records = self.records(spells, max(count, _LEAST_TOGETHER), rng)[:count]
        return [self.against_its_fit(record, rng) for record in records]


def _chosen(state: EventState, sites: Sites) -> tuple[Integers, list[Integers]]:
    """The sites of the check, and the groups of neighbours among them."""
    if sites is None:
        groups = [state.neighbours(site)[:_GROUP] for site in state.spread(_GROUPS)]
        few = state.spells.sites <= _GROUP * _GROUPS
        chosen = np.arange(state.spells.sites) if few else np.unique(np.concatenate(groups))
    else:
        chosen = np.unique(state.network.indices(sites))
        if not 2 <= len(chosen) <= _MOST_SITES:
            raise InputError(f"The check takes from 2 to {_MOST_SITES} sites; got {len(chosen):,}.")
        near = (state.neighbours(site) for site in chosen[:: -(-len(chosen) // _GROUPS)])
        groups = [order[np.isin(order, chosen)][:_GROUP] for order in near]
    return chosen, [np.array(group) for group in sorted({tuple(np.sort(g)) for g in groups})]


def _pair_classes(state: EventState, chosen: Integers) -> tuple[Integers, list[str]]:
    distance, units = state.apart[0][np.ix_(chosen, chosen)], state.apart[1]
    number = state.network.columns["number"].to_numpy()[chosen]
    upper, same = np.triu(np.ones(distance.shape, bool), 1), number[:, None] == number
    classes, names = np.zeros(distance.shape, int), []
    for pairs, words in (upper & same, ""), (upper & ~same, "two variables, "):
        if not pairs.any():
            continue
        for end in np.unique(np.quantile(distance[pairs], [*_PAIR_SHARES, 1], method="higher")):
            names.append(f"{words}to {float(f'{end:.2g}'):,g} {units}".strip())
            classes[pairs & (classes == 0) & (distance <= end)] = len(names)
    return classes, names


def _tally(state: EventState, chosen: Integers, groups: list[Integers]) -> tuple[_Tally, list[str]]:
    frequency, (classes, names) = state.spells.frequency, _pair_classes(state, chosen)
    places = EventPlaces.among(state, [state.names[site] for site in chosen])
    recorded = np.isfinite(state.spells.highest()[:, chosen])
    with quietly():
        gev = places.block_margins(
            state.network.blocks.to_numpy(), {}, None, np.random.default_rng(0)
        )
    law = places.law(gev.median("block"))
    table = value_table(law, frequency) - law.level(0.5)[:, None]
    sizes = np.unique(np.ceil(len(chosen) ** np.array([0, 0.2, 0.5, 0.8])).astype(int))
    lasts = [*(sizes[1:] - 1), len(chosen)]
    names += [f"{a} to {b}" if a < b else f"{a}" for a, b in zip(sizes, lasts, strict=True)]
    member = np.array([np.isin(chosen, group) for group in groups], float).T
    return _Tally(frequency, recorded, classes, sizes, member, table), names


def _gaps(observed: Floats, counts: Floats) -> Floats:
    """(record, statistic): the root of each count less that of its fit's, the real record first.

    `counts` has, for each simulated record, its own and then those of records from its refit.
    """
    # Counts are skewed, and their roots much less so.
    gaps = np.sqrt(counts[:, 0]) - np.sqrt(counts[:, 1:].mean(1))
    # A refit's mean is of fewer records than the real fit's. Left in, that noise widens the band
    # until nothing is rejected.
    noise = np.sqrt(counts[:, 1:]).var(1, ddof=1).mean(0) * (1 / _FOR_A_REFIT - 1 / len(counts))
    share = np.median(noise / np.maximum(gaps.var(0, ddof=1), 1e-12))
    gaps = gaps.mean(0) + (gaps - gaps.mean(0)) * np.sqrt(1 - np.clip(share, 0, _MOST_NOISE))
    return np.vstack([np.sqrt(observed) - np.sqrt(counts[:, 0].mean(0)), gaps])


def _verdict(result: xr.Dataset, worst: int) -> str:
    p_value, one = float(result["p_value"]), result.isel(statistic=worst)
    if not result["rejected"]:
        return f"The record's events agree with those of the model (p = {p_value:.2g})."
    label = one["label"].item()
    what = {
        PAIRS: f"Pairs of sites ({label}) passed their {_PAIR_PERIOD}-year levels together",
        SITES: f"Events with {label} sites past their {_SITE_PERIOD}-year levels came",
        CATCHMENTS: f"Means over neighbours passed their {label} level",
    }[one["kind"].item()]
    return (
        f"The record's events differ from the model's (p = {p_value:.2g}). {what} "
        f"{float(one['observed']):,.0f} times, where {float(one['expected']):,.1f} are expected."
    )


def events(
    events: EventFit,
    *,
    sites: Sites = None,
    coverage: float = 0.95,
    n: int = 99,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Counts in the record, against those in records simulated from a fit of events.

    It counts pairs of sites that pass their 5-year levels in one event, by distance; events, by
    their number of sites past the 2-year level; and blocks in which the mean of ten neighbours
    passes its 2- and 10-year levels. Values are taken by rank, so that a fault of the margins does
    not pass for one of dependence. The model is refitted to each simulated record.

    Parameters
    ----------
    events : EventFit
        From `fit_events`.
    sites : list of str, optional
        At most 100. By default all, or of over 50, five groups of ten neighbours.
    coverage : float
        The probability that a true model has every count inside its band.
    n : int
        Simulated records, which have the gaps of the real one.
    random_seed, n_jobs, progressbar
        As for `Fit.bootstrap`.

    Returns
    -------
    Dataset
        Along `statistic`, which has a `kind` and a `label`: `observed`, `expected`, `lower` and
        `upper`. `p_value` and `rejected` are of one test of them all, and the attribute `verdict`
        puts it in words.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> storms = msp.fit_events(msp.fit_margins(msp.demo_blocks(), xi="1"))
    >>> check = msp.checks.events(storms, sites=storms.sites[:4], n=19, random_seed=1)
    >>> list(check)
    ['observed', 'expected', 'lower', 'upper', 'p_value', 'rejected']
    """
    state, coverage = state_of_events(events), fraction("coverage", coverage)
    n = whole("n", n, int(np.ceil(1 / (1 - coverage) - 1e-9)) - 1)
    if n > _MOST_RECORDS:
        raise InputError(f"n can be at most {_MOST_RECORDS:,}; got {n:,}.")
    (chosen, groups), rng = _chosen(state, sites), np.random.default_rng(random_seed)
    (tally, names), spells = _tally(state, chosen, groups), state.spells.of_sites(chosen)
    tasks = [
        (spells, min(_RECORDS_PER_TASK, n - k), int(rng.integers(2**63)))
        for k in range(0, n, _RECORDS_PER_TASK)
    ]
    batches = run_tasks(tally.replicates, tasks, "Events", n_jobs, progressbar)
    own = tally(_Record.ranked(spells.block, spells.severity, spells.seen, spells.profiles))
    replicates = [replicate for batch in batches for replicate in batch]
    counts, maxima = (np.array([[t[k] for t in row] for row in replicates]) for k in (0, 1))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        levels = np.nanquantile(maxima[:, 0], 1 - 1 / _CATCHMENT_PERIODS, axis=(0, 1))
    counts = np.concatenate([counts, (maxima[..., None, :] > levels).sum((2, 4))], -1)
    observed = np.append(own[0], (own[1][:, None] > levels).sum((0, 2)))
    expected = counts[:, 0].mean(0)
    gaps = _gaps(observed, counts)
    centre, spread = gaps.mean(0), np.maximum(gaps.std(0), 1e-9)
    steps = np.abs(gaps - centre) / spread
    p_value = (steps.max(1) >= steps[0].max() - 1e-9).mean()
    reach = np.sort(steps[1:].max(1))[-int((1 - coverage) * (n + 1) + 1e-9)] * spread
    lower, upper = (np.maximum(np.sqrt(expected) + centre + k * reach, 0) ** 2 for k in (-1, 1))

    kinds = np.repeat([PAIRS, SITES, CATCHMENTS], [tally.pair_class.max(), len(tally.sizes), 2])
    names += [f"{period}-year" for period in _CATCHMENT_PERIODS]
    columns = {"observed": observed, "expected": expected, "lower": lower, "upper": upper}
    result = xr.Dataset(
        {name: ("statistic", values) for name, values in columns.items()}
        | {"p_value": p_value, "rejected": p_value <= 1 - coverage + 1e-9},
        {"kind": ("statistic", kinds), "label": ("statistic", names)},
        {"coverage": coverage, "replicates": n, "sites": [state.names[site] for site in chosen]},
    )
    return result.assign_attrs(verdict=_verdict(result, int(steps[0].argmax())))
