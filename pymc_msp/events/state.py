"""What a fit of events holds, and how it is found from the margins' record."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..data.zeros import never_negative
from ..errors import InputError, quietly
from ..fits.fit import Fit, state_of
from ..likelihoods.marginal import Marginal
from ..prediction.margins import law_of
from ..risk.places import MAX_JOINT_SITES
from ..risk.simulated_blocks import block_margins
from . import filling, shifts
from .conditional import Extremes, Regression, regress
from .cutting import Windows
from .network import Network
from .spells import Spells, cut_spells, events_of, spells_of
from .values import Bodies, Kind, body_of, stationary

_LEAST_BLOCKS = 8
# With fewer, a site's threshold would be rarer than the levels that step 1 is asked for.
_LEAST_WINDOWS = 5


def _own_law(fit: Fit, blocks: np.ndarray) -> Marginal:
    """Over (block, site), each block under its own covariates."""
    with quietly():  # A covariate can be unknown only where a block has no record.
        gev = block_margins(fit, blocks, {}, None, (None, None), np.random.default_rng(0))
    return law_of(fit, gev)


def _kind(fit: Fit, law: Marginal) -> Kind:
    return Kind(law.open_from, law.zero is not None, law.negated, never_negative(fit.blocks))


@dataclass(frozen=True, eq=False)
class EventState:
    """Blocks are numbered as in `network.blocks`, and sites as in `network.columns`."""

    network: Network
    window: int
    events: Windows  # of days
    runs: Windows  # of events: the spells
    spells: Spells
    body: Floats
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return list(self.network.columns.index)

    @cached_property
    def bodies(self) -> Bodies:
        first = self.network.blocks[:1].to_numpy()
        kinds = tuple(_kind(fit, _own_law(fit, first)) for fit in self.network.fits.values())
        number = self.network.columns["number"].to_numpy()
        return Bodies(self.body, self.spells.frequency.lowest, kinds, number)

    @cached_property
    def extremes(self) -> Extremes:
        return Extremes.of(self.spells, np.arange(self.spells.sites))

    @cached_property
    def regression(self) -> Regression:
        return regress(self.extremes)

    @cached_property
    def correlation(self) -> Floats:
        """Of the spells' normal scores, as recorded; NaN for sites that hardly overlap."""
        normal = filling.normal_scores(self.spells.scores)
        return filling.pairwise_correlation(np.where(self.spells.seen, normal, np.nan))

    @cached_property
    def partners(self) -> Integers:
        """For each site, the other that it is most like."""
        likeness = np.nan_to_num(self.correlation, nan=-1)
        np.fill_diagonal(likeness, -2)
        return likeness.argmax(1)

    @cached_property
    def apart(self) -> tuple[Floats, str]:
        """Distances between sites, and their units. Without coordinates, 1 − their correlation."""
        unlike = 1 - np.nan_to_num(self.correlation)
        return self.network.distances() or (unlike.clip(0), "(1 − correlation)")

    def neighbours(self, site: int) -> Integers:
        """The sites of the same variable, nearest first."""
        number = self.network.columns["number"].to_numpy()
        order = np.argsort(self.apart[0][site], kind="stable")
        return order[number[order] == number[site]]

    def spread(self, count: int) -> Integers:
        """So many sites far from each other, the most central first."""
        number = self.network.columns["number"].to_numpy()
        distance = np.where(number[:, None] == number, self.apart[0], np.inf)
        picked = [int(self.apart[0].sum(1).argmin())]
        while len(picked) < count and (nearest := distance[picked].min(0)).max() > 0:
            picked.append(int(nearest.argmax()))
        return np.array(picked)

    @cached_property
    def jackknifed(self) -> dict[str, Fit]:
        """The margins with the jackknife's errors, unless they were given another correction."""
        return {
            name: fit.with_correction("jackknife") if state_of(fit).correction == "none" else fit
            for name, fit in self.network.fits.items()
        }

    @cached_property
    def fingerprint(self) -> str:
        """A short code for the record's blocks, which draws carry."""
        return f"{zlib.crc32(repr(self.network.blocks.tolist()).encode()):08x}"


def _require_enough(network: Network, window: int) -> None:
    sites, blocks = len(network.columns), len(network.blocks)
    if not 2 <= sites <= MAX_JOINT_SITES:
        raise InputError(
            f"Events take from 2 to {MAX_JOINT_SITES:,} sites; got {sites:,}. "
            + ("Add sites or a variable." if sites < 2 else "Fit regions apart, or thin the sites.")
        )
    if blocks < _LEAST_BLOCKS:
        shared = " that all variables have" if network.named else ""
        raise InputError(
            f"Events need {_LEAST_BLOCKS} or more blocks{shared}; got {blocks}. Use more years."
        )
    days = min(fit.blocks.sizes["day"] for fit in network.fits.values())
    if days < _LEAST_WINDOWS * window:
        raise InputError(
            f"A block of {days} days must hold {_LEAST_WINDOWS} events or more, so window can be "
            f"at most {days // _LEAST_WINDOWS}; got {window}. Shorten it, or lengthen the season."
        )


def _stationary_record(network: Network) -> tuple[Floats, Floats, Flags]:
    """`stationary` for every variable, and which columns scale."""
    daily, number = network.daily(), network.columns["number"].to_numpy()
    join, scales = np.empty(len(number)), np.empty(len(number), bool)
    for k, fit in enumerate(network.fits.values()):
        law, own = _own_law(fit, network.blocks.to_numpy()), number == k
        scales[own] = _kind(fit, law).scales
        daily[..., own], join[own] = stationary(daily[..., own], law, scales[own])
    return daily, join, scales


def _notes(network: Network, daily: Floats, spells: Spells, window: int) -> tuple[str, ...]:
    notes, columns = [], network.columns
    if window == 1:
        number = columns["number"].to_numpy()
        likeness = np.where(number[:, None] == number, np.corrcoef(spells.scores.T), -1)
        if len(pairs := shifts.shifted_pairs(daily, likeness)):
            notes.append(shifts.shift_note(pairs, list(columns.index)))
    return tuple(notes)


def estimate_events(network: Network, window: int, rng: np.random.Generator) -> EventState:
    _require_enough(network, window)
    daily, join, scales = _stationary_record(network)
    events = events_of(daily, window)
    runs, steps = cut_spells(daily, events, window)
    spells = spells_of(runs, steps, list(network.columns.index), rng)
    body = body_of(runs.maxima(steps), join, scales, spells.frequency)
    notes = _notes(network, daily, spells, window)
    return EventState(network, window, events, runs, spells, body, notes)
