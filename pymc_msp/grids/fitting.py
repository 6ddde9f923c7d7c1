"""`fit_grid`: from a grid's values to a fit at every cell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..data.windows import Duration
from ..data.zeros import why_signed
from ..errors import InputError, listing, warn
from ..guards import whole
from .asking import Cells
from .borrowing import borrowed_shape
from .cells import over_cells
from .estimates import Estimator, Status, warn_of_failures
from .fit import GridFit
from .layout import plane_of
from .model import CellModel
from .records import read_records
from .sample import Reading
from .sources import Source, as_dataset

# Three parameters from fewer maxima say nothing of a rare event.
_USUAL_FEWEST = 10
_SHAPE_ERROR = {"long_name": "standard error of the borrowed shape", "units": "1"}


def fit_grid(
    array: Source,
    season: str | Sequence[int] | None = None,
    years: tuple[int, int] | None = None,
    *,
    covariates: Mapping[str, Any] | None = None,
    mu: str = "1",
    sigma: str = "1",
    xi: str | float = "1",
    scaling: str | None = None,
    borrow: int | None = None,
    tail: str = "upper",
    duration: Duration | None = None,
    aggregate: str | None = None,
    max_missing: float = 0.1,
    min_blocks: int | None = None,
    variable: str | None = None,
) -> GridFit:
    """Fit a GEV to the block maxima of every cell of a grid, by maximum likelihood.

    Parameters
    ----------
    array : DataArray, Dataset or path
        Daily or finer values, in any calendar. With one step a year, along `time` or `year`, it
        holds maxima. The runs along a dim `member` are further blocks; every other dim is kept.
        If it holds dask arrays, nothing is computed until a result is.
    season, years, tail, duration, aggregate, max_missing
        As for `make_blocks`. Values keep their units.
    covariates : dict, optional
        Name to a yearly, monthly or daily series that all cells share. A DataArray may differ by
        `member`. `year` is always at hand.
    mu, sigma, xi, scaling : str
        Formulas, as for `fit_margins`, but every cell has its own coefficients. `sigma` is that of
        log σ. A number for `xi` fixes the shape.
    borrow : int, optional
        Take each cell's shape from all cells within so many rows and columns. One cell's own is
        noisy, so choose a few times the width of a storm, and less than that of a climate.
    min_blocks : int, optional
        A cell with fewer valid blocks is not fitted. The default is 10, or all of a shorter record.
    variable : str, optional
        Of a Dataset or a file. The default is precipitation, or the only one.

    Returns
    -------
    GridFit
        A cell that cannot be fitted is NaN, with a reason in `status`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> rain, gmst = msp.demo_grid()
    >>> fit = msp.fit_grid(rain, covariates={"gmst": gmst}, scaling="gmst", borrow=4)
    >>> list(fit.return_level(100, at={"gmst": 1.2}))
    ['estimate', 'lower', 'upper', 'status']
    """
    radius = None if borrow is None else whole("borrow", str(borrow) if borrow is True else borrow)
    source = as_dataset(array, variable)
    cutting = season, years, max_missing, covariates, tail, duration, aggregate
    data, blocks = read_records(source, *cutting)
    formulas = {"mu": mu, "sigma": sigma, "xi": xi, "scaling": scaling}
    model = CellModel.build(blocks, formulas, radius is not None)
    if unused := [name for name in blocks.data_vars if name not in ("year", *model.variables)]:
        warn(f"No formula uses {listing(unused)}. Write mu='1 + {unused[0]}', or leave it out.")
    formulas["xi"] = xi if isinstance(xi, str) else model.fixed_shape
    maxima, count = data["maxima"].variable, blocks.sizes["block"]
    # Only the units can be judged here. Each cell's values are judged with that cell.
    if scaling is not None and (why := why_signed(xr.Dataset({"maxima": 0}, attrs=maxima.attrs))):
        raise InputError(
            f"scaling multiplies values that cannot be negative, such as rain; these {why}. Shift "
            f"them instead, with mu={scaling!r}."
        )
    least = min(_USUAL_FEWEST, count) if min_blocks is None else whole("min_blocks", min_blocks)
    if least > count:
        raise InputError(f"min_blocks={least} is more than the grid's {count} blocks. Lower it.")
    if count < _USUAL_FEWEST:
        warn(
            f"The grid has only {count} blocks, which say little of a rare event: heed the "
            "intervals. Join more years along time, or more runs along a dimension 'member'."
        )
    estimator = Estimator(model.basis.terms, Reading.of(data), least)
    shape = xr.Variable((), model.fixed_shape or 0.0)
    if radius is not None:
        plane = plane_of(data["maxima"], maxima.dims[1:])
        shape, error = borrowed_shape(maxima, estimator, model.basis, plane, radius)
    found = over_cells(estimator, [maxima, shape], 1 + len(model.names), "Fitting")
    data = data.assign(theta=found[1:], status=found[0].astype(np.int8))
    data["status"].attrs = {
        "long_name": "whether the cell was fitted, or why not",
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(status.name for status in Status),
    }
    equations = [f"{name} ~ {text}" for name, text in formulas.items() if text is not None]
    if radius is not None:
        data["shape_error"] = error.dims, error.where(found[0] == Status.fitted).data, _SHAPE_ERROR
        equations[2] = f"xi borrowed within {radius} cells"
    data.attrs["model"] = "; ".join(equations).replace("sigma ~", "log_sigma ~", 1)
    if not maxima.chunks:
        warn_of_failures(data["status"])
    return GridFit(Cells(data, blocks, model), formulas)
