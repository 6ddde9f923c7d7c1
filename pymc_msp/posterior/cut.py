"""Dependence draws that follow the marginal draws, and never act back on them."""

from functools import partial

import numpy as np
import pymc as pm
import xarray as xr

from ..arrays import Floats
from ..estimation import calibration
from ..estimation.adjustment import Normal
from ..matrices import inverse
from .nuts import Sampled, rows_of, run_nuts, unconstrained_name
from .options import Options
from .problem import Problem
from .working import Working


def _respond(
    working: Working, pull: Floats, model: pm.Model, group: str, draws: xr.Dataset
) -> xr.Dataset:
    """The draws moved by their linear response to a `pull` on η, one row for each."""
    if group != "posterior":
        return draws
    rows = rows_of(draws)
    eta = working.unpack(rows, len(pull), np.random.default_rng(0))[0]
    points = {}
    for variable in model.free_RVs:
        value = model.rvs_to_values[variable]
        values = rows.get(unconstrained_name(variable.name), rows[variable.name])
        table = values.reshape(len(eta), -1)
        if value in model.continuous_value_vars:
            table = table + pull @ ((eta - eta.mean(0)).T @ (table - table.mean(0))) / len(eta)
        points[value.name] = table.reshape(values.shape).astype(value.dtype)
    wanted = model.unobserved_RVs
    outputs = model.replace_rvs_by_values(wanted)
    natural = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    results = [
        natural({name: np.asarray(values[i]) for name, values in points.items()})
        for i in range(len(eta))
    ]
    return draws.assign(
        {
            v.name: draws[v.name].copy(data=np.reshape(column, draws[v.name].shape))
            for v, column in zip(wanted, zip(*results, strict=True), strict=True)
        }
    )


def dependence_draws(
    problem: Problem,
    beta: Floats,
    margins: Normal,
    options: Options,
    rng: np.random.Generator,
    approximate: bool,
) -> Sampled:
    """Step 2 given each marginal draw; from its normal approximation if `approximate`.

    A draw of β moves step 2's likelihood along η. NUTS runs once, at the mean of those moves,
    and each draw then follows its own move by the posterior's linear response. That is exact
    for a flat prior; it acts on the sampler's scale, so it respects a prior's bounds.
    """
    estimate = problem.step
    slope, origin, rest = calibration.dependence_given_margins(estimate, margins)
    moves = (beta - origin) @ slope.T
    if problem.kind == "none":
        moves = np.zeros_like(moves)
    adjusted = calibration.dependence_adjustment(estimate, rest).moved(moves.mean(0))
    centre, variance = adjusted.gaussian(problem.kind)
    moves -= moves.mean(0)
    if approximate:
        eta = moves + rng.multivariate_normal(centre, variance, len(moves), method="cholesky")
        return Sampled(eta, {"posterior": problem.dataset(problem.natural(eta), options["chains"])})
    working = Working(estimate, problem, adjusted, rng)
    return run_nuts(working, options, rng, partial(_respond, working, moves @ inverse(variance)))
