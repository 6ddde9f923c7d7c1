"""`pymc-msp grid`: return levels at every cell, from NetCDF to NetCDF."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from ..errors import InputError, listing
from ..grids.sources import as_dataset
from ..io.tables.files import find_files
from ..models.formulas import split_formula
from ..progress import watched
from ..report.destinations import check_destinations
from .console import Console
from .inputs import by_name, given, read_indices

if TYPE_CHECKING:
    from ..grids.fit import GridFit

_FITTING = "season years max_missing min_blocks tail duration aggregate sigma xi scaling borrow"


def _files(options: Namespace) -> list[Path]:
    """The grid's files, once the outputs are known to be writable and to be none of the inputs."""
    files = list(dict.fromkeys(file for name in options.files for file in find_files(name)))
    outputs = [path for path in (options.out, options.save) if path]
    check_destinations(outputs, None)
    read = {Path(file).resolve() for file in (*files, *(path for _, path in options.index or ()))}
    if inputs := [path for path in outputs if path.resolve() in read]:
        raise InputError(f"{inputs[0]} is among the inputs. Write the output elsewhere.")
    return files


def _joined(files: list[Path], variable: str | None) -> xr.Dataset:
    """One run, which models publish in a file for every few years."""
    fields = [as_dataset(file, variable) for file in files]
    if len(fields) == 1:
        return fields[0]
    if not find_spec("dask"):
        raise InputError("Joining several files needs `pip install dask`. Or give one file.")
    kinds = {
        (*field.data_vars, *(v.attrs.get("units") for v in field.values())): file.name
        for field, file in zip(fields, files, strict=True)
    }
    if len(kinds) > 1:
        which = listing(f"{name} in {units} ({file})" for (name, units), file in kinds.items())
        raise InputError(f"The files differ: {which}. Give one variable in one unit.")
    along = next(dim for dim in ("time", "year", "block") if dim in fields[0].dims)
    try:
        lazy = [field.chunk({along: 366}) for field in fields]
        return xr.concat(lazy, along, "minimal", "minimal", "equals", join="exact").sortby(along)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The files are not one grid in one calendar ({str(error).splitlines()[0]:.150}). Give "
            "the files of one run."
        ) from None


@contextmanager
def _progress(lazy: bool) -> Iterator[None]:
    if lazy and watched():
        from tqdm.dask import TqdmCallback

        with TqdmCallback(desc="Fitting", leave=False, delay=1):
            yield
    else:
        yield


def _location(options: Namespace, indices: list[str]) -> str:
    """The formula for μ, once every flag is known to name what the formulas use."""

    def used(*formulas: str | None) -> set[str]:
        return {
            n for text in formulas for part in split_formula(text or "1") for n in part.variables
        }

    shifting = [name for name in indices if name not in used(options.scaling)]
    mu = options.mu or " + ".join(["1", *shifting])
    names = used(
        mu, options.sigma, options.scaling, options.xi if isinstance(options.xi, str) else ""
    )
    if unknown := sorted(names - {*indices, "year", "block", "member"}):
        raise InputError(f"The formulas use {listing(unknown)}. Give --index {unknown[0]}=FILE.")
    for flag in ("index", "at", "factual", "counterfactual"):
        if unused := sorted(set(by_name(getattr(options, flag), f"--{flag}")) - names):
            raise InputError(f"--{flag} names {listing(unused)}, which the formulas do not use.")
    if (asked := given(options, "factual counterfactual event")) and not (
        options.factual and options.counterfactual
    ):
        raise InputError(f"--{next(iter(asked))} needs both --factual and --counterfactual.")
    return mu


def _answers(fit: "GridFit", options: Namespace, console: Console) -> xr.Dataset:
    console.step("Finding return levels")
    at = {name: v if len(v) > 1 else v[0] for name, v in by_name(options.at, "--at").items()}
    factual = by_name(options.factual, "--factual")
    out = fit.return_level(options.periods or [10.0, 50.0, 100.0], factual | at)
    out = out.assign({name: v.variable for name, v in fit.params.items() if name != "status"})
    for name in fit.covariates:
        found = fit.significance(name)
        out = out.assign({f"{k}_{name}": found[k].variable for k in ("q_value", "significant")})
    if factual:
        console.step("Attributing")
        event = {"period": 50.0} if options.event is None else options.event
        found = fit.attribution(event, factual, by_name(options.counterfactual, "--counterfactual"))
        found["status"].values = found["status"].values.clip(out["status"].values)
        out = out.assign({name: values.variable for name, values in found.items()})
        out.attrs |= found.attrs
    return out.assign_attrs(history=options.typed)


def run_grid(options: Namespace, console: Console) -> None:
    files, indices = _files(options), read_indices(options)
    mu = _location(options, list(indices))
    console.step("Opening the grid")
    field = _joined(files, options.variable)
    from ..grids.fitting import fit_grid
    from ..grids.storage import write_netcdf

    console.step("Fitting")
    fit = fit_grid(field, covariates=indices, mu=mu, **given(options, _FITTING))
    with _progress(fit.status.chunks is not None):
        fit = fit.compute().with_tail(options.tail_end or "gev")
    if not (fit.status == 0).any():
        raise InputError("No cell could be fitted, so nothing was written.")
    if options.save:
        fit.save(options.save)
    write_netcdf(_answers(fit, options, console), options.out)
    print(fit)
    console.done(f"Wrote {listing(path for path in (options.out, options.save) if path)}")
