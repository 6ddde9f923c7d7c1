"""A grid's fit as one flat CF NetCDF file. docs/grids.md describes the format.

A change to it needs a new `FORMAT_VERSION`, and a small file of the old version in the tests.
"""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..writing import replacing
from .asking import RESULT_ATTRS, Cells
from .cells import over_cells
from .model import CellModel

FORMAT, FORMAT_VERSION = "pymc-msp grid fit", 3
_COVARIATE = "covariate_"


def write_netcdf(dataset: xr.Dataset, path: str | PathLike[str]) -> None:
    """Lazy values are computed as they are written. A failure leaves any earlier file whole."""
    with replacing(path, make_folder=True) as partial:
        dataset.to_netcdf(partial, engine="h5netcdf")


def save(cells: Cells, formulas: Mapping[str, Any], path: str | PathLike[str]) -> None:
    data, names = cells.data, cells.model.names
    beta = over_cells(cells.model.basis.named, [data["theta"].variable], len(names))
    variables = {
        "coefficients": xr.Variable(("coefficient", *cells.dims), beta.data),
        **{str(name): data[name].variable for name in ("maxima", "shape_error") if name in data},
    }
    # Covariates go by number, as NetCDF does not allow every name.
    used = cells.model.variables
    specification = json.dumps({"formulas": dict(formulas), "covariates": used})
    labels = {"coefficient": names, "block": cells.blocks["block"].values}
    saved = cells.result(variables, labels, specification=specification)
    for k, name in enumerate(used):
        saved[f"{_COVARIATE}{k}"] = "block", cells.blocks[name].values, {"long_name": name}
    write_netcdf(saved.assign_attrs(format=FORMAT, format_version=FORMAT_VERSION), path)


def load(path: str | PathLike[str], chunks: Any) -> tuple[Cells, dict[str, Any]]:
    try:
        saved = xr.open_dataset(Path(path).expanduser(), engine="h5netcdf", chunks=chunks)
        if saved.attrs.get("format") != FORMAT:
            raise InputError(
                f"{path} is not a fit saved by GridFit.save. Open results with xarray, and the "
                "fit of a network with load."
            )
        if saved.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {saved.attrs['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade pymc-msp."
            )
        if chunks is None:
            saved.load().close()
        return _restored(saved if chunks is None else saved.chunk(block=-1, coefficient=-1))
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is damaged, or not a saved fit ({error!r:.200}).") from error


def _restored(saved: xr.Dataset) -> tuple[Cells, dict[str, Any]]:
    specification = json.loads(saved.attrs["specification"])
    covariates = {
        name: ("block", saved[f"{_COVARIATE}{k}"].values)
        for k, name in enumerate(specification["covariates"])
    }
    blocks = xr.Dataset(covariates, {"block": saved["block"].values})
    model = CellModel.build(blocks, specification["formulas"], "shape_error" in saved)
    if not np.array_equal(saved["coefficient"], model.names):
        raise ValueError("its coefficients are not those of its formulas")
    theta = over_cells(model.basis.working, [saved["coefficients"].variable], len(model.names))
    data = saved.drop_vars([n for n, v in saved.variables.items() if "block" in v.dims])
    data = data.drop_dims("coefficient").drop_encoding()
    data = data.assign(maxima=saved["maxima"].variable, theta=theta)
    data["maxima"].attrs.setdefault("units", "")
    own = {*RESULT_ATTRS, "specification", "open_from", "variable_units"}
    data.attrs = {name: value for name, value in saved.attrs.items() if name not in own}
    return Cells(data, blocks, model, saved.attrs.get("open_from")), specification["formulas"]
