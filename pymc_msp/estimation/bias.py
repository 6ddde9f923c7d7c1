"""The bias that errors in the sites' own margins give to step 2.

Each site's error is noise in its unit Fréchet maxima, which makes the sites look less dependent.
That bias falls with more blocks, but not with more sites. The standard error falls with both, so
in a large network the interval closes on the wrong value.
"""

from dataclasses import replace

import numpy as np

from ..errors import listing
from ..solvers import optimise
from .estimate import Estimate

# In a smaller network the estimate of the bias is about as noisy as it is large.
_FEWEST_SITES = 50
_ADVICE = (
    "Intervals for the dependence and for joint risk cannot be trusted; single sites are not "
    "affected. fit.with_correction('jackknife') removes this bias."
)
_CAUSE = "Errors in the sites' own margins bias"


def is_bias_note(note: str) -> bool:
    return note.startswith(_CAUSE)


def dependence_bias(estimate: Estimate, hessian: np.ndarray) -> np.ndarray:
    """The bias of η by the split-sample jackknife, or NaN if most half records cannot be fitted.

    Margins from half of the blocks give twice the bias. So odd and even blocks each get their
    own, and the Newton step that η then takes from its estimate is the bias.
    """
    margins, whole = estimate.margin_model, estimate.log_frechet()
    split, odd = np.full_like(whole, np.nan), np.arange(len(whole)) % 2 == 1
    for half in (odd, ~odd):
        beta, _, converged = optimise.solve_margins(margins, estimate.beta, half.astype(float))
        x = margins.log_frechet(beta, estimate.maxima)
        split[half] = np.where(converged, x[half], np.nan)
    every = estimate.dependence_model
    model = replace(every, presence=every.presence * np.isfinite(split))
    share = model.likelihood.partners.sum() / every.likelihood.partners.sum()
    if share < 0.25:
        return np.nan * estimate.eta
    moved, still = (model.slopes(x, estimate.eta).scores.sum(0) for x in (split, whole))
    return np.linalg.solve(-share * hessian, moved - still)


def bias_notes(estimate: Estimate, hessian: np.ndarray) -> tuple[str, ...]:
    """A caution for a two-step fit whose bias exceeds its standard error."""
    design = estimate.margin_model.design
    errors = np.linalg.norm(estimate.influence[:, estimate.split :], axis=0)
    if not (design.per_site and design.sites >= _FEWEST_SITES and (errors > 0).any()):
        return ()
    bias, model = dependence_bias(estimate, hessian), estimate.dependence_model
    if np.isnan(bias).any():
        return (
            f"{_CAUSE} the dependence of a large network, and these "
            f"records are too short to say by how much. {_ADVICE}",
        )
    unbiased = model.natural(estimate.eta - bias)
    biased = [
        f"{name} by about {size:+.1f} standard errors (without that it would be near "
        f"{unbiased[name]:.3g})"
        for name, size in zip(model.kinds, bias / errors, strict=True)
        if abs(size) > 1
    ]
    text = f"{_CAUSE} {listing(biased)}. {_ADVICE}"
    return (text,) if biased else ()
