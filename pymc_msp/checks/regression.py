"""A threshold that moves with covariates, by quantile regression."""

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.optimize import linprog

from ..data.tails import sign_of
from ..data.thresholds import Level
from ..errors import ConvergenceError
from ..guards import fraction
from ..models.design import Design, Formulas
from ..parallel import run_tasks
from .inputs import daily_blocks


def _cell_quantiles(matrix: sparse.csr_array, days: np.ndarray, q: float) -> np.ndarray:
    """The fitted q-quantile of cells with design rows `matrix` and values `days` (cell, day).

    A cell's days share one row, and those below the fit matter only by their number. So all but
    its largest are merged into one weighted point, until the fit comes out above every such point.
    """
    days = -np.sort(-days)
    count, cells = np.isfinite(days).sum(1), np.arange(len(days))
    scale = np.nanmax(np.abs(days)) or 1.0
    lengths = np.sqrt(matrix.multiply(matrix).sum(0))
    matrix = matrix @ sparse.diags_array(1 / np.where(lengths > 0, lengths, 1))
    kept = np.minimum(np.ceil(3 * (1 - q) * count).astype(int) + 3, count)
    while True:
        cell, rank = np.nonzero(np.arange(days.shape[1]) < kept[:, None])
        weight = np.where(rank == kept[cell] - 1, count[cell] - rank, 1)
        # The dual of minimising the check loss, whose multipliers are the coefficients.
        solution = linprog(
            -days[cell, rank] / scale,
            A_eq=matrix[cell].T,
            b_eq=np.zeros(matrix.shape[1]),
            bounds=np.column_stack([(q - 1) * weight, q * weight]),
        )
        if not solution.success:
            raise ConvergenceError(f"The quantile regression failed: {solution.message}")
        # The fit passes through some days exactly: rounding must not lift those above it.
        fitted = scale * (matrix @ -solution.eqlin.marginals + 1e-9)
        too_few = (fitted < days[cells, kept - 1] + 1e-7 * scale) & (kept < count)
        if not too_few.any():
            return fitted
        kept = np.where(too_few, np.minimum(2 * kept, count), kept)


def regression_threshold(
    blocks: xr.Dataset, formula: str, q: float = 0.98, *, progressbar: bool = True
) -> Level:
    """The `q`-quantile of the days as a linear function of covariates, as a threshold.

    Under a trend or a strong index, a constant threshold takes nearly all its exceedances from
    some of the blocks. This one is passed about equally often in all.

    Parameters
    ----------
    blocks : Dataset
        From `make_blocks`.
    formula : str
        As for `fit_margins`, such as "(1 + soi | site)".
    q : float
        The quantile, of all observed days. For minima, 0.98 leaves 2% of days below it.
    progressbar : bool

    Returns
    -------
    Level
        Its `values` are (block, site), in the data's units; NaN in invalid blocks.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> blocks = msp.demo_blocks()
    >>> level = msp.checks.regression_threshold(blocks, "(1 + soi | site)", 0.98)
    >>> msp.fit_margins(blocks, mu="(1 + soi | site)", threshold=level).converged
    True
    """
    blocks, q = daily_blocks(blocks), fraction("q", q)
    design = Design.build(blocks, Formulas(formula, "1", "0", "log"))
    terms = np.flatnonzero(design.targets == 0)
    site, block = np.nonzero(np.isfinite(blocks["maxima"].values).T)
    places = np.repeat(np.arange(len(site)), len(terms)), design.index[site][:, terms].ravel()
    matrix = sparse.csr_array((design.columns[block, site][:, terms].ravel(), places))
    separate = terms.max() < design.per_site
    problems = np.split(np.arange(len(site)), np.flatnonzero(np.diff(site) * separate) + 1)
    days = blocks["daily"].values[block, site]
    tasks = [(matrix[p][:, np.unique(matrix[p].indices)], days[p], q) for p in problems]
    fitted = run_tasks(_cell_quantiles, tasks, "Quantile regression", None, progressbar)
    level = np.full(blocks["maxima"].shape, np.nan)
    level[block, site] = sign_of(blocks) * np.concatenate(fitted)
    return Level(blocks["maxima"].copy(data=level).rename("threshold"))
