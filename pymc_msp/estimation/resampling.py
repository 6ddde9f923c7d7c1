"""Draws without MCMC: from the estimator's normal limit, and by resampling whole blocks."""

import numpy as np
import xarray as xr

from ..arrays import Floats, Seed
from ..compat import Draws, pack_draws
from ..data.zeros import with_zero_chance
from ..errors import ConvergenceError, warn
from ..guards import check_size, whole
from ..parallel import run_tasks
from .estimate import Estimate
from .jackknife import Refit
from .quiet import guarded_influence
from .support import warn_of_ruled_out

_REPLICATES_PER_TASK = 25


def as_posterior(estimate: Estimate, posterior: xr.Dataset) -> xr.Dataset:
    """Add the other parameters and the fit's mark; drop station columns, which ArviZ 1 refuses."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    held = {name: (("chain", "draw"), np.full(shape, v)) for name, v in estimate.held.items()}
    posterior = with_zero_chance(posterior.reset_coords(drop=True).assign(held), estimate.blocks)
    return posterior.assign_attrs(estimate.fingerprints())


def as_draws(estimate: Estimate, natural: Floats, **attrs: str | int) -> Draws:
    posterior = as_posterior(estimate, estimate.dataset(natural[None], ("chain", "draw")))
    groups = {"posterior": posterior.assign_attrs(attrs)}
    if estimate.margins:
        advice = "use profile_interval"
        if "site" in estimate.margins.design.formulas.xi:
            advice = "share the shape with xi='1'"
        beta = estimate.margins.design.inner(natural[None, :, : estimate.split])
        outside = warn_of_ruled_out(estimate, beta, advice)
        coords = {dim: posterior[dim] for dim in ("chain", "draw")}
        groups["sample_stats"] = xr.Dataset({"outside_support": (list(coords), outside)}, coords)
    return pack_draws(groups)


def block_noise(n: int, blocks: int, freedom: float, random_seed: Seed) -> Floats:
    """(draw, block): normal, or with finite `freedom`, multivariate Student."""
    rng = np.random.default_rng(random_seed)
    noise = rng.standard_normal((n, blocks))
    if np.isinf(freedom):
        return noise
    return noise / np.sqrt(rng.chisquare(freedom, (n, 1)) / freedom)


def influence_for_draws(estimate: Estimate) -> Floats:
    """Under the jackknife, draws and intervals are guarded against a quiet record too."""
    return guarded_influence(estimate) if estimate.correction == "jackknife" else estimate.influence


def normal_draws(estimate: Estimate, n: int, random_seed: Seed) -> Draws:
    estimate.require_converged(errors=True)
    shape = whole("n", n), len(estimate.influence)
    check_size(n, len(estimate.theta) + shape[1], advice="Ask for fewer draws.")
    noise = block_noise(*shape, estimate.freedom, random_seed)
    theta = estimate.reported + noise @ influence_for_draws(estimate)
    return as_draws(estimate, estimate.natural(theta), method="normal")


def refit_all(estimate: Estimate, counts: Floats) -> list[Refit]:
    """With β for the covariates as given."""
    refits = map(estimate.refit, counts)
    return [refit._replace(values=estimate.as_given(refit.values)) for refit in refits]


def bootstrap(
    estimate: Estimate, n: int, random_seed: Seed, n_jobs: int | None, progressbar: bool
) -> Draws:
    estimate.require_converged(errors=True)
    n, blocks = whole("n", n), len(estimate.influence)
    check_size(n, len(estimate.theta) + blocks, advice="Ask for fewer replicates.")
    counts = np.random.default_rng(random_seed).multinomial(blocks, np.full(blocks, 1 / blocks), n)
    light = estimate.for_workers()
    tasks = [(light, counts[i:][:_REPLICATES_PER_TASK]) for i in range(0, n, _REPLICATES_PER_TASK)]
    batches = run_tasks(refit_all, tasks, "Bootstrap", n_jobs, progressbar)
    results = [result for batch in batches for result in batch]
    kept = [result.values for result in results if result.converged.all()]
    failed, trimmed = n - len(kept), sum(r.trimmed for r in results if r.converged.all())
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
    natural = np.array(kept)
    if np.any(estimate.bias):
        theta = estimate.freed(natural) + estimate.reported - estimate.theta
        natural[:, estimate.split :] = estimate.natural(theta)[:, estimate.split :]
    return as_draws(estimate, natural, method="bootstrap", **counted)
