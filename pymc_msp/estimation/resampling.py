"""Draws without MCMC: from the estimator's normal limit, and by resampling whole blocks."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..compat import Draws, pack_draws
from ..errors import ConvergenceError, warn
from ..guards import whole
from ..likelihoods.gev import log_frechet
from ..parallel import run_tasks
from . import optimise
from .estimate import PAIRWISE, Estimate

_REPLICATES_PER_TASK = 25


def as_posterior(estimate: Estimate, posterior: xr.Dataset) -> xr.Dataset:
    """Add the parameters held at a bound, and drop station columns, on which ArviZ 1 fails."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    return posterior.reset_coords(drop=True).assign(
        {name: (("chain", "draw"), np.full(shape, v)) for name, v in estimate.held.items()}
    )


def _as_draws(estimate: Estimate, natural: np.ndarray, **attrs: Any) -> Draws:
    posterior = as_posterior(estimate, estimate.dataset(natural[None], ("chain", "draw")))
    return pack_draws({"posterior": posterior.assign_attrs(attrs)})


def normal_draws(estimate: Estimate, n: int, random_seed: Any) -> Draws:
    estimate.require_converged(errors=True)
    shape = whole("n", n), len(estimate.influence)
    noise = np.random.default_rng(random_seed).standard_normal(shape)
    theta = estimate.theta + noise @ estimate.influence
    return _as_draws(estimate, estimate.natural(theta), method="normal")


def refit(estimate: Estimate, counts: np.ndarray) -> tuple[np.ndarray | None, bool]:
    """The natural-scale estimate with each block taken `counts` times, or None if there is none.

    Also whether a maximum fell outside the refitted support, and so out of step 2.
    """
    beta, used, trimmed = estimate.beta, counts > 0, False
    # The influence is the linear guess at the answer, and saves a Newton step.
    guess = estimate.theta + (counts - 1) @ estimate.influence
    if estimate.margins and estimate.method != PAIRWISE:
        beta, _, converged = optimise.solve_margins(estimate.margins, beta, counts)
        if not converged.all():
            return None, False
    if estimate.dependence is None:
        return beta, False

    presence = (estimate.dependence.presence * np.sqrt(counts)[:, None])[used]
    model, maxima = replace(estimate.dependence, presence=presence), estimate.maxima
    if estimate.method == PAIRWISE:
        joint = estimate.joint_model
        design = replace(joint.design, columns=joint.design.columns[used])
        joint = replace(joint, design=design, dependence=model, maxima=maxima[used])
        model, found, _ = optimise.solve_joint(joint, estimate.theta, replicate=True)
        beta = found.x[: estimate.split]
    else:
        x = log_frechet(maxima, *estimate.margins.gev(beta)) if estimate.margins else np.log(maxima)
        inside = np.isfinite(x[used])
        trimmed = bool((presence * ~inside).any())
        model = replace(model, presence=presence * inside)
        start = guess[estimate.split :] if len(estimate.eta) == 1 else estimate.eta
        model, found, _ = optimise.solve_dependence(model, x[used], start, replicate=True)
    if not found.converged.all():
        return None, False
    values = model.natural(found.x[len(found.x) - len(model.kinds) :])
    return np.append(beta, [values[name] for name in estimate.dependence.kinds]), trimmed


def _refit_all(estimate: Estimate, counts: np.ndarray) -> list[tuple[np.ndarray | None, bool]]:
    return [refit(estimate, row) for row in counts]


def bootstrap(
    estimate: Estimate, n: int, random_seed: Any, n_jobs: int | None, progressbar: bool
) -> Draws:
    estimate.require_converged(errors=True)
    n, blocks = whole("n", n), len(estimate.influence)
    counts = np.random.default_rng(random_seed).multinomial(blocks, np.full(blocks, 1 / blocks), n)
    light = estimate.for_workers()
    tasks = [(light, counts[i:][:_REPLICATES_PER_TASK]) for i in range(0, n, _REPLICATES_PER_TASK)]
    batches = run_tasks(_refit_all, tasks, "Bootstrap", n_jobs, progressbar)
    results = [result for batch in batches for result in batch]
    kept = [values for values, _ in results if values is not None]
    failed, trimmed = n - len(kept), sum(flag for _, flag in results)
    if not kept:
        raise ConvergenceError(
            f"None of the {n} bootstrap replicates converged. Simplify the model."
        )
    if failed:
        warn(
            f"{failed} of {n} bootstrap replicates did not converge and are left out. They tend "
            "to be the extreme ones, so beyond a few percent the intervals are too narrow."
        )
    if trimmed:
        warn(
            f"In {trimmed} of {n} bootstrap replicates a maximum fell outside the support of its "
            "refitted margin, and was left out of step 2."
        )
    counted = {"replicates": n, "failed": failed, "with_maxima_left_out": trimmed}
    return _as_draws(estimate, np.array(kept), method="bootstrap", **counted)
