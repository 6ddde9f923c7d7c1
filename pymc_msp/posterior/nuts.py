"""One step by `pm.sample`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from ..arrays import Floats
from ..compat import PYMC6, unpack_draws
from .collapsed import Collapsed
from .model import posterior_model
from .options import Options, fresh
from .problem import DRAWS, Groups, Problem
from .start import has_random_parents, starting_points

#: Changes the model's draws.
Mover = Callable[[pm.Model, xr.Dataset], xr.Dataset]
_FEWEST_DRAWS = 10
#: Ends the name of a variable as the sampler sees it.
SAMPLED = "_unconstrained"


class Sampled(NamedTuple):
    """One step's draws. `theta` has a row for each, and `finished` is False after Ctrl-C."""

    theta: Floats
    groups: Groups
    finished: bool = True


def rows_of(draws: xr.Dataset) -> dict[str, Floats]:
    """Each variable with chain and draw as one axis."""
    return {str(n): v.values.reshape(-1, *v.shape[2:]) for n, v in draws.data_vars.items()}


def _record_unconstrained(model: pm.Model) -> None:
    """Every sampler returns Deterministics, but each returns transformed values in its own way."""
    for variable in model.free_RVs:
        if transform := model.rvs_to_transforms[variable]:
            value = transform.forward(variable, *variable.owner.inputs)
            pm.Deterministic(variable.name + SAMPLED, value, model=model)


def _run(model: pm.Model, starts: list[dict[str, Floats]], options: Options) -> Groups:
    options = fresh(options) | {"initvals": starts}
    if options["nuts_sampler"] == "nutpie":
        # It takes one starting point, and scatters the chains about that itself.
        options["initvals"] = starts[0] if PYMC6 else None
        if not PYMC6:
            for name, value in starts[0].items():
                model.set_initval(model[name], value)
    try:
        # Forked chains inherit this limit. Their matrices are small, and BLAS threads only contend.
        with threadpool_limits(None if "blas_cores" in options else 1):
            return unpack_draws(pm.sample(model=model, **options))
    except ValueError as error:
        if "Not enough samples" in str(error):
            # PyMC swallows Ctrl-C, and then finds that it has nothing to return.
            raise KeyboardInterrupt from None
        raise


def _log_priors(problem: Problem, model: pm.Model, draws: xr.Dataset) -> xr.Dataset:
    """Of the model's variables that have no random parents."""
    densities = {}
    for variable in model.free_RVs:
        if variable.name not in problem.flat and not has_random_parents(model, variable):
            values = draws[variable.name]
            density = pm.logp(variable, values.values).eval(mode="FAST_COMPILE")
            densities[variable.name] = values.dims[: density.ndim], density
    return xr.Dataset(densities, draws.coords)


def run_nuts(
    problem: Problem, options: Options, rng: np.random.Generator, move: Mover | None = None
) -> Sampled:
    """On `posterior_model`, with what can be integrated out of it drawn afterwards."""
    given = options.get("initvals", {})
    given = [given] * options["chains"] if isinstance(given, Mapping) else given
    given = [values or {} for values in given]
    collapsed = Collapsed.of(problem, {name for values in given for name in values})
    model = collapsed.model if collapsed else posterior_model(problem)
    starts = starting_points(problem, model, given, rng)
    keep = options.get("idata_kwargs", {}).get("include_transformed")
    if move or keep:
        _record_unconstrained(model)
    found = _run(model, starts, options | {"random_seed": int(rng.integers(2**31))})
    if "posterior" not in found:
        raise KeyboardInterrupt
    # After Ctrl-C, nutpie fills what is missing with NaN.
    found["posterior"] = raw = found["posterior"].dropna("draw")
    finished = (raw.sizes["chain"], raw.sizes["draw"]) == (options["chains"], options["draws"])
    if not finished and (move or raw.sizes["draw"] < _FEWEST_DRAWS):
        raise KeyboardInterrupt

    groups = {name: group for name, group in found.items() if name.endswith("sample_stats")}
    groups["sample_stats"] = groups["sample_stats"].sel(draw=raw["draw"])
    for name in [n for n in ("warmup_posterior", "posterior") if n in found and found[n].data_vars]:
        draws = move(model, found[name]) if move and name == "posterior" else found[name]
        if collapsed:
            rest = collapsed.completed(
                rows_of(draws), draws["chain"].size * draws["draw"].size, rng
            )
            ours = problem.dataset(rest, draws.sizes["chain"])
            draws = draws.assign(ours.assign_coords({dim: draws[dim] for dim in DRAWS}))
        working = [n for n in map(str, draws) if n.endswith((SAMPLED, "__"))]
        groups[name] = draws if keep else draws.drop_vars(working)
    groups["log_prior"] = _log_priors(problem, model, groups["posterior"])
    return Sampled(problem.vectors(rows_of(groups["posterior"])), groups, finished)
