"""A fit of events as a Dataset, a table and text."""

import numpy as np
import pandas as pd
import xarray as xr

from ..guards import fraction
from .draws import dependence_under
from .state import EventState

_REWEIGHTINGS = 200


def parameters(state: EventState) -> xr.Dataset:
    network, found, dims = state.network, state.regression, ("given", "other")
    margins = network.joined({name: fit.params for name, fit in network.fits.items()})
    dependence = {"alpha": (dims, found.alpha.copy()), "beta": (dims, found.beta.copy())}
    both = margins.assign(dependence).assign(dispersion=state.spells.frequency.dispersion)
    return both.assign_coords(dict.fromkeys(dims, state.names))


def summary_table(state: EventState, level: float) -> pd.DataFrame:
    network, names, level = state.network, state.names, fraction("level", level)
    tables = [
        fit.summary(level).add_prefix(network.prefix(name), axis=0)
        for name, fit in network.fits.items()
    ]
    weights = np.random.default_rng(0).exponential(size=(_REWEIGHTINGS + 1, len(network.blocks)))
    weights[0] = 1
    pairs = [
        f"[{names[other]} | {site}]" for site, other in zip(names, state.partners, strict=True)
    ]
    for name, values in dependence_under(state, weights).items():
        values = values.reshape(len(weights), -1)
        lower, upper = np.quantile(values[1:], [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {"estimate": values[0], "se": values[1:].std(0), "lower": lower, "upper": upper}
        rows = [name] if name == "dispersion" else [name + pair for pair in pairs]
        tables.append(pd.DataFrame(columns, rows))
    return pd.concat(tables).rename_axis("parameter")


def as_text(state: EventState) -> str:
    network, spells, days = state.network, state.spells, state.window
    alpha = state.regression.alpha[~np.eye(spells.sites, dtype=bool)]
    nearest = state.regression.alpha[np.arange(spells.sites), state.partners]
    extreme = (spells.scores > spells.threshold) & spells.seen
    lines = {
        "Event": "one day" if days == 1 else f"each site's highest day in up to {days} days",
        "Variables": ", ".join(network.fits),
        "Data": f"{spells.sites} sites, {len(network.blocks)} blocks "
        f"({network.blocks[0]} to {network.blocks[-1]}), {1 - spells.seen.mean():.0%} missing",
        "Spells": f"{len(extreme):,}, of which {int(extreme.any(1).sum()):,} are extreme somewhere",
        "Median α": f"{np.median(nearest):.2f} for a site's closest match, "
        f"{np.median(alpha):.2f} for all pairs (1: dependence lasts)",
        "Dispersion": f"{spells.frequency.dispersion:.2f} (0: blocks are equally busy)",
    }
    rows = [f"  {name:<11} {text}" for name, text in lines.items() if text]
    title = "Dependence within one event, by the conditional model (step 2)"
    return "\n".join([title, *rows, *(f"Note: {note}" for note in state.notes)])
