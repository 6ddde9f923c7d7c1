"""The labelled edge of a grid's questions: scenarios and levels in, CF variables out."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..errors import InputError, listing, warn
from ..guards import check_size, fraction
from ..prediction.margins import Scenario, scenario_array, warn_if_far
from .cells import over_cells
from .estimates import Status
from .model import CellModel
from .questions import Inquiry, Laws, Question
from .sample import Reading

#: The attributes of everything that is meant to be saved.
RESULT_ATTRS = {"Conventions": "CF-1.11", "format": "pymc-msp grid result", "format_version": 3}
ENDS = "lower", "upper"
# With the limit on values, this allows 10,000 questions of a small or lazy grid.
_LEAST_CELLS = 10_000


@dataclass(frozen=True)
class Cells:
    """A fit's arrays on the grid, its blocks and its model.

    `data` has `maxima`, the working coefficients `theta`, `status` and perhaps `shape_error`.
    """

    data: xr.Dataset
    blocks: xr.Dataset
    model: CellModel
    open_from: float | None = None

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return self.data["status"].dims

    @property
    def reading(self) -> Reading:
        return Reading.of(self.data)

    @property
    def laws(self) -> Laws:
        return Laws(self.model.basis, self.open_from, self.reading.sign)

    @property
    def units(self) -> str:
        return self.data["maxima"].attrs["units"]

    def scenario(self, at: Scenario | None, argument: str) -> dict[str, xr.DataArray]:
        """Each variable of the formulas: from `at`, or else its mean over the blocks."""
        if not isinstance(at, Mapping | None):
            raise InputError(f"{argument}= must be like {{'gmst': 1.2}}; got {at!r}.")
        used, found = self.model.variables, {}
        if unused := [name for name in at or () if name not in used]:
            raise InputError(
                f"{argument}= names {listing(unused)}, which the formulas do not use; they use "
                f"{listing(used) or 'no covariate'}. Correct the name, or fit a model that has it."
            )
        for name in used:
            seen, example = self.blocks[name], f"{argument}={{{name!r}: ...}}"
            numeric = seen.dtype.kind in "iuf"
            if not (at and name in at):
                if not numeric:
                    raise InputError(f"Choose a value of {name!r} with {example}.")
                warn(f"{name} is set to its mean over the blocks. Choose with {example}.")
            value = at[name] if at and name in at else float(seen.mean())
            found[name] = array = scenario_array(name, value, argument)
            if numeric and not (array.dtype.kind in "iuf" and np.isfinite(array).all()):
                raise InputError(f"{argument}[{name!r}] must be finite numbers; got {value!r}.")
            if set(array.dims) & set(self.dims):
                raise InputError(
                    f"{argument}[{name!r}] varies over the grid. Give one for all cells."
                )
            if numeric:
                warn_if_far(name, array, seen)
        return found

    def on_grid(self, given: xr.DataArray, name: str) -> xr.DataArray:
        """An argument that may differ by cell, without the grid's coordinates."""
        shared = [dim for dim in given.dims if dim in self.dims]
        for dim in shared:
            own, grid = given[dim].variable, self.data[dim].variable
            if own.size != grid.size or (dim in given.indexes and not own.equals(grid)):
                raise InputError(
                    f"{name} is not on the fit's grid: its {dim} differs. Put it there with "
                    "interp_like or reindex_like. If it is a list, rename the grid's dim."
                )
        kept = {dim: given[dim] for dim in given.indexes if dim not in shared}
        kept |= {name: given[name]} if name in given.coords else {}
        return xr.DataArray(given.variable, kept)

    def ask(
        self,
        question: Question | Callable[[Floats], Question],
        scenarios: Sequence[Mapping[str, xr.DataArray]],
        given: xr.DataArray,
        coverage: float | None,
    ) -> tuple[list[list[xr.Variable]], xr.Coordinates]:
        """For each field its estimate and ends over (scenarios, *grid), and their coordinates.

        With `scenarios`, `question` is made from their working columns (scenario, coefficient).
        """
        coverage = None if coverage is None else fraction("coverage", coverage)
        arrays = [*(array for scenario in scenarios for array in scenario.values()), given]
        try:
            xr.align(*arrays, join="exact")
        except ValueError:
            raise InputError(
                "The scenarios and the periods or levels share a dim, but not its labels. Make "
                "them equal, or rename one dim."
            ) from None
        sizes = {d: n for array in arrays for d, n in array.sizes.items() if d not in self.dims}
        count, status = math.prod(sizes.values()), self.data["status"]
        advice = "Ask for fewer periods or scenarios at once, or chunk the grid with dask."
        check_size(count, max(0 if status.chunks else status.size, _LEAST_CELLS), advice=advice)
        columns = [
            self.model.columns_at(
                {n: v.variable.set_dims(sizes).values.ravel() for n, v in scenario.items()}, count
            )
            for scenario in scenarios
        ]
        questions = [*map(question, np.stack(columns, 1))] if callable(question) else [question]
        inquiry = Inquiry(questions, self.model.basis.terms, self.reading, coverage)
        across = {dim: n for dim, n in given.sizes.items() if dim in self.dims}
        spread = given.variable.set_dims(sizes | across).data.reshape(count, *across.values())
        inputs = [self.data[name].variable for name in ("maxima", "theta")]
        inputs.append(xr.Variable(("question", *across), spread))
        inputs += [self.data["shape_error"].variable] if "shape_error" in self.data else []
        step = questions[0].fields * inquiry.ends
        found = over_cells(inquiry, inputs, count * step, "Intervals")
        dims, shape = (*sizes, *self.dims), (*sizes.values(), *status.shape)
        flat = [xr.Variable(dims, found.data[k::step].reshape(shape)) for k in range(step)]
        labels = {
            name: c.variable
            for array in arrays
            for name, c in array.coords.items()
            if name not in self.data.coords and name not in sizes and not c.ndim
        }
        labels |= {d: a[d].variable for a in arrays for d in a.indexes}
        fields = [flat[k : k + inquiry.ends] for k in range(0, step, inquiry.ends)]
        return fields, xr.Coordinates(labels)

    def _status(self, variables: Mapping[str, xr.Variable]) -> xr.Variable:
        """The fit's, but marked where the search for an end of an interval failed."""
        status = own = self.data["status"].variable
        for name, end in variables.items():
            estimate, _, suffix = name.rpartition("_")
            if suffix in ENDS and (estimate := estimate or "estimate") in variables:
                lost = end.isnull() & variables[estimate].notnull()
                lost = lost.any([dim for dim in lost.dims if dim not in own.dims])
                status = status.where(~lost, np.int8(Status.no_interval))
        return own.copy(data=status.data)

    def result(
        self,
        variables: Mapping[str, xr.Variable],
        coords: Mapping[Any, Any] | None = None,
        **attrs: Any,
    ) -> xr.Dataset:
        """The variables and the status, with the grid's coordinates and projection."""
        link = {k: v for k, v in self.data["maxima"].attrs.items() if k == "grid_mapping"}
        out = xr.Dataset({**variables, "status": self._status(variables)}, self.grid.coords)
        out = out.assign_coords(coords or {}).copy()
        for variable in out.data_vars.values():
            variable.attrs = {k: v for k, v in (variable.attrs | link).items() if len(str(v))}
        for name in coords or ():
            out[name].encoding = {"_FillValue": None} if out[name].dtype.kind == "f" else {}
        tail = {} if self.open_from is None else {"open_from": self.open_from}
        units = {"variable_units": self.units} if self.units else {}
        given = {name: value for name, value in attrs.items() if value is not None}
        return out.assign_attrs(RESULT_ATTRS | self.data.attrs | units | tail | given)

    @property
    def grid(self) -> xr.Dataset:
        return self.data.drop_vars(list(self.data.data_vars))


def with_ends(
    ends: Sequence[xr.Variable],
    names: Sequence[str],
    title: str,
    units: str,
    coverage: float | None,
) -> dict[str, xr.Variable]:
    """An estimate and, if there are any, the ends of its interval, each named and described."""
    share = f"{100 * (coverage or 0):g}%"
    titles = [title, *(f"{end} end of the {share} interval of the {title}" for end in ENDS)]
    return {
        name: xr.Variable(end.dims, end.data, {"long_name": text, "units": units})
        for name, text, end in zip(names, titles, ends, strict=False)
    }
