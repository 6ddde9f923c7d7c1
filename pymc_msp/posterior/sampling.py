"""`Fit.sample`: each step in turn, gathered into ArviZ's container."""

import json
from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr
from scipy import stats

from ..arrays import Floats, Seed
from ..compat import Draws, pack_draws, unpack_draws
from ..errors import InputError, listing, warn
from ..estimation import calibration
from ..estimation.adjustment import Normal
from ..estimation.estimate import Estimate
from ..estimation.resampling import as_posterior
from ..estimation.support import warn_of_ruled_out
from ..guards import check_size, whole
from ..priors.field import SiteField
from ..priors.hierarchical import Pooled
from . import diagnostics
from .cut import dependence_draws
from .laplace import laplace_draws, normal_beliefs
from .model import posterior_model
from .normal import NormalModel
from .nuts import Sampled, rows_of, run_nuts
from .options import Options, laplace_options, nuts_options
from .problem import DRAWS, Groups, Priors, Problem, check_names
from .refinement import refined
from .softened import Softened
from .working import Working

METHODS = ("nuts", "laplace")


def _problems(
    estimate: Estimate, priors: Priors | None, kind: str, most: int = calibration.MOST_PARAMETERS
) -> list[Problem]:
    """One for each step that has something to sample."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError(f"priors is a dict from parameter name to prior; got {priors!r}.")
    calibration.check_request(estimate, kind, most)
    if not len(estimate.theta):
        raise InputError("This fit has no free parameter to sample.")
    check_names(priors or {}, estimate.positions(), "priors")
    steps = [estimate.first_step or estimate]
    if estimate.first_step and len(estimate.eta):
        steps.append(estimate)
    return [Problem(step, priors or {}, kind) for step in steps]


def step_model(estimate: Estimate, priors: Priors | None, kind: str, step: int) -> pm.Model:
    problems = _problems(estimate, priors, kind)
    if step not in range(1, len(problems) + 1):
        raise InputError(f"This fit samples {len(problems)} step(s); got step={step!r}.")
    return posterior_model(estimate, problems[step - 1])


def _labelled(estimate: Estimate, draws: xr.Dataset, priors: Priors) -> xr.Dataset:
    """In the order of `params`, and with what prediction needs to know of the priors."""
    shared = {name: p._settings() for name, p in priors.items() if isinstance(p, Pooled)}
    names = [*estimate.positions(), *(n for n in draws if n not in estimate.positions())]
    return as_posterior(estimate, draws[names]).assign_attrs(priors=json.dumps(shared))


def sample_prior(estimate: Estimate, priors: Priors, n: int, random_seed: Seed) -> Draws:
    problems, rng = _problems(estimate, priors, "curvature"), np.random.default_rng(random_seed)
    if flat := [name for problem in problems for name in problem.flat]:
        raise InputError(
            f"A flat prior cannot be drawn from: give {listing(flat)} a prior. For the margins "
            "of a two-step fit alone, use fit.margins.sample_prior."
        )
    check_size(whole("n", n), len(estimate.theta), advice="Ask for fewer draws.")
    parts = []
    for problem in problems:
        model = posterior_model(estimate, problem)
        # PyMC warns that it would ignore the Potential, which is the likelihood.
        model.potentials.clear()
        options = {"random_seed": rng, "compile_kwargs": {"mode": "FAST_COMPILE"}}
        parts.append(unpack_draws(pm.sample_prior_predictive(n, model, **options))["prior"])
    prior = _labelled(estimate, xr.merge(parts, combine_attrs="override"), priors)
    return pack_draws({"prior": prior.assign_attrs(method="prior")})


def _by_laplace(
    whole_fit: Estimate, problem: Problem, options: Options, rng: np.random.Generator
) -> tuple[Sampled, Normal, dict[str, SiteField]]:
    beliefs, step = normal_beliefs(problem), problem.step
    adjusted = None
    if problem.curved_margins and not problem.refinable:
        normal = calibration.margin_normal(step, problem.pooled)
        centre, covariance = normal.centre, normal.covariance
    else:
        adjusted = problem.adjustment()
        normal, (centre, covariance) = adjusted.normal, adjusted.gaussian(problem.kind)
    fields = problem.fields(whole_fit, centre, covariance)
    fields = {name: field.with_users_priors() for name, field in fields.items()}
    model = NormalModel(centre, covariance, fields, problem.positions, list(beliefs.values()))
    if problem.refinable and adjusted:
        model = refined(model, adjusted, Softened(step), rng)
    chains = options["chains"]
    drawn = laplace_draws(model, chains * options["draws"], rng, options.get("progressbar", True))
    values = problem.natural(drawn.theta)
    for name, field in fields.items():
        values |= field.reported(values[name], field.hyper(drawn.scores[name]), rng)
    densities = {
        name: stats.norm.logpdf(values[name], belief.mean, np.sqrt(belief.covariance.diagonal()))
        for name, belief in beliefs.items()
    }
    checks = diagnostics.check_approximation(problem, drawn)
    groups = {
        "posterior": problem.dataset(values, chains).assign_attrs(checks),
        "sample_stats": problem.dataset({"diverging": np.zeros(len(drawn.theta), bool)}, chains),
        "log_prior": problem.dataset(densities, chains),
    }
    return Sampled(drawn.theta, groups), normal, fields


def _check_initvals(options: Options, working: Working, later: list[Problem]) -> None:
    given = options.get("initvals", {})
    names = {
        n for values in ([given] if isinstance(given, Mapping) else given) for n in values or {}
    }
    if not names:
        return
    known = [*working.problem.positions, *working.model(softened=True).named_vars]
    for problem in later:
        known += problem.positions
        known += [n for name in problem.users for n in problem.user_model(name).named_vars]
    known += [f"{name}_{key}" for name, field in working.fields.items() for key in field.free]
    means = {n for n in names for term in working.fields if n.startswith(f"{term}_mean")}
    check_names(names - means, dict.fromkeys(known), "initvals")
    if means:
        warn(
            f"{listing(sorted(means))}: drawn after the chains have run, so initvals has no effect."
        )


def _merged(first: Groups, second: Groups) -> Groups:
    groups = dict(first)
    for name, later in second.items():
        if name.endswith("sample_stats"):
            groups[name] = first[name].assign({f"dependence_{n}": v for n, v in later.items()})
            groups[name]["diverging"] = first[name]["diverging"] | later["diverging"]
        else:
            groups[name] = first[name].assign(later)
    return groups


def _log_prior(groups: Groups, problems: list[Problem], fields: list[SiteField]) -> xr.Dataset:
    """Of the variables without random parents: those that power scaling should change."""
    posterior = groups["posterior"]
    values = rows_of(posterior)
    densities = {n: np.zeros(values[n].shape) for problem in problems for n in problem.flat}
    for field in fields:
        densities |= field.log_priors(values)
    ours = problems[0].dataset(densities, posterior.sizes["chain"])
    return groups["log_prior"].assign(ours).assign_coords({dim: posterior[dim] for dim in DRAWS})


def _log_likelihood(step: Estimate, theta: Floats, posterior: xr.Dataset) -> xr.Dataset:
    values = np.array([step.block_logliks(row, softened=True) for row in theta])
    coords = {dim: posterior[dim].values for dim in DRAWS} | {"block": step.blocks["block"].values}
    shape = [len(labels) for labels in coords.values()]
    return xr.Dataset({step.observed: (list(coords), values.reshape(shape))}, coords)


def sample(
    estimate: Estimate,
    priors: Priors | None,
    kind: str,
    random_seed: Seed,
    method: str,
    given: Options,
) -> Draws:
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}; choose from {listing(METHODS)}.")
    laplace, rng = method == "laplace", np.random.default_rng(random_seed)
    options = (laplace_options if laplace else nuts_options)(given, estimate.blocks.sizes["site"])
    most = calibration.MOST_PARAMETERS
    if laplace and kind == "curvature" and not estimate.simultaneous:
        most = calibration.MOST_NORMAL_PARAMETERS + len(estimate.eta)
    first, *later = problems = _problems(estimate, priors, kind, most)
    size = len(estimate.theta) + len(estimate.maxima)
    check_size(options["chains"], options["draws"], size, advice="Ask for fewer draws.")
    for problem in later:
        # A faulty prior for step 2 should fail now, not after step 1 has run.
        for name in problem.users:
            problem.user_model(name)

    if laplace:
        sampled, normal, fields = _by_laplace(estimate, first, options, rng)
    else:
        working = Working(estimate, first, first.adjustment(), rng)
        _check_initvals(options, working, later)
        sampled, normal, fields = (
            run_nuts(working, options, rng),
            working.adjusted.normal,
            working.fields,
        )
    groups = sampled.groups
    by_chains = [] if laplace else list(groups["posterior"])
    for problem in later:
        if not sampled.finished:
            raise KeyboardInterrupt
        approximate = laplace and not problem.users
        second = dependence_draws(problem, sampled.theta, normal, options, rng, approximate)
        groups = _merged(groups, second.groups)
        by_chains += [] if approximate else list(second.groups["posterior"])

    posterior = groups["posterior"]
    if by_chains:
        diagnostics.warn_of_poor_sampling(posterior[by_chains], groups["sample_stats"])
    if split := first.step.own_split:
        beta = sampled.theta[:, :split].reshape(posterior.sizes["chain"], -1, split)
        advice = "Look for a faulty value, or sample by NUTS with adjust='vertical'."
        groups["sample_stats"]["outside_support"] = DRAWS, warn_of_ruled_out(estimate, beta, advice)
    marks = {"method": "posterior", "engine": method, "adjust": kind}
    for name in {"posterior", "warmup_posterior"} & set(groups):
        groups[name] = _labelled(estimate, groups[name], first.priors).assign_attrs(marks)
    groups["log_prior"] = _log_prior(groups, problems, list(fields.values()))
    groups["log_likelihood"] = _log_likelihood(first.step, sampled.theta, posterior)
    return pack_draws(groups | {"observed_data": estimate.blocks[["maxima"]]})
