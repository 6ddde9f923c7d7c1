"""How smooth each `s()` term is: the penalties with the lowest CLIC."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..models.margins import MarginModel
from ..models.specification import MarginSpecification
from ..solvers import optimise
from ..solvers.information import information_of
from .step_one import MarginsEstimate, estimate_margins

# As multiples of the information on a smooth's smoothest curve: from a line to nearly no penalty.
_STRENGTHS = np.geomspace(1e2, 1e-6, 13)


def estimate_smoothed(
    blocks: xr.Dataset, asked: MarginSpecification, model: MarginModel
) -> MarginsEstimate:
    """Step 1, after a search over each smooth's penalty in turn."""
    design = model.design
    groups = list(dict.fromkeys(filter(None, design.smooths)))
    if not groups:
        return estimate_margins(blocks, asked, model)
    start = optimise.margin_start(model)
    # Straight lines first, so that a curve bends only as far as the data ask.
    start[design.index[0, [bool(name) for name in design.smooths]]] = 0
    shared = information_of(model, start, model.jets(start, expected=True)).shared.diagonal()
    names = np.array(design.smooths[design.per_site :])
    units = {group: float(np.abs(shared[names == group]).max()) for group in groups}

    def fitted(smoothing: dict[str, float], start: np.ndarray) -> MarginsEstimate:
        penalty = np.array([smoothing[name] if name else 0.0 for name in design.smooths])
        tried = replace(asked, smoothing=smoothing)
        return estimate_margins(blocks, tried, replace(model, penalty=penalty), start)

    best = fitted({group: float(unit * _STRENGTHS[0]) for group, unit in units.items()}, start)
    for group in groups * min(len(groups), 2):
        last = best
        for strength in _STRENGTHS:
            smoothing = {**best.asked.smoothing, group: float(units[group] * strength)}
            trial = fitted(smoothing, last.beta if last.converged else start)
            if trial.converged:
                last, best = trial, best if best.clic <= trial.clic else trial
    return best
