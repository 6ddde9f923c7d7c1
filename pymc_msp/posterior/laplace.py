"""The posterior without a Markov chain.

Under the normal law, everything is normal given the hyperparameters. So they are importance-sampled
with the coefficients integrated out, and the coefficients are then drawn exactly. What is not
normal, a prior on a level or one site's exact likelihood, enters by weighting those draws.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
from scipy import special, stats

from ..arrays import Floats
from ..errors import ConvergenceError, InputError
from ..progress import progress_bar
from .importance import effective_size, importance_sample, resample
from .normal import Hypers, NormalModel, log_hyperprior, log_normal
from .nuts import Sampled
from .options import Options
from .problem import Problem

# Up to this many pooled coefficients, the terms' hyperparameters are reweighted together.
_JOINTLY_UP_TO = 300
# Draws that are to be weighted are this many times more; of an exact likelihood, with errors this
# many times larger, to reach its long tail.
_MORE, _WIDER = 10, 1.6
_LEAST_WEIGHTED_ESS = 100
# The error of a log factor, up to which the factor counts as linear.
_MOST_CURVED = 0.1


def _normal_priors(problem: Problem) -> tuple[Floats, Floats]:
    """The means and SDs of the user's priors, which must be normal."""
    found = [np.zeros((2, 0))]
    for name in problem.users:
        model, at = problem.user_model(name), problem.positions[name]
        variable = model[name]
        plain = model.free_RVs == [variable] and isinstance(variable.owner.op, pm.Normal)
        if not plain or model.potentials or np.max(at) >= problem.likelihood.split:
            raise InputError(
                f"method='laplace' cannot take the prior for {name}. It takes Pooled, Spatial, and "
                "for a marginal coefficient a Normal with fixed parameters. Use method='nuts'."
            )
        both = variable.owner.op.dist_params(variable.owner)
        found.append(np.array([v.eval(mode="FAST_COMPILE") * np.ones(np.size(at)) for v in both]))
    if problem.users and problem.curvature_of_users > _MOST_CURVED:
        raise InputError(
            "Your priors on μ or σ are for where the scaling's covariates are zero, which is too "
            "far from the data for method='laplace'. Centre the covariates, or use method='nuts'."
        )
    means, sds = np.hstack(found)
    return means, sds


def _hyperparameters(
    normal: NormalModel, count: int, rng: np.random.Generator, progressbar: bool
) -> tuple[Hypers, Floats, float]:
    """Rows of hyperparameters, their weights, and the least effective size of any stage."""
    normal, samples = normal.guessed(), {}
    for name in progress_bar(list(normal.fields), "Hyperparameters", disable=not progressbar):
        proposals = int(np.clip(100_000 / len(normal.places[name]), 60, max(count, 1000)))
        normal, density = normal.improved(name)
        samples[name] = importance_sample(density, normal.peaks[name], proposals, rng)
    sizes = [effective_size(s.weights) for s in samples.values() if s.points.size]
    # Each distinct row costs a factorisation over all the pooled coefficients.
    rows = min(int(np.clip(1e8 / len(normal.pooled) ** 2, 20, 1000)), count) if sizes else 1
    picks = {name: resample(s.weights, rows, rng) for name, s in samples.items()}
    scores = {name: samples[name].points[picked] for name, picked in picks.items()}
    hypers = {name: normal.fields[name].hyper(values) for name, values in scores.items()}
    weights = np.full(rows, 1 / rows)
    if len(sizes) > 1 and len(normal.pooled) <= _JOINTLY_UP_TO:
        together = [
            log_normal(*normal.with_beliefs(normal.noise.copy(), beliefs))
            for beliefs in normal.beliefs(hypers, np.arange(rows))
        ]
        apart = sum(
            samples[name].log_density[picked] - log_hyperprior(normal.fields[name], scores[name])
            for name, picked in picks.items()
        )
        weights = special.softmax(np.array(together) - apart)
        sizes.append(effective_size(weights))
    return hypers, weights, min(sizes, default=count)


def _weights(problem: Problem, theta: Floats, exact: bool) -> Floats:
    """For what the normal law of `problem` leaves out."""
    logs = sum((level.at(theta) for level in problem.levels), np.zeros(len(theta)))
    if exact:
        law = problem.adjusted.law
        logs += [problem.likelihood.value_and_gradient(row)[0] for row in theta]
        logs -= stats.multivariate_normal.logpdf(
            (theta - law.centre) / (errors := np.sqrt(law.covariance.diagonal())),
            cov=law.covariance / np.outer(errors, errors),
        )
    with np.errstate(invalid="ignore"):
        return special.softmax(np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf))


def run_laplace(problem: Problem, options: Options, rng: np.random.Generator) -> Sampled:
    means, sds = _normal_priors(problem)
    exact = problem.kind == "none" and problem.step.maxima.shape[1] == 1
    if exact:
        own = problem.adjusted
        wider = replace(own.law, covariance=_WIDER**2 * own.covariance)
        problem = replace(problem, given=replace(own, law=wider, kind="curvature"))
    normal, gain, _ = problem.normal_model(sds**2)
    at = problem.places(problem.users)
    seen = problem.step.as_given(normal.centre)[at] if problem.users else np.zeros(0)
    fields = {name: field.with_users_priors() for name, field in problem.fields.items()}
    normal = replace(normal, centre=normal.centre + (means - seen) @ gain, fields=fields)

    count, weighted = options["chains"] * options["draws"], exact or bool(problem.levels)
    hypers, weights, size = _hyperparameters(normal, count, rng, options.get("progressbar", True))
    chosen = resample(weights, max(count, 2000) * _MORE if weighted else count, rng)
    theta, figures = normal.draws(hypers, chosen, 0.0, rng), {"hyperparameter_ess": size}
    if weighted:
        weights = _weights(problem, theta, exact)
        figures["weighted_ess"] = effective_size(weights)
        if not figures["weighted_ess"] >= _LEAST_WEIGHTED_ESS:
            raise ConvergenceError(
                "This posterior is too far from normal for method='laplace'. Check the units of "
                "any level_priors, and use method='nuts'."
            )
        kept = resample(weights, count, rng)
        theta, chosen = theta[kept], chosen[kept]

    values, densities = problem.natural(theta), {}
    for name in problem.users:
        own_prior = np.isin(at, problem.positions[name])
        densities[name] = stats.norm.logpdf(values[name], means[own_prior], sds[own_prior])
    for name, field in fields.items():
        hyper = {key: column[chosen] for key, column in hypers[name].items()}
        values |= field.reported(theta[:, problem.positions[name]], hyper, rng)
        densities |= field.log_priors(values)
    groups = {"posterior": values, "sample_stats": {"diverging": np.zeros(count, bool)}}
    found = {
        n: problem.dataset(g, options["chains"])
        for n, g in (groups | {"log_prior": densities}).items()
    }
    return Sampled(theta, found | {"posterior": found["posterior"].assign_attrs(figures)})
