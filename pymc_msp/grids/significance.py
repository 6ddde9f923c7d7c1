"""Whether a term matters at each cell, with the false discovery rate held over the map."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats

from ..arrays import Floats
from ..errors import InputError, listing
from ..guards import fraction
from .asking import Cells
from .cells import over_cells
from .kernel import Terms, describe_peaks, find_peaks
from .sample import Reading


@dataclass(frozen=True)
class _RatioTest:
    """The likelihood ratio, read as the F statistic that it would be in a normal regression."""

    full: Terms
    reduced: Terms
    reading: Reading

    def __call__(self, values: Floats, theta: Floats) -> Floats:
        out, cells = np.full((len(values), 1), np.nan), np.flatnonzero(np.isfinite(theta).all(1))
        maxima, theta = self.reading.split(values[cells])[0], theta[cells]
        simpler = np.zeros((len(cells), len(self.reduced.targets)))
        simpler[:, self.reduced.free :] = theta[:, self.full.free :]
        gain = describe_peaks(maxima, self.full, theta)[0] - find_peaks(
            maxima, self.reduced, simpler
        )
        blocks, tested = np.isfinite(maxima).sum(1), self.full.free - self.reduced.free
        freedom = blocks - self.full.free + 1
        out[cells, 0] = stats.f.sf(np.expm1(2 * gain / blocks) * freedom / tested, tested, freedom)
        return out


def _adjusted(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's (1995) adjusted p-values, over the cells that have one."""
    out, tested = np.full(p_values.shape, np.nan), ~np.isnan(p_values)
    if tested.any():
        out[tested] = stats.false_discovery_control(p_values[tested])
    return out


def discoveries(cells: Cells, term: str, rate: float) -> xr.Dataset:
    rate, model = fraction("rate", rate), cells.model
    free = model.names[: model.basis.terms.free]
    testable = [name for name in free if not name.endswith("_Intercept") or name.startswith("xi_")]
    if term not in (choices := [*model.variables, *testable]):
        raise InputError(
            f"Cannot test {term!r}: choose from {listing(choices) or 'a fuller model'}."
        )
    tested = [term] if term in testable else [n for n in model.names if term in model.uses[n]]
    test = _RatioTest(model.basis.terms, model.without(tested).terms, cells.reading)
    p = over_cells(test, [cells.data[name].variable for name in ("maxima", "theta")], 1)[0]
    if p.chunks:
        q = p.copy(data=p.data.rechunk(-1).map_blocks(_adjusted, meta=p.data).rechunk(p.chunks))
    else:
        q = p.copy(data=_adjusted(p.values))
    marked = q <= rate
    p.attrs = {"long_name": f"p-value of {term}", "units": "1"}
    q.attrs = {"long_name": f"p-value of {term}, adjusted for the whole grid", "units": "1"}
    marked.attrs = {"long_name": f"{term} matters, at a false discovery rate of {rate:g}"}
    variables = {"p_value": p, "q_value": q, "significant": marked}
    return cells.result(variables, tested=", ".join(tested), false_discovery_rate=rate)
