"""Dependence draws that follow the marginal draws, and never act back on them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr

from ..arrays import Floats
from ..estimation.normal_law import NormalLaw, dependence_given_margins
from ..matrices import inverse
from .adjustment import Adjusted
from .nuts import SAMPLED, Sampled, rows_of, run_nuts
from .options import Options
from .problem import Problem


def _respond(problem: Problem, pull: Floats, model: pm.Model, draws: xr.Dataset) -> xr.Dataset:
    """The draws moved by their linear response to a `pull` on η, one row for each."""
    rows, points = rows_of(draws), {}
    eta = problem.vectors(rows)
    for variable in model.free_RVs:
        value = model.rvs_to_values[variable]
        values = rows.get(variable.name + SAMPLED, rows[variable.name])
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
    margins: NormalLaw,
    options: Options,
    rng: np.random.Generator,
    chains: bool,
) -> Sampled:
    """Step 2 given each marginal draw: by NUTS if `chains`, or else from its normal law.

    A draw of β moves step 2's likelihood along η. NUTS runs once, at the mean of those moves,
    and each draw then follows its own move by the posterior's linear response. That is exact
    for a flat prior; it acts on the sampler's scale, so it respects a prior's bounds.
    """
    law, slope = dependence_given_margins(problem.step, margins)
    moves = (beta - problem.step.beta) @ slope.T * (problem.kind != "none")
    law = replace(law, centre=law.centre + moves.mean(0))
    problem = replace(problem, given=Adjusted(problem.likelihood, law, problem.kind))
    moves, variance = moves - moves.mean(0), problem.adjusted.covariance
    if chains:
        return run_nuts(
            problem, options, rng, partial(_respond, problem, moves @ inverse(variance))
        )
    eta = moves + rng.multivariate_normal(law.centre, variance, len(moves), method="cholesky")
    return Sampled(eta, {"posterior": problem.dataset(problem.natural(eta), options["chains"])})
