"""A fit as one NetCDF file: the blocks, the estimate, and a JSON specification. No pickle.

docs/saved-fits.md describes the format. A change to it needs a new `FORMAT_VERSION`, a migration
in `load`, and a small file of the old version in the tests.
"""

import json
import os
import uuid
import zlib
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..data.thresholds import Largest, Level, Quantile, Threshold
from ..errors import InputError
from ..estimation.all_at_once import JointEstimate
from ..estimation.estimate import Estimate
from ..estimation.step_one import MarginsEstimate
from ..estimation.step_two import DependenceEstimate, TwoStepEstimate
from ..families import FAMILIES
from ..models.dependence import DependenceModel
from ..models.design import Formulas
from ..models.specification import MarginSpecification
from ..spatial.distances import Plane
from ..spatial.pairs import Pairs

FORMAT, FORMAT_VERSION = "pymc-msp fit", 1
_RULES: dict[str, Any] = {"Quantile": Quantile, "Largest": Largest}
_ESTIMATORS: dict[str, type[Estimate]] = {
    kind.method: kind
    for kind in (MarginsEstimate, TwoStepEstimate, DependenceEstimate, JointEstimate)
}
_SCALARS = ("clic", "held", "correction")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise InputError(f"Cannot save {value!r}: attributes must be text, numbers or lists of them.")


def _describe(estimate: Estimate) -> dict[str, Any]:
    spec = {name: getattr(estimate, name) for name in (*_SCALARS, "method", "notes")}
    spec["loglik"] = estimate.peak
    spec["first_step"] = estimate.first_step and _describe(estimate.first_step)
    if estimate.margins and estimate.threshold:
        rule = estimate.threshold
        spec["formulas"] = asdict(estimate.margins.design.formulas)
        spec["threshold"] = {
            "rule": type(rule).__name__,
            **({} if isinstance(rule, Level) else asdict(rule)),
        }
    if estimate.dependence:
        family = estimate.dependence.family
        if FAMILIES.get(type(family).__name__) is not type(family):
            raise InputError(f"Cannot save {family!r}: it is not one of the package's families.")
        spec["family"] = {"name": type(family).__name__, **asdict(family)}
        spec["plane"] = asdict(estimate.dependence.plane)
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
            values = np.array(entry["values"], object if entry["object"] else str)
        variables[entry["coord"]][name] = entry["dims"], values, entry["attrs"]
    return xr.Dataset(variables[False], variables[True], layout["attrs"])


def _checksum(groups: dict[str, xr.Dataset], specification: str) -> int:
    total = zlib.crc32(specification.encode())
    for group in ("blocks", "estimate"):
        for _, variable in sorted(groups[group].variables.items()):
            if variable.dtype.kind == "f":
                values = np.nan_to_num(variable.values).astype("<f8", order="C")
                total = zlib.crc32(values.tobytes(), total)
    return total


def save(estimate: Estimate, path: str | PathLike[str]) -> None:
    path = Path(path)
    blocks, layout = _flattened(estimate.blocks)
    arrays: dict[str, Any] = {
        "theta": ("parameter", estimate.theta),
        "influence": (("block", "parameter"), estimate.influence),
    }
    if isinstance(estimate.threshold, Level):
        arrays["level"] = ("block", "site"), estimate.threshold.by_cell(estimate.blocks["maxima"])
    if estimate.dependence:
        arrays |= {name: ("pair", v) for name, v in asdict(estimate.dependence.pairs).items()}
        arrays["presence"] = ("block", "site"), estimate.dependence.presence
    spec = {**_describe(estimate), "parameters": estimate.labels(), "blocks": layout}
    text, groups = (
        json.dumps(spec, default=_plain),
        {"blocks": blocks, "estimate": xr.Dataset(arrays)},
    )
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "checksum": _checksum(groups, text),
    }
    # An attribute may not hold over 64 kB, which a large network's labels would.
    root = xr.Dataset({"specification": ((), text)}, attrs=attrs)
    encoding = {
        f"/{group}": {n: {"zlib": True, "complevel": 1} for n, v in data.items() if v.size > 1000}
        for group, data in groups.items()
    }
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(
            partial, engine="h5netcdf", encoding=encoding
        )
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        os.replace(partial, path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"Cannot write {path}: {reason}. Give a file in a writable folder."
        ) from None
    finally:
        if partial.exists():
            partial.unlink()


def _threshold(spec: dict[str, Any], arrays: xr.Dataset, blocks: xr.Dataset) -> Threshold:
    options = dict(spec)
    rule = options.pop("rule")
    if rule == "Level":
        return Level(
            arrays["level"].assign_coords(block=blocks["block"].values, site=blocks["site"].values)
        )
    return _RULES[rule](**options)


def _dependence(spec: dict[str, Any], arrays: xr.Dataset, blocks: xr.Dataset) -> DependenceModel:
    options = dict(spec["family"])
    family = FAMILIES[options.pop("name")](**options)
    plane = Plane(spec["plane"]["unit"], tuple(spec["plane"]["centre"]))
    pairs = Pairs(*(np.array(arrays[name].values) for name in ("first", "second", "weight")))
    return DependenceModel.build(family, blocks, plane, pairs, arrays["presence"].values)


def _rebuilt(spec: dict[str, Any], arrays: xr.Dataset, blocks: xr.Dataset) -> Estimate:
    parts: dict[str, Any] = {name: spec[name] for name in _SCALARS}
    size = 0
    if spec["first_step"]:
        parts["first"] = _rebuilt(spec["first_step"], arrays, blocks)
        size = parts["first"].split
    elif "formulas" in spec:
        threshold = _threshold(spec["threshold"], arrays, blocks)
        parts["asked"] = MarginSpecification(Formulas(**spec["formulas"]), threshold)
        parts["marginal_model"] = parts["asked"].model(blocks)
        size = parts["marginal_model"].design.size
    if "family" in spec:
        parts["spatial_model"] = _dependence(spec, arrays, blocks)
        size += len(parts["spatial_model"].kinds)
    return _ESTIMATORS[spec["method"]](
        blocks=blocks,
        theta=arrays["theta"].values[:size],
        influence=arrays["influence"].values[:, :size],
        peak=spec["loglik"],
        notes=tuple(spec["notes"]),
        **parts,
    )


def load(path: str | PathLike[str]) -> Estimate:
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Give the path that was passed to fit.save.")
    damaged = f"{path} is truncated, damaged, or not a saved fit"
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            attrs = dict(tree.attrs)
            if attrs.get("format") != FORMAT:
                raise InputError(f"{path} is a NetCDF file, but not a fit saved by pymc-msp.")
            if attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {attrs['format_version']}, and this release reads "
                    f"up to {FORMAT_VERSION}. Upgrade pymc-msp."
                )
            text = str(tree["specification"].values)
            groups = {name: tree[name].to_dataset().load() for name in ("blocks", "estimate")}
        if _checksum(groups, text) != attrs["checksum"]:
            raise ValueError("its checksum is wrong")
        spec = json.loads(text)
        estimate = _rebuilt(spec, groups["estimate"], _restored(groups["blocks"], spec["blocks"]))
        if estimate.labels() != spec["parameters"]:
            raise ValueError("its formulas no longer give its parameters")
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{damaged} ({error}). Copy it again, or refit and save.") from None
    return estimate
