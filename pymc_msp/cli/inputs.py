"""Everything that can be read, and found at fault, before PyMC is imported."""

import inspect
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ..data.blocks import make_blocks
from ..data.covariates import formula_variables
from ..data.seasons import parse_season
from ..data.zeros import why_signed
from ..errors import InputError, listing, warn
from ..io.daily import read_daily
from ..io.history import read_history
from ..io.indices import read_index
from ..io.maxima import blocks_from_maxima
from ..io.tables.files import find_files
from ..models.formulas import split_formula
from ..report.destinations import check_destinations
from ..spatial.distances import has_coordinates
from ..spatial.metrics import Distance, metric_for
from ..spatial.pairs import select_pairs
from .console import Console, about_index
from .distances import distance_of, matrix_file

_READING = (
    "variable units missing keep_flagged sites bbox stride dayfirst calendar decimal encoding "
    "sheet site_column date_column subdaily step running_totals absent first_line columns wide"
)
_YES_OR_NO = ("dayfirst", "running_totals", "wide")
_BLOCKING = "season years max_missing min_blocks tail duration aggregate"
_THRESHOLDS = "threshold level largest threshold_per threshold_formula decluster"
_DEPENDENCE = "family fading correlation geometry fix distance max_distance neighbours joint"


@dataclass(frozen=True)
class Job:
    """The blocks, the formulas to fit to them, and for simulated data the true parameters."""

    blocks: xr.Dataset
    formulas: dict[str, str]
    truth: xr.Dataset | None = None
    grid: xr.Dataset | None = None
    files: tuple[Path, ...] = ()
    distance: Distance = None


def given(options: Namespace, names: str) -> dict[str, Any]:
    """The options that the user set. The library's defaults serve for the rest."""
    values = {name: getattr(options, name) for name in names.split()}
    return {
        n: v for n, v in values.items() if v is not None and (v is not False or n in _YES_OR_NO)
    }


def by_name(pairs: list[tuple[str, Any]] | None, flag: str) -> dict[str, Any]:
    names = [name for name, _ in pairs or ()]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"{flag} gives {listing(sorted(twice))} more than once.")
    return dict(pairs or ())


def _refuse(options: Namespace, names: str, reason: str) -> None:
    """An option that would have no effect is a mistake to point out."""
    if idle := given(options, names):
        flags = listing(f"--{name.replace('_', '-')}" for name in idle)
        raise InputError(f"{flags} cannot be used {reason}.")


def _refuse_conflicts(options: Namespace) -> None:
    if not (options.report or options.tables):
        names = "title periods at joint intervals draws no_checks jobs pool factual counterfactual"
        _refuse(options, f"{names} level_prior later events", "without --report or --tables")
    if not options.events:
        _refuse(options, "window catchment", "without --events")
    if not options.pool:
        _refuse(options, "grid", "without --pool")
    if options.intervals != "posterior":
        if options.pool or options.level_prior:
            _refuse(options, "intervals", "with priors, whose intervals are the posterior's")
        else:
            _refuse(options, "sampler", "without --pool or --intervals posterior")
    if not (options.factual and options.counterfactual):
        reason = "without both --factual and --counterfactual"
        _refuse(options, "factual counterfactual event", reason)
    if options.duration is None:
        _refuse(options, "aggregate subdaily", "without --duration")
    if options.family == "search":
        _refuse(options, "fading fix", "with --family search, which tries its own models")
    if options.recommended and options.method != "two-step":
        raise InputError("--recommended fits both steps where it can. Leave --method out.")
    if options.method == "margins":
        idle = _DEPENDENCE
        if options.distance not in ("km", "degrees") and "spatial" in {
            p[1] for p in options.pool or ()
        }:
            idle = idle.replace(" distance", "")
        _refuse(options, idle, "with --method margins, which fits no dependence")
    if options.method == "pairwise":
        _refuse(
            options,
            f"{_THRESHOLDS} events",
            "with --method pairwise, which fits block maxima alone",
        )
        if options.family == "search":
            raise InputError("--family search needs --method two-step.")
    if options.maxima:
        taken = inspect.signature(blocks_from_maxima).parameters
        daily_only = [name for name in f"{_READING} {_BLOCKING}".split() if name not in taken]
        daily_only += ["events"]
        daily_only += [n for n in _THRESHOLDS.split() if n != "largest" or options.largest != 1]
        _refuse(options, " ".join(daily_only), "with --maxima, which has no daily records")
    if options.level is not None or options.largest:
        _refuse(options, "threshold_per threshold_formula", "with --level or --largest")
    if options.largest:
        _refuse(options, "decluster", "with --largest: runs are days over a threshold")
    if options.threshold_formula:
        _refuse(options, "threshold_per", "with --threshold-formula")
    if options.geometry in ("river", "catchment") and options.distance != "river":
        raise InputError(f"--geometry {options.geometry} needs --distance river.")
    if options.family in ("smith", "brown-resnick"):
        _refuse(options, "correlation", f"with --family {options.family}, which has none")


def _files_read(options: Namespace) -> list[Path]:
    indices = [path for _, path in options.index or ()]
    others = filter(None, [options.stations, options.grid, options.history, matrix_file(options)])
    sources = [*options.daily, *others, *indices]
    found = (find_files(source) for source in sources if options.command == "fit")
    return [Path(file) for files in found for file in files]


def _check_outputs(options: Namespace) -> None:
    files = [path for path in (options.report, options.save) if path]
    check_destinations(files, options.tables)
    if existing := [path for path in files if path.exists()]:
        read = {file.resolve() for file in _files_read(options)}
        if inputs := [path for path in existing if path.resolve() in read]:
            raise InputError(f"{inputs[0]} is among the inputs. Write the output elsewhere.")


def read_indices(options: Namespace) -> dict[str, pd.Series]:
    files = by_name(options.index, "--index")
    variables = by_name(options.index_variable, "--index-variable")
    codes, smooth = options.index_missing or [], by_name(options.index_smooth, "--index-smooth")
    if unknown := {*variables, *dict(codes), *smooth} - set(files):
        raise InputError(f"No --index is named {listing(sorted(unknown))}.")
    spelling, found = given(options, "dayfirst decimal encoding"), {}
    for name, path in files.items():
        missing = _codes([code for owner, code in codes if owner == name] or None)
        with about_index(name):
            own: dict[str, Any] = {"variable": variables.get(name), "smooth": smooth.get(name)}
            found[name] = read_index(path, missing=missing, **own, **spelling)
    return found


def _codes(missing: list[str] | None) -> list[str] | None:
    return [] if missing == ["none"] else missing


def _read_blocks(options: Namespace) -> xr.Dataset:
    parse_season(options.season)
    covariates, reading = read_indices(options), given(options, _READING)
    reading["missing"], blocking = _codes(options.missing), given(options, _BLOCKING)
    if options.history:
        blocking["history"] = read_history(options.history, **given(options, "decimal encoding"))
    if not options.maxima:
        daily = read_daily(options.daily, options.stations, **reading)
        return make_blocks(daily, covariates=covariates, **blocking)
    return blocks_from_maxima(options.daily, options.stations, covariates, **reading, **blocking)


def _grid(path: Path | None) -> xr.Dataset | None:
    try:
        return xr.load_dataset(path) if path else None
    except (OSError, ValueError):
        raise InputError(f"--grid {path} is not a NetCDF file that can be opened.") from None


def _variables(formula: str, blocks: xr.Dataset | None = None) -> set[str]:
    """The names in a formula, which must be those of `blocks` if that is given."""
    used = {name for terms in split_formula(formula) for name in terms.variables}
    if blocks is not None:
        known = formula_variables(blocks)
        if unknown := used - set(known):
            raise InputError(
                f"The formula {formula!r} uses {listing(sorted(unknown))}, which is neither an "
                f"--index nor a station column. Available: {listing(known, 30)}."
            )
    return used


def _check_against(blocks: xr.Dataset, formulas: list[str], options: Namespace) -> None:
    _variables(options.threshold_formula or "1", blocks)
    used = set().union(*(_variables(formula, blocks) for formula in formulas))
    for flag in ("at", "factual", "counterfactual"):
        if unused := sorted(set(by_name(getattr(options, flag), f"--{flag}")) - used):
            raise InputError(f"--{flag} names {listing(unused)}, which the formulas do not use.")
    for _, _, mean in options.pool or ():
        _variables(mean, blocks)
    sites = blocks["site"].values
    named = {
        "--joint": {site for group in options.joint or () for site in group},
        "--catchment": set(options.catchment or ()),
        "--level-prior": {site for site, *_ in options.level_prior or () if site},
    }
    for flag, names in named.items():
        if unknown := names - set(sites):
            raise InputError(
                f"{flag} names {listing(sorted(unknown))}, but the sites kept are {listing(sites)}."
            )


def _check_pairs(blocks: xr.Dataset, distance: Distance, options: Namespace) -> None:
    try:
        if blocks.sizes["site"] < 2:
            raise InputError("Spatial dependence needs two sites or more; there is one.")
        metric = metric_for(blocks, distance)
    except InputError as error:
        raise InputError(f"{error} Or fit the margins alone, with --method margins.") from None
    select_pairs(blocks, metric, options.max_distance, options.neighbours)


def _is_number(text: str) -> bool:
    return pd.notna(pd.to_numeric(text, errors="coerce"))


def _formulas(options: Namespace, indices: list[str]) -> dict[str, str]:
    """The arguments of `fit_margins` that state the model. Every index is in μ by default."""
    formulas = given(options, "mu sigma xi scaling sigma_link mu_link")
    if options.index_flood:
        # The index flood has no place for a shift, so the indices scale it too.
        factors = [options.scaling] if options.scaling else [] if options.mu else indices
        formulas["scaling"] = " + ".join([*factors, "(1 | site)"])
    scaled = _variables(formulas.get("scaling", "1"))
    if shifting := [name for name in indices if name not in scaled]:
        formulas.setdefault("mu", f"({' + '.join(['1', *shifting])} | site)")
    return formulas


def prepare(options: Namespace, console: Console) -> Job:
    """Check the options against each other, read the data, and check the options against those."""
    _refuse_conflicts(options)
    _check_outputs(options)
    indices = ["soi"] if options.command == "demo" else list(by_name(options.index, "--index"))
    formulas, truth = _formulas(options, indices), None
    texts = [
        f for n, f in formulas.items() if "link" not in n and not (n == "xi" and _is_number(f))
    ]
    used = set().union(*map(_variables, [*texts, options.threshold_formula or "1"]))
    if unused := [name for name in indices if name not in used]:
        warn(f"No formula uses the index {listing(unused)}. Add it to --mu, or leave it out.")
    if options.command == "demo":
        console.step("Simulating a network")
        from .. import demo

        daily, soi, truth = demo.demo_network(options.seed)
        blocks = make_blocks(daily, season=demo.SEASON, covariates={"soi": soi})
    else:
        console.step("Reading")
        blocks = _read_blocks(options)
    _check_against(blocks, texts, options)
    distance = distance_of(options, blocks)
    if options.recommended and not options.mu and "mu" in formulas and why_signed(blocks):
        # Sites warm alike, and one slope is far surer than each site's own.
        formulas["mu"] = " + ".join([*sorted(_variables(formulas["mu"])), "(1 | site)"])
    placed = has_coordinates(blocks) and blocks.sizes["site"] > 1
    if options.method != "margins" and (placed or not options.recommended):
        _check_pairs(blocks, distance, options)
    grid = _grid(options.grid)
    # A Zarr store is a folder, and gets no checksum.
    return Job(
        blocks, formulas, truth, grid, tuple(filter(Path.is_file, _files_read(options))), distance
    )
