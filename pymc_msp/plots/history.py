"""Old floods in the plot of return levels."""

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Floats
from ..data.history import bounds_of, plotting_positions
from ..data.tails import sign_of
from ..fits.fit import Fit, state_of
from ..fits.lookup import site_indices
from ..likelihoods.gev import log_frechet
from ..likelihoods.marginal import Marginal
from .canvas import INK


def _bounds(fit: Fit, site: str, law: Marginal | None) -> Floats:
    """(2, block) in the blocks of a site's history; with `law`, moved to it."""
    (column,), found = site_indices(fit, [site]), bounds_of(fit.blocks)
    if found is None:
        return np.zeros((2, 0))
    bounds = np.array(found)[..., column]
    if law is not None:
        estimate = state_of(fit)
        own = (a[:, column] for a in estimate.margin_model.gev(estimate.beta))
        moved = law.from_log_frechet(log_frechet(bounds, *own))
        bounds = np.where(np.isfinite(bounds) & np.isfinite(moved), moved, bounds)
    return bounds[:, ~np.isnan(bounds[0])]


def place_history(
    fit: Fit, site: str, observed: Floats, law: Marginal | None
) -> tuple[Floats, Floats, Floats]:
    """The return periods of `observed` and then of the old floods; those floods, and their tops.

    A flood stands at the middle of its bounds, or at the only one. If it may have passed a mark,
    it was great enough to be noted, so that mark is taken to lie no higher.
    """
    sign, (lower, upper) = sign_of(fit.blocks), _bounds(fit, site, law)
    quiet = np.isneginf(lower)
    marks, lower, upper = upper[quiet], lower[~quiet], upper[~quiet]
    floods = np.where(np.isinf(upper), lower, (lower + upper) / 2)
    for flood, top in zip(floods, upper, strict=True):
        marks = np.where(marks <= top, np.minimum(marks, flood), marks)
    return 1 / plotting_positions(np.append(sign * observed, floods), marks), floods, upper


def draw_history(ax: Axes, fit: Fit, site: str, observed: Floats, law: Marginal | None) -> Floats:
    """Draw a site's old floods, and give the return periods of its `observed` maxima among them."""
    sign, (periods, floods, upper) = sign_of(fit.blocks), place_history(fit, site, observed, law)
    old, closed = periods[len(observed) :], np.isfinite(upper)
    if closed.any():
        label, spread = "From history", (upper - floods)[closed]
        ax.errorbar(old[closed], sign * floods[closed], spread, fmt="s", ms=4, c=INK, label=label)
    if not closed.all():
        marker, label = ("^", "at least") if sign > 0 else ("v", "at most")
        ax.plot(old[~closed], sign * floods[~closed], marker, c=INK, label=f"From history, {label}")
    return periods[: len(observed)]
