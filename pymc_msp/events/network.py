"""The margins behind a fit of events: one variable's, or several side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from ..arrays import Flags, Floats, Integers
from ..compat import Draws
from ..data.tails import sign_of
from ..errors import InputError, listing
from ..fits.fit import Fit, state_of
from ..fits.lookup import estimate_of, named_indices, posterior_of
from ..prediction.margins import ZERO, Scenario
from ..risk.labels import DRAW_DIMS, Sites, data_attrs
from ..spatial.distances import Plane

#: Joins a variable's name to a site's or a parameter's, as in "rain:De Bilt".
JOIN = ":"
#: From one variable's fit, scenario, draws and stations to a Dataset along `site`.
Lookup = Callable[[Fit, Scenario, Draws | None, list[str]], xr.Dataset]


def _first_step(fit: Any) -> Fit:
    estimate_of(fit, margins=True)
    margins = fit.margins or fit
    if "daily" not in margins.blocks or "ranked" in margins.blocks.attrs:
        raise InputError(
            "Events need daily records, and these margins were fitted to blocks of maxima alone. "
            "Make the blocks with make_blocks, or ask about seasons with fit_dependence."
        )
    return margins


def _require_alike(fits: dict[str, Fit]) -> None:
    for attribute in ("season", "calendar"):
        found = {name: fit.blocks.attrs.get(attribute) for name, fit in fits.items()}
        if len(set(found.values())) > 1:
            raise InputError(
                f"The variables need one {attribute}; got "
                f"{listing(f'{value} for {name}' for name, value in found.items())}. Make their "
                "blocks alike."
            )


@dataclass(frozen=True, eq=False)
class Network:
    """A lone variable has the name "". Columns are the sites of each variable in turn."""

    fits: dict[str, Fit]

    @classmethod
    def of(cls, margins: Fit | Mapping[str, Fit]) -> "Network":
        if not isinstance(margins, Mapping):
            return cls({"": _first_step(margins)})
        names = list(margins)
        if not names or not all(
            isinstance(n, str) and n and not set(n) & {JOIN, "/"} for n in names
        ):
            raise InputError(
                f"Name each variable with text that has no '{JOIN}' or '/', like "
                f"{{'rain': a, 'gust': b}}; got {names!r:.80}."
            )
        fits = {name: _first_step(fit) for name, fit in margins.items()}
        _require_alike(fits)
        return cls(fits)

    @property
    def named(self) -> bool:
        return "" not in self.fits

    def prefix(self, variable: str) -> str:
        return variable + JOIN if self.named else ""

    @cached_property
    def columns(self) -> pd.DataFrame:
        """By label: the `variable`, its `number`, the `station`, and the `sign` of its maxima."""
        parts = []
        for number, (name, fit) in enumerate(self.fits.items()):
            stations = [str(site) for site in fit.blocks["site"].values]
            about = {"variable": name, "number": number, "sign": sign_of(fit.blocks)}
            labels = [self.prefix(name) + station for station in stations]
            parts.append(pd.DataFrame({"station": stations, **about}, labels))
        return pd.concat(parts)

    @cached_property
    def blocks(self) -> pd.Index:
        """Those in which every variable has a record."""
        recorded = (
            fit.blocks.get_index("block")[np.isfinite(fit.blocks["daily"].values).any((1, 2))]
            for fit in self.fits.values()
        )
        return reduce(lambda a, b: a.intersection(b, sort=False), recorded)

    def indices(self, sites: Sites) -> Integers:
        """The columns of these labels. A variable's name stands for all its sites."""
        if sites is not None and self.named:
            table, asked = self.columns, np.atleast_1d(np.asarray(sites)).tolist()
            each = (table.index[table["variable"] == s] if s in self.fits else [s] for s in asked)
            sites = [label for labels in each for label in labels]
        return named_indices(self.columns.index, sites, "sites of this fit")

    def fits_of(self, labels: Sequence[str]) -> dict[str, Fit]:
        return {name: self.fits[name] for name in self.columns["variable"][labels].unique()}

    def attrs(self, labels: Sequence[str]) -> dict[str, str]:
        """`data_attrs`, with the differing ones of several variables in a list."""
        each = [data_attrs(fit) for fit in self.fits_of(labels).values()]
        return {key: ", ".join(dict.fromkeys(str(one[key]) for one in each)) for key in each[0]}

    def daily(self) -> Floats:
        """The records as maxima (block, day, column), on the days that every variable has."""
        cubes = [fit.blocks["daily"].sel(block=self.blocks).values for fit in self.fits.values()]
        days = min(cube.shape[2] for cube in cubes)
        cubes = [cube[..., :days].transpose(0, 2, 1) for cube in cubes]
        shared: Flags = np.all([np.isfinite(cube).any(2) for cube in cubes], axis=0)
        daily = np.concatenate(cubes, axis=2, dtype=float)
        daily[~shared] = np.nan
        return daily

    def distances(self) -> tuple[Floats, str] | None:
        """Between all columns, and their units; None unless every site has coordinates."""
        every = [fit.blocks for fit in self.fits.values()]
        try:
            plane = Plane.around(every[0])
            places = np.vstack([plane.project(blocks) for blocks in every])
        except InputError:
            return None
        units = every[0]["x"].attrs.get("units", "") if plane.unit == "given" else plane.unit
        return cdist(places, places), str(units)

    def covariates(self, variable: str) -> list[str]:
        return list(state_of(self.fits[variable]).margin_model.design.variables)

    def require_used(self, names: Sequence[str], argument: str = "at") -> None:
        used = list(dict.fromkeys(n for variable in self.fits for n in self.covariates(variable)))
        if unused := [name for name in names if name not in used]:
            raise InputError(
                f"{argument}= names {listing(unused)}, which the formulas do not use; they use "
                f"{listing(used) or 'no covariate'}. Correct the name, or fit a model that has it."
            )

    def own_draws(self, variable: str, draws: Draws | None) -> Draws | None:
        """One variable's part of the draws, as its own fit would have made them."""
        if draws is None or not self.named:
            return draws
        posterior, prefix = posterior_of(draws), self.prefix(variable)
        own = posterior[[name for name in posterior if str(name).startswith(prefix)]]
        if not len(own):
            raise InputError(
                f"These draws have nothing of {variable}. Draw from this fit of events."
            )
        own = own.rename({n: str(n).removeprefix(prefix) for n in {*own.variables, *own.dims}})
        marks = posterior.attrs.items()
        own.attrs = {key.removeprefix(prefix): v for key, v in marks if key.startswith(prefix)}
        return own

    def joined(self, parts: dict[str, xr.Dataset]) -> xr.Dataset:
        """The variables' parameters or draws in one Dataset. `own_draws` undoes it."""
        if not self.named:
            return parts[""]
        renamed: list[xr.Dataset] = []
        attrs: dict[str, Any] = {}
        for variable, part in parts.items():
            part, prefix = part.reset_coords(drop=True), self.prefix(variable)
            names = {*part.variables, *part.dims} - set(DRAW_DIMS)
            renamed.append(part.rename({name: f"{prefix}{name}" for name in names}))
            attrs |= {prefix + key: value for key, value in part.attrs.items()}
        return xr.merge(renamed, join="inner", combine_attrs="drop").assign_attrs(attrs)

    def gathered(
        self, lookup: Lookup, labels: list[str], at: Scenario | None, draws: Draws | None
    ) -> xr.Dataset:
        """`lookup` for each variable under its part of the scenario, along these labels."""
        at = at or {}
        if not self.named:
            return lookup(self.fits[""], at, draws, labels)
        self.require_used(list(at))
        parts, table = [], self.columns.loc[labels]
        for variable, own in table.groupby("variable", sort=False):
            name = str(variable)
            scenario = {key: value for key, value in at.items() if key in self.covariates(name)}
            part = lookup(self.fits[name], scenario, self.own_draws(name, draws), [*own["station"]])
            parts.append(part.assign_coords(site=list(own.index)))
        if any(ZERO in part for part in parts):
            parts = [p if ZERO in p else p.assign({ZERO: 0 * p["mu"]}) for p in parts]
        sited = [{n for n, c in part.coords.items() if "site" in c.dims} for part in parts]
        shared = set.intersection(*sited)
        parts = [part.drop_vars(own - shared) for part, own in zip(parts, sited, strict=True)]
        parts = list(xr.broadcast(*parts, exclude=["site"]))
        both = xr.concat(parts, "site", coords="minimal", compat="override").sel(site=labels)
        return both.transpose(*(d for d in DRAW_DIMS if d in both.dims), ..., "site")
