"""A fit of events as one NetCDF file. docs/methods/events.md describes the format.

A change to it needs a new `FORMAT_VERSION`, a migration in `state_in`, and a small file of the old
version in the tests.
"""

import json
import tempfile
import zlib
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from ..data.screening import MAX_VALUES
from ..fits import storage as fit_storage
from ..fits.fit import Fit
from .cutting import Windows
from .network import Network
from .spells import Frequency, Spells
from .state import EventState

FORMAT, FORMAT_VERSION = "pymc-msp events", 1


def _as_bytes(fit: Fit) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder) / "margins.nc")
        return np.frombuffer(path.read_bytes(), np.uint8)


def _from_bytes(content: np.ndarray) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "margins.nc").write_bytes(content.tobytes())
        return Fit(fit_storage.load(path))


def _checksum(arrays: xr.Dataset, specification: str) -> int:
    total = zlib.crc32(specification.encode())
    for name in sorted(map(str, arrays)):
        values = arrays[name].values
        total = zlib.crc32(f"{name}{values.shape}".encode(), total)
        total = zlib.crc32(
            values.astype(values.dtype.newbyteorder("<"), order="C").tobytes(), total
        )
    return total


def save(state: EventState, path: str | PathLike[str]) -> None:
    spells, fits = state.spells, state.network.fits
    variables = {
        "scores": (("spell", "site"), spells.scores),
        "seen": (("spell", "site"), spells.seen.astype(np.uint8)),
        "profiles": (("spell", "step", "site"), spells.profiles),
        "body": (("site", "node"), state.body),
        "events": (("field", "event"), np.array(state.events, np.int32)),
        "spells": (("field", "spell"), np.array(state.runs, np.int32)),
    }
    for k, fit in enumerate(fits.values()):
        variables[f"margins_{k}"] = (f"byte_{k}",), _as_bytes(fit)  # type: ignore[assignment]
    about = {"variables": list(fits), "window": state.window, "notes": state.notes}
    text, arrays = json.dumps(about | vars(spells.frequency)), xr.Dataset(variables)
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "checksum": _checksum(arrays, text),
    }
    fit_storage.write(xr.DataTree(arrays.assign(specification=text).assign_attrs(attrs)), path)


def _contents(file: xr.Dataset) -> tuple[str, xr.Dataset]:
    if file.nbytes > 32 * MAX_VALUES:
        raise ValueError("it holds more values than any fit can")
    text, arrays = str(file["specification"].values), file.drop_vars("specification").load()
    if _checksum(arrays, text) != arrays.attrs["checksum"]:
        raise ValueError("its checksum is wrong")
    return text, arrays


def state_in(tree: xr.DataTree, path: Path) -> EventState:
    """Undo `save`."""
    fit_storage.check_version(tree, FORMAT_VERSION, path)
    text, arrays = _contents(tree.to_dataset())
    about = json.loads(text)
    names = enumerate(about["variables"])
    network = Network({str(name): _from_bytes(arrays[f"margins_{k}"].values) for k, name in names})
    events, runs = (Windows(*arrays[name].values.astype(int)) for name in ("events", "spells"))
    if len(network.columns) != arrays.sizes["site"] or runs.block.max() >= len(network.blocks):
        raise ValueError("its spells do not match its margins")
    spells = Spells(
        block=runs.block,
        scores=arrays["scores"].values,
        seen=arrays["seen"].values.astype(bool),
        profiles=arrays["profiles"].values,
        frequency=Frequency(float(about["per_block"]), float(about["dispersion"])),
    )
    notes, window = tuple(map(str, about["notes"])), int(about["window"])
    return EventState(network, window, events, runs, spells, arrays["body"].values, notes)
