"""Years of simulated events, and the record's own events in the same form."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..arrays import Flags, Floats, Integers, Seed
from ..compat import Draws
from ..data.seasons import block_dates
from ..errors import InputError
from ..fits.lookup import posterior_of
from ..guards import check_size
from ..prediction.margins import Scenario
from ..prediction.points import Points, on_grid
from ..risk import labels
from ..risk.labels import DRAW_DIMS, Sites
from ..risk.process import draw_count
from ..risk.simulated_blocks import block_labels
from .conditional import VALUES_AT_ONCE
from .generator import Generator, dealt
from .places import EventPlaces
from .spells import Spells
from .state import EventState

# Fewer years are taken out of so many, as ranks within a short run would leave it no luck.
_LEAST_BLOCKS = 1000
_MOST_DRAWS = 200
_FEWER = "Simulate fewer years at a time, with different seeds, or choose fewer sites or points."


def _highest(severity: Floats, profiles: Floats, source: Integers) -> Floats:
    """(spell, event): the highest severity at any site."""
    step = max(VALUES_AT_ONCE // profiles[0].size, 1)
    parts = (slice(at, at + step) for at in range(0, len(source), step))
    return np.concatenate([(severity[p, None] * profiles[source[p]]).max(2) for p in parts])


def _listed(top: Floats, block: Integers, extreme: float) -> Flags:
    """The events in which some site passes its threshold, and the highest of a quiet block."""
    best = np.zeros(block.max() + 1, top.dtype)
    np.maximum.at(best, block, top.max(1))
    listed, first = top > extreme, np.flatnonzero(top.max(1) == best[block])
    first = first[np.unique(block[first], return_index=True)[1]]
    listed[first, top[first].argmax(1)] = True
    return listed


def _listed_in_record(spells: Spells) -> Flags:
    severity = np.where(spells.seen, spells.severity, 0)
    top = _highest(severity, spells.profiles, np.arange(len(severity)))
    return _listed(top, spells.block, spells.frequency.extreme)


@dataclass(frozen=True)
class _Events:
    """Simulated events in the order of their blocks."""

    block: Integers
    spell: Integers
    x: np.ndarray  # (site, event), on the log Fréchet scale

    @classmethod
    def drawn(cls, generator: Generator, blocks: int, rng: np.random.Generator) -> "_Events":
        spells, pool = generator.spells, max(blocks, _LEAST_BLOCKS)
        sample = generator.blocks(pool, rng)
        block = dealt(sample, spells.frequency, pool, rng)
        kept = rng.permutation(np.flatnonzero(block < blocks))
        kept = kept[np.argsort(block[kept], kind="stable")]
        block, severity, source = block[kept], sample.severity.T[:, kept].T, sample.source[kept]
        top = _highest(severity, spells.profiles, source)
        spell, event = np.nonzero(_listed(top, block, spells.frequency.extreme))
        x = np.empty((spells.sites, len(spell)), np.float32)
        for site, own in enumerate(np.ascontiguousarray(spells.profiles.T)):
            x[site] = spells.frequency.log_frechet(
                severity[spell, site] * own[event, source[spell]]
            )
        number = np.unique(spell, return_inverse=True)[1]
        return cls(block[spell], number, x)


def _some_draws(draws: Draws | None, blocks: int, rng: np.random.Generator) -> xr.Dataset | None:
    """A random choice of the draws as one chain, of which each block takes one in turn."""
    if draws is None:
        return None
    shape, posterior = draw_count(draws), posterior_of(draws)
    chosen = rng.permutation(int(np.prod(shape)))[: min(blocks, _MOST_DRAWS)]
    at = zip(DRAW_DIMS, np.unravel_index(chosen, shape), strict=True)
    picked = posterior.isel({dim: xr.Variable("_draw", index) for dim, index in at})
    picked = picked.drop_vars(DRAW_DIMS, errors="ignore").rename(_draw="draw")
    return picked.assign_coords(draw=np.arange(len(chosen))).expand_dims(chain=[0])


def _margins(
    places: EventPlaces, blocks: np.ndarray, at: Scenario, draws: Draws, rng: np.random.Generator
) -> xr.Dataset:
    """Over ([draw,] ..., block, site). Without a path, the record's blocks stand for all."""
    network = places.state.network
    if not any("block" in getattr(value, "dims", ()) for value in at.values()):
        moving = any(set(network.covariates(name)) - set(at) for name in network.fits)
        blocks = blocks if "block" in at else network.blocks.to_numpy()[: None if moving else 1]
    gev = places.block_margins(blocks, at, draws, rng)
    return gev if draws is None else gev.squeeze("chain", drop=True)


def _site_coords(places: EventPlaces) -> Mapping[str, tuple[str, list[str]]]:
    """What tells several variables apart."""
    network = places.state.network
    if not network.named:
        return {}
    table = network.columns.loc[places.names]
    units = [str(network.fits[name].blocks.attrs.get("units", "")) for name in table["variable"]]
    found = {"quantity": list(table["variable"]), "station": list(table["station"]), "units": units}
    return {name: ("site", values) for name, values in found.items()}


def _attrs(places: EventPlaces, blocks: int) -> dict[str, str | int]:
    return {**places.attrs, "season": places.fit.blocks.attrs.get("season", ""), "blocks": blocks}


def simulate_events(
    state: EventState,
    n: int | None,
    at: Scenario | None,
    draws: Draws | None,
    sites: Sites,
    points: Points | None,
    random_seed: Seed,
) -> xr.DataArray:
    """`simulate` for a fit of events."""
    if sites is not None and points is not None:
        raise InputError("Give sites= for stations or points= for ungauged places, not both.")
    asked, at = EventPlaces.among(state, sites, points), at or {}
    rng, frequency = np.random.default_rng(random_seed), state.spells.frequency
    if n is not None:
        check_size(labels.checked_count(n, "n"), len(asked.names), advice=_FEWER)
    elif not any("block" in getattr(value, "dims", ()) for value in at.values()):
        n = None if "block" in at else len(state.network.blocks)
    blocks = block_labels(asked.fit, n, at, daily=False)
    if points is not None:
        asked.require_few_points()
    gev = _margins(asked, blocks, at, _some_draws(draws, len(blocks), rng), rng)
    # A masked cell of a grid has no margins.
    used = np.flatnonzero(gev["mu"].notnull().any([d for d in gev["mu"].dims if d != "site"]))
    if not len(used):
        raise InputError("No site has known margins. Check the draws and the points.")
    places = asked.only([asked.names[k] for k in used])
    sampler = places.sampler(None)
    scenarios = {
        d: size for d, size in gev["mu"].sizes.items() if d not in ("draw", "block", "site")
    }
    per_block = _listed_in_record(sampler.spells).sum() / len(sampler.spells.block)
    per_block = frequency.per_block * max(per_block * np.prod([*scenarios.values()]), 1)
    check_size(len(blocks), np.ceil(per_block), len(asked.names), advice=_FEWER)

    events = _Events.drawn(sampler.generator(), len(blocks), rng)
    by_draw = gev if "draw" in gev.dims else gev.expand_dims("draw")
    law = places.law(by_draw.isel(site=used).transpose(*scenarios, "draw", "block", "site"))
    draw_total, block_total = law.shape[-3:-1]
    # The draw moves on when the record's blocks start again, so that all their pairs come up.
    draw = (events.block + events.block // block_total * (block_total > 1)) % draw_total
    cell = (draw, events.block % block_total) if draw_total * block_total > 1 else ([0], [0])
    values = np.full((*scenarios.values(), len(events.block), len(asked.names)), np.nan)
    signs = places.signed(xr.DataArray(np.ones(len(used)), {"site": places.names})).values
    for k, site in enumerate(used):
        # Adding zero turns a negated one back into 0.0.
        values[..., site] = signs[k] * law[..., k][..., *cell].from_log_frechet(events.x[k]) + 0.0

    coords = {
        name: coord.variable[events.block % block_total].values
        for name, coord in gev.coords.items()
        if coord.dims == ("block",) and name != "block"
    }
    coords = {"block": blocks[events.block], "spell": events.spell, **coords}
    coords["frequency"] = np.full(len(events.block), 1 / len(blocks))
    kept = {n: c.variable for n, c in gev.coords.items() if not {"draw", "block"} & set(c.dims)}
    result = xr.DataArray(values, kept, (*scenarios, "event", "site")).assign_coords(
        {"event": np.arange(len(events.block)), **{n: ("event", v) for n, v in coords.items()}}
    )
    found = result.assign_coords(_site_coords(asked)).to_dataset(name="events")
    result = (found if points is None else on_grid(found, points))["events"]
    result.attrs = _attrs(asked, len(blocks))
    return result


def observed_events(state: EventState) -> xr.DataArray:
    """The record's events that a catalogue would list, with the values that were measured."""
    network, events, runs = state.network, state.events, state.runs
    spell, step = np.nonzero(_listed_in_record(state.spells))
    index = np.searchsorted(events.block, runs.block[spell]) + runs.first[spell] + step
    places, blocks = EventPlaces.among(state, None), network.blocks.to_numpy()
    block, day = events.block[index], events.peak[index]
    coords = {"event": np.arange(len(index)), "block": blocks[block], "spell": spell}
    coords["frequency"] = np.full(len(index), 1 / len(blocks))
    about = places.fit.blocks
    years = about["year"].sel(block=blocks).values if blocks.dtype.kind not in "iu" else blocks
    dates = block_dates(years, about.attrs.get("season"), about.attrs.get("calendar", "standard"))
    coords["time"] = np.array([dates[b][d] for b, d in zip(block, day, strict=True)])

    sites = {n: c.variable for n, c in places.maxima().coords.items() if c.dims == ("site",)}
    values = events.maxima(network.daily())[index]
    result = xr.DataArray(values, sites, ("event", "site"))
    result = result.assign_coords({name: ("event", v) for name, v in coords.items()})
    result = (places.signed(result) + 0.0).assign_coords(_site_coords(places)).rename("events")
    return result.drop_attrs(deep=False).assign_attrs(_attrs(places, len(blocks)))
