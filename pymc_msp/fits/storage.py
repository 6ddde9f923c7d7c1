"""A fit as one NetCDF file: the blocks, the estimate, and a JSON specification. No pickle.

docs/saved-fits.md describes the format. A change to it needs a new `FORMAT_VERSION`, a migration
in `load`, and a small file of the old version in the tests.
"""

import io
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data.screening import MAX_VALUES
from ..data.thresholds import Largest, Level, Peaks, Quantile, Threshold, underlying
from ..errors import InputError
from ..estimation.all_at_once import JointEstimate
from ..estimation.estimate import Estimate
from ..estimation.sandwich import CORRECTIONS
from ..estimation.step_one import MarginsEstimate
from ..estimation.step_two import DependenceEstimate, TwoStepEstimate
from ..guards import check_size
from ..models.centring import Centring
from ..models.dependence import DependenceModel
from ..models.design import Design
from ..models.equations import Formulas
from ..models.inputs import checked_blocks
from ..models.specification import MarginSpecification
from ..spatial import metrics
from ..spatial.pairs import Pairs
from ..writing import write_whole
from . import family_data

FORMAT, FORMAT_VERSION = "pymc-msp fit", 3
_RULES: dict[str, Any] = {"Quantile": Quantile, "Largest": Largest}
_ESTIMATORS: dict[str, type[Estimate]] = {
    kind.method: kind
    for kind in (MarginsEstimate, TwoStepEstimate, DependenceEstimate, JointEstimate)
}
_SCALARS = ("clic", "held", "correction")
_DAMAGE = OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, ArithmeticError
_CELLS = "block", "site", "day"


def _rule(rule: Threshold) -> dict[str, Any]:
    if isinstance(rule, Peaks):
        over = _rule(rule.q) if isinstance(rule.q, Quantile | Level) else rule.q
        return {"rule": "Peaks", "q": over, "run": rule.run, "local": rule.local}
    options = {"meaning": rule.meaning} if isinstance(rule, Level) else asdict(rule)
    return {"rule": type(rule).__name__, **options}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise InputError(f"Cannot save {value!r}: attributes must be text, numbers or lists of them.")


def _describe(estimate: Estimate) -> dict[str, Any]:
    spec = {name: getattr(estimate, name) for name in (*_SCALARS, "method", "notes")}
    spec["loglik"] = estimate.peak
    spec["first_step"] = estimate.first_step and _describe(estimate.first_step)
    spec["bias"] = estimate.bias
    if isinstance(estimate, MarginsEstimate):
        spec |= {"candidates": estimate.candidates, "reason": estimate.reason}
    if asked := estimate.specification:
        spec |= {"formulas": asdict(asked.formulas), "threshold": _rule(asked.threshold)}
        spec["smoothing"], spec["open_from"] = dict(asked.smoothing), asked.open_from
        spec["stated_resolution"], spec["choices"] = asked.stated_resolution, dict(asked.choices)
        spec["centring"] = asdict(estimate.margin_model.design.centring)
    if estimate.dependence:
        spec["family"] = family_data.to_specification(estimate.dependence.family)
        spec |= metrics.to_saved(estimate.dependence.metric)[0]
    return spec


def _flattened(blocks: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    """The blocks under plain names, as NetCDF restricts names, attributes and missing text."""
    arrays, layout = {}, {}
    for k, (name, variable) in enumerate(blocks.variables.items()):
        entry = {"dims": variable.dims, "attrs": variable.attrs, "coord": name in blocks.coords}
        if variable.dtype.kind in "OUT":
            entry |= {"values": variable.values.tolist(), "object": variable.dtype.kind != "U"}
        else:
            entry["variable"] = label = str(name) if str(name).isidentifier() else f"variable_{k}"
            arrays[label] = variable.dims, variable.values
        layout[name] = entry
    return xr.Dataset(arrays), {"variables": layout, "attrs": blocks.attrs}


def _restored(arrays: xr.Dataset, layout: dict[str, Any]) -> xr.Dataset:
    variables: dict[bool, dict[str, Any]] = {True: {}, False: {}}
    for name, entry in layout["variables"].items():
        if "variable" in entry:
            values = arrays[entry["variable"]].values
        else:
            values = np.array(entry["values"], object)
            if not entry["object"]:
                longest = max((len(str(text)) for text in values.flat), default=0)
                check_size(values.size, longest, advice="The file is damaged.")
                values = values.astype(str)
        variables[entry["coord"]][name] = entry["dims"], values, entry["attrs"]
    return xr.Dataset(variables[False], variables[True], layout["attrs"])


def _checksum(groups: dict[str, xr.Dataset], specification: str, version: int) -> int:
    total = zlib.crc32(specification.encode())
    for group in ("blocks", "estimate"):
        for name, variable in sorted(groups[group].variables.items()):
            values = variable.values
            if version > 1:
                total = zlib.crc32(f"{name}{variable.dims}{variable.shape}".encode(), total)
                if values.dtype.kind in "mM":
                    values = values.astype(f"{values.dtype.kind}8[us]").astype(np.int64)
                values = values.astype(float)
                total = zlib.crc32(np.packbits(np.isnan(values).ravel()).tobytes(), total)
            if values.dtype.kind == "f":
                total = zlib.crc32(np.nan_to_num(values).astype("<f8", order="C").tobytes(), total)
    return total


def tree_of(estimate: Estimate) -> xr.DataTree:
    blocks, layout = _flattened(estimate.blocks)
    arrays: dict[str, Any] = {
        "theta": ("parameter", estimate.theta),
        "influence": (("block", "parameter"), estimate.influence),
    }
    if asked := estimate.specification:
        maxima = estimate.blocks["maxima"]
        if isinstance(rule := underlying(asked.threshold), Level):
            level = rule.by_cell(maxima)
            arrays["level"] = _CELLS[: level.ndim], level
        if asked.resolution is not None:
            arrays["resolution"] = _CELLS[:2], asked.resolution.reindex_like(maxima).values
    if estimate.dependence:
        arrays |= {name: ("pair", v) for name, v in asdict(estimate.dependence.pairs).items()}
        arrays |= metrics.to_saved(estimate.dependence.metric)[1]
        arrays["presence"] = ("block", "site"), estimate.dependence.presence
    spec = {**_describe(estimate), "parameters": estimate.labels(), "blocks": layout}
    text, groups = (
        json.dumps(spec, default=_plain),
        {"blocks": blocks, "estimate": xr.Dataset(arrays)},
    )
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "checksum": _checksum(groups, text, FORMAT_VERSION),
    }
    # An attribute may not hold over 64 kB, which a large network's labels would.
    root = xr.Dataset({"specification": ((), text)}, attrs=attrs)
    return xr.DataTree.from_dict({"/": root, **groups})


def write(tree: xr.DataTree, path: str | PathLike[str]) -> None:
    packed = {"zlib": True, "complevel": 1}
    encoding = {
        node.path: {n: packed for n, v in node.data_vars.items() if v.size > 1000}
        for node in tree.subtree
    }
    # The file is made in memory, since HDF5 can crash the interpreter when a disk fills up.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    # Not `getbuffer`: if the write fails, collecting that view can crash Python 3.12.1.
    write_whole(path, content.getvalue())


def save(estimate: Estimate, path: str | PathLike[str]) -> None:
    write(tree_of(estimate), path)


def _by_cell(array: xr.DataArray, blocks: xr.Dataset) -> xr.DataArray:
    return array.assign_coords(block=blocks["block"].values, site=blocks["site"].values)


def _threshold(spec: dict[str, Any], arrays: xr.Dataset, blocks: xr.Dataset) -> Any:
    options = dict(spec)
    rule = options.pop("rule")
    if rule == "Peaks":
        over = options["q"]
        over = _threshold(over, arrays, blocks) if isinstance(over, dict) else over
        return Peaks(over, options["run"], local=bool(options.get("local")))
    if rule == "Level":
        return Level(_by_cell(arrays["level"], blocks), str(options.get("meaning", "")))
    return _RULES[rule](**options)


def _specification(
    spec: dict[str, Any], arrays: xr.Dataset, blocks: xr.Dataset
) -> MarginSpecification:
    return MarginSpecification(
        Formulas(**spec["formulas"]),
        _threshold(spec["threshold"], arrays, blocks),
        _by_cell(arrays["resolution"], blocks) if "resolution" in arrays else None,
        {str(name): float(value) for name, value in spec.get("smoothing", {}).items()},
        stated_resolution=spec.get("stated_resolution") and float(spec["stated_resolution"]),
        choices={str(name): str(words) for name, words in spec.get("choices", {}).items()},
        open_from=spec.get("open_from") and float(spec["open_from"]),
    )


def _design(spec: dict[str, Any], asked: MarginSpecification, blocks: xr.Dataset) -> Design:
    if "centring" in spec:
        arrays = (np.array(spec["centring"][part.name], float) for part in fields(Centring))
        return asked.design(blocks, Centring(*arrays))
    # Before version 3 nothing was centred. Under scaling that moves the jackknife and the normal
    # draws, so it is done only for a covariate far from zero, where they were wrong.
    design = asked.design(blocks)
    centres = np.abs(design.centring.centres)
    if centres.any() and (asked.smoothing or (centres <= design.columns.std((0, 1))).all()):
        return asked.design(blocks, Centring.none(len(design.names)))
    return design


def _dependence(spec: dict[str, Any], arrays: xr.Dataset, blocks: xr.Dataset) -> DependenceModel:
    family = family_data.from_specification(spec["family"])
    metric = metrics.from_saved(spec, arrays, blocks)
    first, second = (np.array(arrays[name].values, np.int64) for name in ("first", "second"))
    pairs, presence = Pairs(first, second, np.array(arrays["weight"], float)), arrays["presence"]
    # The kernels trust these indices and shapes.
    inside = ((first >= 0) & (first < second) & (second < blocks.sizes["site"])).all()
    if not (inside and first.shape == second.shape == (pairs.weight.size,)):
        raise ValueError("its pairs are not pairs of its sites")
    if presence.shape != blocks["maxima"].shape:
        raise ValueError("its arrays differ in shape")
    return DependenceModel.build(family, blocks, metric, pairs, presence.values)


def _centred(design: Design, theta: Floats, influence: Floats) -> tuple[Floats, Floats]:
    """The estimate of a file before version 3, whose coefficients are as given."""
    beta = design.inner(theta[: design.size])
    moves = design.given_moves(beta, influence[:, : design.size], inverse=True)
    return np.append(beta, theta[design.size :]), np.hstack([moves, influence[:, design.size :]])


def _rebuilt(spec: dict[str, Any], arrays: xr.Dataset, blocks: xr.Dataset) -> Estimate:
    kind, size = _ESTIMATORS[spec["method"]], 0
    parts: dict[str, Any] = {}
    if kind is TwoStepEstimate:
        if spec["first_step"]["method"] != MarginsEstimate.method:
            raise ValueError("its first step is not of the margins")
        parts["first"] = _rebuilt(spec["first_step"], arrays, blocks)
        size = parts["first"].split
    elif kind is not DependenceEstimate:
        parts["asked"] = _specification(spec, arrays, blocks)
        design = _design(spec, parts["asked"], blocks)
        parts["marginal_model"] = parts["asked"].model(blocks, design)
        size = parts["marginal_model"].design.size
    if kind is MarginsEstimate:
        rows = tuple(dict(row) for row in spec.get("candidates", ()))
        parts |= {"candidates": rows, "reason": str(spec.get("reason", ""))}
    else:
        parts["spatial_model"] = _dependence(spec, arrays, blocks)
        free = len(parts["spatial_model"].kinds)
        parts["bias"] = np.broadcast_to(np.array(spec.get("bias", 0), float), free)
        size += free
    theta, influence = arrays["theta"].values[:size], arrays["influence"].values[:, :size]
    if theta.shape != (size,) or influence.shape != (blocks.sizes["block"], size):
        raise ValueError("its estimate does not match its model")
    if "formulas" in spec and "centring" not in spec:
        model = parts["first"].margins if "first" in parts else parts["marginal_model"]
        theta, influence = _centred(model.design, theta, influence)
    if spec["correction"] not in CORRECTIONS:
        raise ValueError("its correction is unknown")
    return kind(
        blocks=blocks,
        theta=theta,
        influence=influence,
        peak=float(spec["loglik"]),
        clic=float(spec["clic"]),
        held={str(name): float(value) for name, value in spec["held"].items()},
        correction=spec["correction"],
        notes=tuple(map(str, spec["notes"])),
        **parts,
    )


@contextmanager
def opened(path: Path) -> Iterator[xr.DataTree]:
    """A saved file. Whatever goes wrong while it is read is reported as damage."""
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}. Give the path that was passed to fit.save.")
        with xr.open_datatree(
            path, engine="h5netcdf", phony_dims="sort", create_default_indexes=False
        ) as tree:
            yield tree
    except InputError:
        raise
    except (*_DAMAGE, MemoryError) as error:
        raise InputError(
            f"{path} is truncated, damaged, or not a saved fit ({error}). Copy it again, or refit "
            "and save."
        ) from None


def check_version(tree: xr.DataTree, newest: int, path: Path) -> None:
    if tree.attrs["format_version"] > newest:
        raise InputError(
            f"{path} has format version {tree.attrs['format_version']}, and this release reads "
            f"up to {newest}. Upgrade pymc-msp."
        )


def _contents(tree: xr.DataTree, path: Path) -> tuple[str, dict[str, xr.Dataset]]:
    """The specification and the arrays, once their checksum is right."""
    if tree.attrs.get("format") != FORMAT:
        raise InputError(f"{path} is a NetCDF file, but not a fit saved by pymc-msp.")
    check_version(tree, FORMAT_VERSION, path)
    if sum(v.size for node in tree.subtree for v in node.variables.values()) > 4 * MAX_VALUES:
        raise ValueError("it holds more values than any fit can")
    text = str(tree["specification"].values)
    groups = {name: tree[name].to_dataset().load() for name in ("blocks", "estimate")}
    if _checksum(groups, text, tree.attrs["format_version"]) != tree.attrs["checksum"]:
        raise ValueError("its checksum is wrong")
    return text, groups


def estimate_in(tree: xr.DataTree, path: Path) -> Estimate:
    """Undo `tree_of`."""
    text, groups = _contents(tree, path)
    spec = json.loads(text)
    blocks = _restored(groups["blocks"], spec["blocks"])
    if checked_blocks(blocks, keep_empty=True)["maxima"].dims != blocks["maxima"].dims:
        raise ValueError("its dims are out of order")
    estimate = _rebuilt(spec, groups["estimate"], blocks)
    if estimate.labels() != spec["parameters"]:
        raise ValueError("its formulas no longer give its parameters")
    return estimate


def load(path: str | PathLike[str]) -> Estimate:
    path = Path(path).expanduser()
    with opened(path) as tree:
        return estimate_in(tree, path)
