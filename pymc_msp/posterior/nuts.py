"""One step by `pm.sample`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from ..arrays import Floats
from ..compat import PYMC6, unpack_draws
from .options import Options, fresh
from .problem import DRAWS, Groups
from .start import has_random_parents, starting_points
from .working import WORKING, Working

#: Changes the model's draws, given the group's name.
Mover = Callable[[pm.Model, str, xr.Dataset], xr.Dataset]
_FEWEST_DRAWS = 10


class Sampled(NamedTuple):
    """One step's draws. `theta` has a row for each, and `finished` is False after Ctrl-C."""

    theta: Floats
    groups: Groups
    finished: bool = True


def rows_of(draws: xr.Dataset) -> dict[str, Floats]:
    """Each variable with chain and draw as one axis."""
    return {str(n): v.values.reshape(-1, *v.shape[2:]) for n, v in draws.data_vars.items()}


def unconstrained_name(name: str) -> str:
    return f"{name}_unconstrained{WORKING}"


def _record_unconstrained(model: pm.Model) -> None:
    """Every sampler returns Deterministics, but each returns transformed values in its own way."""
    for variable in model.free_RVs:
        if transform := model.rvs_to_transforms[variable]:
            value = transform.forward(variable, *variable.owner.inputs)
            pm.Deterministic(unconstrained_name(variable.name), value, model=model)


def _run(model: pm.Model, starts: list[dict[str, Floats]], options: Options) -> Groups:
    options = fresh(options) | {"initvals": starts}
    if options["nuts_sampler"] == "nutpie":
        # It takes one starting point, and scatters the chains about that itself.
        options["initvals"] = starts[0] if PYMC6 else None
        if not PYMC6:
            for variable, value in pm.initial_point.convert_str_to_rv_dict(
                model, starts[0]
            ).items():
                model.set_initval(variable, value)
    try:
        # Forked chains inherit this limit. Their matrices are small, and BLAS threads only contend.
        with threadpool_limits(None if "blas_cores" in options else 1):
            return unpack_draws(pm.sample(model=model, **options))
    except ValueError as error:
        if "Not enough samples" in str(error):
            # PyMC swallows Ctrl-C, and then finds that it has nothing to return.
            raise KeyboardInterrupt from None
        raise


def _users_log_priors(model: pm.Model, draws: xr.Dataset) -> xr.Dataset:
    """Of the user's variables that have no random parents."""
    densities = {}
    for variable in model.free_RVs:
        if WORKING not in variable.name and not has_random_parents(model, variable):
            values = draws[variable.name]
            density = pm.logp(variable, values.values).eval(mode="FAST_COMPILE")
            densities[variable.name] = values.dims[: density.ndim], density
    return xr.Dataset(densities, draws.coords)


def run_nuts(
    working: Working, options: Options, rng: np.random.Generator, move: Mover | None = None
) -> Sampled:
    problem = working.problem
    model = working.model(softened=problem.kind == "curvature")
    given = options.get("initvals", {})
    given = [given] * options["chains"] if isinstance(given, Mapping) else given
    starts = starting_points(working, model, [values or {} for values in given], rng)
    if move:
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
    thetas, keep_working = {}, options.get("idata_kwargs", {}).get("include_transformed")
    for name in [n for n in ("posterior", "warmup_posterior") if n in found and found[n].data_vars]:
        draws = move(model, name, found[name]) if move else found[name]
        chains, count = draws.sizes["chain"], draws.sizes["chain"] * draws.sizes["draw"]
        thetas[name], values = working.unpack(rows_of(draws), count, rng)
        if not keep_working:
            draws = draws.drop_vars([n for n in draws.variables if WORKING in str(n)])
        ours = problem.dataset({n: v for n, v in values.items() if n not in draws}, chains)
        groups[name] = draws.assign(ours.assign_coords({dim: draws[dim] for dim in DRAWS}))
    groups["log_prior"] = _users_log_priors(model, groups["posterior"])
    return Sampled(thetas["posterior"], groups, finished)
