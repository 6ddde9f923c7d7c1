"""`Fit.sample`: each step in turn, gathered into ArviZ's container."""

import json
from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm
import xarray as xr

from ..arrays import Seed, Tensor
from ..compat import Draws, pack_draws, unpack_draws
from ..data.zeros import ZERO_CHANCE, zero_cells
from ..errors import InputError, listing, warn
from ..estimation.estimate import Estimate
from ..estimation.likelihood import likelihood_of
from ..estimation.normal_law import with_errors
from ..estimation.resampling import as_posterior
from ..estimation.support import warn_of_ruled_out
from ..guards import check_size, whole
from ..priors.field import TIED
from ..priors.hierarchical import Pooled
from . import diagnostics
from .adjustment import ADJUSTMENTS
from .cut import dependence_draws
from .deferred import deferred
from .laplace import run_laplace
from .levels import LevelPriors, level_priors_of
from .model import posterior_model
from .nuts import SAMPLED, Sampled, rows_of, run_nuts
from .options import Options, laplace_options, nuts_options
from .problem import DRAWS, Groups, Priors, Problem, check_names, check_shape

METHODS = ("nuts", "laplace")
#: NUTS multiplies by a dense matrix at every step. The other method factorises it a few times.
MOST_PARAMETERS, MOST_FOR_LAPLACE = 4000, 10_000


def _adjustment(estimate: Estimate, kind: str, most: int = MOST_PARAMETERS) -> str:
    """The kind that "auto" stands for. Raises unless this fit can be adjusted in this way."""
    if kind not in ADJUSTMENTS:
        raise InputError(f"Unknown adjustment {kind!r}; choose from {listing(ADJUSTMENTS)}.")
    estimate.require_converged(errors=True)
    if estimate.split > most:
        raise InputError(
            f"This posterior takes at most {most:,} coefficients; the fit has {estimate.split:,}. "
            f"With the curvature adjustment, sample(method='laplace') takes {MOST_FOR_LAPLACE:,}. "
            "Or use normal_draws or bootstrap, or fit regions apart."
        )
    # One site's blocks are independent, so the likelihood of their maxima is a true one.
    margins = estimate.margins
    true = margins and margins.design.sites == 1 and margins.data.largest == 1
    if kind == "none" and not true:
        warn(
            "adjust='none' samples the composite likelihood as if its terms were independent. "
            "Its intervals are far too narrow: do not report them."
        )
    return kind if kind != "auto" else "none" if true else "curvature"


def _problems(
    estimate: Estimate, priors: Priors | None, kind: str, levels: LevelPriors | None = None
) -> list[Problem]:
    """One for each step that has something to sample."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError(f"priors is a dict from parameter name to prior; got {priors!r}.")
    if not len(estimate.theta):
        raise InputError("This fit has no free parameter to sample.")
    priors = dict(priors or {})
    # One pooling prior for all of `fit.params` is common, and then names this too.
    if zero_cells(estimate.blocks).any() and not isinstance(
        priors.pop(ZERO_CHANCE, Pooled()), Pooled
    ):
        raise InputError(f"{ZERO_CHANCE} takes no prior: it follows the share of zero blocks.")
    check_names(priors, estimate.positions(), "priors")
    estimate = with_errors(estimate)
    first = estimate.first_step or estimate
    problems = [Problem(estimate, first, priors, kind, level_priors_of(first, levels))]
    if estimate.first_step and len(estimate.eta):
        problems.append(Problem(estimate, estimate, priors, kind))
    return problems


def step_model(
    estimate: Estimate, priors: Priors | None, kind: str, step: int, levels: LevelPriors | None
) -> pm.Model:
    problems = _problems(estimate, priors, _adjustment(estimate, kind), levels)
    if step not in range(1, len(problems) + 1):
        raise InputError(f"This fit samples {len(problems)} step(s); got step={step!r}.")
    return posterior_model(problems[step - 1])


def adjusted_expression(
    estimate: Estimate, params: Mapping[str, Tensor], kind: str, pooled: Iterable[str]
) -> Tensor:
    kind, estimate = _adjustment(estimate, kind), with_errors(estimate)
    pooled = [pooled] if isinstance(pooled, str) else list(pooled)
    positions = likelihood_of(estimate).positions()
    check_names(set(params) - {ZERO_CHANCE}, positions, "params")
    check_names(pooled, [name for name, at in positions.items() if np.ndim(at)], "pooled")
    absent = [name for name in positions if name not in params]
    if absent or not positions:
        raise InputError(
            f"params needs a tensor for each free parameter; it lacks {listing(absent)}."
        )
    for name, at in positions.items():
        check_shape(name, params[name], at, scalar_serves=True)
    priors = {name: Pooled() for name in pooled if np.size(positions[name]) > 1}
    problem = Problem(estimate, estimate, priors, kind)
    return problem.adjusted.expression(problem.likelihood.pack(params))


def _labelled(estimate: Estimate, draws: xr.Dataset, priors: Priors) -> xr.Dataset:
    """In the order of `params`, and with what prediction needs to know of the priors."""
    shared = {n: p._saved(estimate.blocks) for n, p in priors.items() if isinstance(p, Pooled)}
    names = [*estimate.positions(), *(n for n in draws if n not in estimate.positions())]
    marks = {"priors": json.dumps(shared), "pooled_at": "centre"}
    return as_posterior(estimate, draws[names]).assign_attrs(marks)


def sample_prior(estimate: Estimate, priors: Priors, n: int, random_seed: Seed) -> Draws:
    problems = _problems(estimate, priors, _adjustment(estimate, "curvature"))
    rng = np.random.default_rng(random_seed)
    if flat := [name for problem in problems for name in problem.flat]:
        raise InputError(
            f"A flat prior cannot be drawn from: give {listing(flat)} a prior. For the margins "
            "of a two-step fit alone, use fit.margins.sample_prior."
        )
    check_size(whole("n", n), len(estimate.theta), advice="Ask for fewer draws.")
    parts = []
    for problem in problems:
        model = posterior_model(problem)
        # PyMC warns that it would ignore the Potential, which is the likelihood.
        model.potentials.clear()
        options = {"random_seed": rng, "compile_kwargs": {"mode": "FAST_COMPILE"}}
        parts.append(unpack_draws(pm.sample_prior_predictive(n, model, **options))["prior"])
    prior = _labelled(estimate, xr.merge(parts, combine_attrs="override"), priors)
    return pack_draws(
        {"prior": prior.drop_vars(ZERO_CHANCE, errors="ignore").assign_attrs(method="prior")}
    )


def _check_initvals(options: Options, problems: list[Problem]) -> None:
    given = options.get("initvals", {})
    starts = [given] if isinstance(given, Mapping) else given
    if names := {name for values in starts for name in values or {}}:
        models = map(posterior_model, problems)
        check_names(names, [v.name for model in models for v in model.unobserved_RVs], "initvals")


def _merged(first: Groups, second: Groups) -> Groups:
    groups = dict(first)
    for name, later in second.items():
        if name.endswith("sample_stats"):
            groups[name] = first[name].assign({f"dependence_{n}": v for n, v in later.items()})
            groups[name]["diverging"] = first[name]["diverging"] | later["diverging"]
        else:
            groups[name] = first[name].assign(later)
    return groups


def _log_prior(groups: Groups, problems: list[Problem], sampled: Sampled) -> xr.Dataset:
    """Of the variables without random parents: those that power scaling should change."""
    first, posterior = problems[0], groups["posterior"]
    values = rows_of(posterior)
    densities = {n: np.zeros(values[n].shape) for problem in problems for n in problem.flat}
    densities |= {level.name: level.at(sampled.theta) for level in first.levels}
    for field in first.fields.values():
        densities |= field.log_priors(values)
    ours = first.dataset(densities, posterior.sizes["chain"])
    return groups["log_prior"].assign(ours).assign_coords({dim: posterior[dim] for dim in DRAWS})


def _log_likelihood(problem: Problem, sampled: Sampled, posterior: xr.Dataset) -> xr.Dataset:
    """It takes longer than all the rest of `method="laplace"`, and few users ask for it."""
    likelihood, coords = problem.likelihood, {dim: posterior[dim].values for dim in DRAWS}
    coords["block"] = problem.step.blocks["block"].values
    sizes, theta = {dim: len(labels) for dim, labels in coords.items()}, sampled.theta
    terms = deferred(lambda: np.array([likelihood.by_block(row) for row in theta]), sizes)
    return xr.Dataset({likelihood.observed: terms}, coords)


def _auxiliary(problem: Problem, posterior: xr.Dataset) -> xr.Dataset:
    """What no one reports: the part of a term that follows σ, and the sampler's own variables."""
    found = posterior[[name for name in map(str, posterior) if name.endswith((SAMPLED, "__"))]]
    for name, field in problem.fields.items():
        if TIED in field.free and "sd" in field.free:
            pattern = xr.DataArray(field.pattern, {"site": posterior["site"].values})
            found[f"{name}_tilt"] = posterior[f"{name}_sd"] * posterior[f"{name}_{TIED}"] * pattern
    return found.drop_attrs()


def sample(
    estimate: Estimate,
    priors: Priors | None,
    kind: str,
    random_seed: Seed,
    method: str,
    levels: LevelPriors | None,
    given: Options,
) -> Draws:
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}; choose from {listing(METHODS)}.")
    laplace, rng = method == "laplace", np.random.default_rng(random_seed)
    options = (laplace_options if laplace else nuts_options)(given, estimate.blocks.sizes["site"])
    large = laplace and kind in ("auto", "curvature")
    kind = _adjustment(estimate, kind, MOST_FOR_LAPLACE if large else MOST_PARAMETERS)
    first, *later = problems = _problems(estimate, priors, kind, levels)
    size = len(estimate.theta) + len(estimate.maxima)
    check_size(options["chains"], options["draws"], size, advice="Ask for fewer draws.")
    for problem in later:
        # A faulty prior for step 2 should fail now, not after step 1 has run.
        for name in problem.users:
            problem.user_model(name)
    _check_initvals(options, problems)

    sampled = (run_laplace if laplace else run_nuts)(first, options, rng)
    groups = sampled.groups
    by_chains = [] if laplace else list(groups["posterior"])
    for problem in later:
        if not sampled.finished:
            raise KeyboardInterrupt
        chains = bool(problem.users) or not laplace
        second = dependence_draws(problem, sampled.theta, first.adjusted.law, options, rng, chains)
        groups = _merged(groups, second.groups)
        by_chains += list(second.groups["posterior"]) if chains else []

    posterior, auxiliary = groups["posterior"], _auxiliary(first, groups["posterior"])
    marks = {"method": "posterior", "engine": method, "adjust": kind}
    if laplace:
        diagnostics.warn_of_few_draws(posterior.attrs, len(sampled.theta))
    if by_chains:
        diagnostics.warn_of_poor_sampling(posterior[by_chains], groups["sample_stats"])
    if split := first.likelihood.split:
        beta = sampled.theta[:, :split]
        if kind == "curvature":
            diagnostics.warn_of_vague_shapes(first, beta)
        advice = "sample by NUTS with adjust='vertical'"
        outside = warn_of_ruled_out(estimate, beta, advice)
        groups["sample_stats"]["outside_support"] = (
            DRAWS,
            outside.reshape(posterior["chain"].size, -1),
        )
    groups["log_prior"] = _log_prior(groups, problems, sampled)
    groups["log_likelihood"] = _log_likelihood(first, sampled, posterior)
    for name in {"posterior", "warmup_posterior"} & set(groups):
        reported = groups[name].drop_vars(list(auxiliary), errors="ignore")
        groups[name] = _labelled(estimate, reported, first.priors).assign_attrs(marks)
    groups |= {"auxiliary": auxiliary} if auxiliary.data_vars else {}
    return pack_draws(groups | {"observed_data": estimate.blocks[["maxima"]]})
