"""Years of simulated events, and the record's own events in the same form."""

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


def _has_path(at: Scenario) -> bool:
    """Whether a scenario runs over blocks."""
    over_blocks = any("block" in getattr(value, "dims", ()) for value in at.values())
    return over_blocks or bool(np.ndim(at.get("block", 0)))


def _labels(places: EventPlaces, n: int | None, at: Scenario) -> np.ndarray:
    """Those of a path; or else years from the record's first, or for an ensemble from 0."""
    if _has_path(at):
        return block_labels(places.fit, n, at, daily=False)
    known = places.state.network.blocks
    return (known[0] if known.dtype.kind in "iu" else 0) + np.arange(n or len(known))


def _margins(
    places: EventPlaces, blocks: np.ndarray, at: Scenario, draws: Draws, rng: np.random.Generator
) -> xr.Dataset:
    """Over ([draw,] ..., block, site). Without a path, the record's blocks stand for all."""
    network = places.state.network
    if not _has_path(at):
        moving = any(set(network.covariates(name)) - set(at) for name in network.fits)
        blocks = network.blocks.to_numpy()[: None if moving else 1]
    gev = places.block_margins(blocks, at, draws, rng)
    return gev if draws is None else gev.squeeze("chain", drop=True)


def _labelled(
    values: xr.DataArray, along: dict[str, np.ndarray], places: EventPlaces
) -> xr.DataArray:
    """With these coordinates `along` the events, and those that tell several variables apart."""
    network, coords = places.state.network, {name: ("event", v) for name, v in along.items()}
    if network.named:
        table = network.columns.loc[places.names].rename(columns={"variable": "quantity"})
        table["units"] = [network.attrs([name])["units"] for name in places.names]
        coords |= {n: ("site", np.array(table[n], str)) for n in ("quantity", "station", "units")}
    return values.assign_coords(coords).rename("events")


def _attrs(places: EventPlaces, blocks: int) -> dict[str, str | int]:
    return {**places.attrs, "season": places.fit.blocks.attrs.get("season", ""), "blocks": blocks}


def _values(
    events: _Events, places: EventPlaces, gev: xr.Dataset, rng: np.random.Generator
) -> xr.DataArray:
    """Over (scenarios..., event, site) with `gev`'s coordinates, and NaN but at the `places`."""
    like = gev["mu"] if "draw" in gev.dims else gev["mu"].expand_dims("draw")
    like = like.transpose(..., "draw", "block", "site")
    law = places.law(gev.broadcast_like(like).sel(site=places.names).transpose(*like.dims))
    draws, blocks = like.shape[-3:-1]
    block, draw = events.block % blocks, rng.permutation(events.block[-1] + 1)[events.block] % draws
    cell = (draw, block) if draws * blocks > 1 else ([0], [0])
    values = np.full((*like.shape[:-3], len(block), like.shape[-1]), np.nan)
    signs = places.signed(xr.DataArray(np.ones(len(places.names)), {"site": places.names})).values
    for k, site in enumerate(like.get_index("site").get_indexer(places.names)):
        # Adding zero turns a negated one back into 0.0.
        values[..., site] = signs[k] * law[..., k][..., *cell].from_log_frechet(events.x[k]) + 0.0
    coords = {n: c.variable for n, c in gev.coords.items() if not {"draw", "block"} & set(c.dims)}
    coords |= {
        name: xr.Variable("event", coord.values[block])
        for name, coord in gev.coords.items()
        if coord.dims == ("block",)
    }
    return xr.DataArray(values, coords, (*like.dims[:-3], "event", "site"))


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
    rng, spells = np.random.default_rng(random_seed), state.spells.frequency.per_block
    if points is not None:
        asked.require_few_points()
    if n is not None:
        check_size(labels.checked_count(n, "n"), np.ceil(spells), len(asked.names), advice=_FEWER)
    blocks = _labels(asked, n, at)
    gev = _margins(asked, blocks, at, _some_draws(draws, len(blocks), rng), rng)
    # A masked cell of a grid has no margins.
    known = gev["mu"].notnull().any([dim for dim in gev["mu"].dims if dim != "site"])
    if not known.any():
        raise InputError("No site has known margins. Check the draws and the points.")
    places = asked.only(np.array(asked.names)[known.values].tolist())
    sampler = places.sampler(None)
    listed = spells * _listed_in_record(sampler.spells).sum() / len(sampler.spells.block)
    sizes = (size for dim, size in gev["mu"].sizes.items() if dim not in ("draw", "block"))
    check_size(len(blocks), np.ceil(listed), *sizes, advice=_FEWER)

    events = _Events.drawn(sampler.generator(), len(blocks), rng)
    count = len(events.block)
    coords = {"event": np.arange(count), "block": blocks[events.block], "spell": events.spell}
    coords["frequency"] = np.full(count, 1 / len(blocks))
    result = _labelled(_values(events, places, gev, rng), coords, asked)
    result = result if points is None else on_grid(result.to_dataset(), points)["events"]
    return result.assign_attrs(_attrs(asked, len(blocks)))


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
    result = places.signed(xr.DataArray(values, sites, ("event", "site"))) + 0.0
    return _labelled(result, coords, places).assign_attrs(_attrs(places, len(blocks)))
