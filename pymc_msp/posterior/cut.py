"""Dependence draws that follow the marginal draws, and never act back on them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..estimation import calibration
from ..estimation.adjustment import Adjustment
from ..estimation.estimate import Estimate
from ..matrices import inverse
from .model import posterior_model
from .nuts import Groups, draw_vectors, run_nuts


def dependence_draws(
    estimate: Estimate,
    beta: np.ndarray,
    margins: Adjustment,
    priors: Mapping[str, Any],
    kind: str,
    rng: Any,
    options: dict[str, Any],
) -> Groups:
    """Step 2 given each marginal draw.

    A draw of β moves step 2's likelihood along η. NUTS runs once, at the mean of those moves,
    and each draw then follows its own move by the posterior's linear response. That is exact
    for a flat prior; it acts on the sampler's scale, so it respects a prior's bounds.
    """
    slope, origin, rest = calibration.dependence_given_margins(estimate, margins)
    moves = (beta - origin) @ slope.T * (kind != "none")
    adjusted, mean = calibration.dependence_adjustment(estimate, rest), moves.mean((0, 1))
    model = posterior_model(estimate, adjusted, priors, kind, shift=mean)
    kept = {**options.get("idata_kwargs", {}), "include_transformed": True}
    centre, variance = adjusted.gaussian(kind)
    options = options | {"nuts_sampler": "pymc", "idata_kwargs": kept}
    groups = run_nuts(estimate, model, (centre + mean, variance), rng, options)
    posterior = groups["posterior"]

    eta = draw_vectors(estimate, posterior).reshape(-1, len(mean))
    pull = (moves - mean).reshape(eta.shape) @ inverse(variance)
    points = {}
    for variable in model.value_vars:
        values = posterior[variable.name].values
        rows = values.reshape(len(eta), -1)
        if variable in model.continuous_value_vars:
            rows = rows + pull @ ((eta - eta.mean(0)).T @ (rows - rows.mean(0))) / len(eta)
        points[variable.name] = rows.reshape(-1, *values.shape[2:])
    wanted = model.unobserved_RVs
    outputs = model.replace_rvs_by_values(wanted)
    natural = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    results = [natural({name: rows[i] for name, rows in points.items()}) for i in range(len(eta))]
    moved = {
        v.name: posterior[v.name].copy(data=np.reshape(column, posterior[v.name].shape))
        for v, column in zip(wanted, zip(*results, strict=True), strict=True)
    }
    return groups | {"posterior": xr.Dataset(moved)}
