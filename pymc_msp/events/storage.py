"""A fit of events as one NetCDF file. docs/methods/events.md describes the format.

A change to it needs a new `FORMAT_VERSION`, a migration in `load`, and a small file of the old
version in the tests.
"""

import io
import json
import tempfile
import zlib
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from ..data.screening import MAX_VALUES
from ..errors import InputError
from ..fits import storage as fit_storage
from ..fits.fit import Fit
from ..writing import write_whole
from .cutting import Windows
from .network import Network
from .spells import Frequency, Spells
from .state import EventState

FORMAT, FORMAT_VERSION = "pymc-msp events", 1
_DAMAGE = OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, MemoryError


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
    encoding = {name: {"zlib": True, "complevel": 1} for name in arrays}
    # The file is made in memory, since HDF5 can crash the interpreter when a disk fills up.
    content = io.BytesIO()
    whole = arrays.assign(specification=text).assign_attrs(attrs)
    whole.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    write_whole(path, content.getvalue())


def _opened(path: Path) -> tuple[str, xr.Dataset]:
    with xr.open_dataset(path, engine="h5netcdf") as file:
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {file.attrs['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade pymc-msp."
            )
        if file.nbytes > 32 * MAX_VALUES:
            raise ValueError("it holds more values than any fit can")
        text, arrays = str(file["specification"].values), file.drop_vars("specification").load()
    if _checksum(arrays, text) != arrays.attrs["checksum"]:
        raise ValueError("its checksum is wrong")
    return text, arrays


def _rebuilt(text: str, arrays: xr.Dataset) -> EventState:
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


def holds_events(path: str | PathLike[str]) -> bool:
    """Whether a file says that it is a fit of events. One that cannot be read does not."""
    try:
        with xr.open_dataset(
            Path(path).expanduser(),
            engine="h5netcdf",
            phony_dims="sort",
            decode_cf=False,
            create_default_indexes=False,
        ) as file:
            return bool(file.attrs.get("format") == FORMAT)
    except _DAMAGE:
        return False


def load(path: str | PathLike[str]) -> EventState:
    try:
        return _rebuilt(*_opened(Path(path).expanduser()))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is truncated or damaged ({error}). Copy it again, or refit and save."
        ) from None
