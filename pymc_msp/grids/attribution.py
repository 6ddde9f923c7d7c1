"""An event in two climates, at every cell."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, listing
from ..prediction.margins import Scenario
from ..risk.labels import as_numbers, as_periods
from .asking import ENDS, Cells, with_ends
from .questions import ATTRIBUTED, Attribution

# In the order of the stations' results. None stands for the data's units.
_DESCRIBED = {
    "probability_ratio": ("probability ratio", "1"),
    "intensity_change": ("change in intensity", None),
    "intensity_change_percent": ("relative change in intensity", "%"),
    "factual_period": ("return period in the factual climate", "years"),
    "counterfactual_period": ("return period in the counterfactual climate", "years"),
    "event_level": ("level of the event", None),
}


def as_cell_levels(cells: Cells, level: Any) -> xr.DataArray:
    levels = cells.on_grid(as_numbers(level, "level"), "level")
    if not set(levels.dims) & set(cells.dims) and not np.isfinite(levels).all():
        raise InputError(f"A level must be a finite number; got {levels.values}.")
    return levels.where(np.isfinite(levels))


def _event(cells: Cells, event: Any) -> tuple[xr.DataArray, bool, str]:
    """The levels or periods, whether they are periods, and the event in words."""
    if not isinstance(event, Mapping):
        return as_cell_levels(cells, event), False, "the given levels"
    if set(event) == {"period"}:
        periods = cells.on_grid(as_periods(event["period"]), "period")
        return periods, True, f"the return level of {listing(np.ravel(event['period']), 4)} years"
    if set(event) != {"block"}:
        raise InputError(
            f"The event is a level, {{'period': 50}} or {{'block': 2003}}; got {event!r:.80}."
        )
    block, known = event["block"], cells.blocks["block"].values.tolist()
    if not isinstance(block, Hashable) or block not in known:
        raise InputError(
            f"The fit has no block {block!r}: its blocks run from {known[0]!r} to {known[-1]!r}. "
            "Name one of them, or give the event's levels."
        )
    return xr.DataArray(cells.data["maxima"].variable[known.index(block)]), False, f"block {block}"


def _in_words(scenario: Mapping[str, xr.DataArray]) -> str:
    def shown(values: xr.DataArray) -> str:
        return listing((f"{v:.4g}" if isinstance(v, float) else v for v in np.ravel(values)), 4)

    return "; ".join(f"{name} = {shown(values)}" for name, values in scenario.items())


def attribute(
    cells: Cells, event: Any, factual: Scenario, counterfactual: Scenario, coverage: float | None
) -> xr.Dataset:
    for argument, scenario in ("factual", factual), ("counterfactual", counterfactual):
        if not isinstance(scenario, Mapping) or not scenario:
            raise InputError(
                f"{argument}= must give a climate by its covariates, like {{'gmst': 1.2}}; got "
                f"{scenario!r}."
            )
    if lone := sorted(set(factual) ^ set(counterfactual)):
        raise InputError(f"Only one climate sets {listing(lone)}. Give each a value in both.")
    now = cells.scenario(factual, "factual")
    # What neither climate sets is the same in both.
    then = cells.scenario({**now, **counterfactual}, "counterfactual")
    for name, value in counterfactual.items():
        if not isinstance(value, xr.DataArray):
            then[name] = then[name].rename({name: f"counterfactual_{name}"})
    given, by_period, about = _event(cells, event)
    question = partial(Attribution, cells.laws, by_period)
    fields, coords = cells.ask(question, [now, then], given, coverage)
    variables: dict[str, xr.Variable] = {}
    for name, (title, units) in _DESCRIBED.items():
        names, ends = [name, *(f"{name}_{end}" for end in ENDS)], fields[ATTRIBUTED.index(name)]
        variables |= with_ends(ends, names, title, units or cells.units, coverage)
    climates = {"factual": _in_words(now), "counterfactual": _in_words(then)}
    return cells.result(variables, coords, coverage=coverage, event=about, **climates)
