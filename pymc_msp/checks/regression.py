"""A threshold that moves with covariates, by quantile regression."""

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import lsqr

from ..data.tails import sign_of
from ..data.thresholds import Level
from ..errors import ConvergenceError
from ..guards import fraction
from ..models.design import Design, Formulas
from ..parallel import run_tasks
from .inputs import daily_blocks


def _unit_columns(matrix: sparse.csr_array) -> sparse.csr_array:
    lengths = np.sqrt(matrix.multiply(matrix).sum(0))
    return matrix @ sparse.diags_array(1 / np.where(lengths > 0, lengths, 1))


def _cell_quantiles(matrix: sparse.csr_array, days: np.ndarray, q: float) -> np.ndarray:
    """The fitted q-quantile of cells with design rows `matrix` and values `days` (cell, day).

    A cell's days share one row, and those below the fit matter only by their number. So all but
    its largest are merged into one weighted point, until the fit comes out above every such point.
    """
    days = -np.sort(-days)
    count, cells = np.isfinite(days).sum(1), np.arange(len(days))
    scale = np.nanmax(np.abs(days)) or 1.0
    matrix = _unit_columns(matrix)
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


def _day_quantiles(matrix: sparse.csr_array, days: np.ndarray, q: float) -> np.ndarray:
    """The fitted q-quantile of days that each have their own row of `matrix`.

    Days well below a rough fit are taken to lie below the true one too, which fixes their dual
    variables, until that proves true of them all (Portnoy and Koenker's preprocessing).
    """
    scale = np.abs(days).max() or 1.0
    matrix, days = _unit_columns(matrix), days / scale
    above = days - matrix @ lsqr(matrix, days)[0]
    share, free = 3 * (1 - q), np.zeros(len(days), bool)
    while True:
        free |= above >= np.quantile(above, max(1 - share, 0))
        solution = linprog(
            -days[free],
            A_eq=matrix[free].T,
            b_eq=(1 - q) * matrix[~free].sum(0),
            bounds=(q - 1, q),
        )
        if solution.success:
            fitted = matrix @ -solution.eqlin.marginals + 1e-9
            above = days - fitted
            if (above[~free] < 0).all():
                return scale * fitted
            free |= above >= 0
        elif free.all():
            raise ConvergenceError(f"The quantile regression failed: {solution.message}")
        else:
            share *= 2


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
        As for `fit_margins`, such as "(1 + soi | site)", or for the seasonal cycle
        "(1 + cos(year_angle) + sin(year_angle) | site)".
    q : float
        The quantile, of all observed days. For minima, 0.98 leaves 2% of days below it.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    Level
        Its `values` are (block, site), in the data's units; NaN in invalid blocks. They
        are (block, site, day) if the formula changes within a block.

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
    like = blocks["daily" if design.days > 1 else "maxima"]
    if design.days > 1:
        site, block, day = np.nonzero(np.isfinite(like.values).swapaxes(0, 1))
        solve, row, cells = _day_quantiles, block * design.days + day, [block, site, day]
    else:
        site, block = np.nonzero(np.isfinite(like.values).T)
        solve, row, cells = _cell_quantiles, block, [block, site]
    places = np.repeat(np.arange(len(site)), len(terms)), design.index[site][:, terms].ravel()
    matrix = sparse.csr_array((design.columns[row, site][:, terms].ravel(), places))
    separate = terms.max() < design.per_site
    problems = np.split(np.arange(len(site)), np.flatnonzero(np.diff(site) * separate) + 1)
    days = blocks["daily"].values[tuple(cells)]
    tasks = [(matrix[p][:, np.unique(matrix[p].indices)], days[p], q) for p in problems]
    fitted = run_tasks(solve, tasks, "Quantile regression", None, progressbar)
    level = np.full(like.shape, np.nan)
    level[tuple(cells)] = sign_of(blocks) * np.concatenate(fitted)
    return Level(like.copy(data=level).rename("threshold"))
