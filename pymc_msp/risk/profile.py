"""Intervals for return levels from the profile of the adjusted likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ..arrays import Floats
from ..data.tails import sign_of
from ..errors import InputError, listing, quietly, warn
from ..estimation.step_one import MarginsEstimate
from ..fits.fit import Fit
from ..fits.lookup import estimate_of, site_indices
from ..likelihoods.marginal import Marginal
from ..models.margins import MarginModel
from ..prediction.margins import Scenario, gev_of_coefficients, marginal_law
from ..solvers.information import information_of
from . import labels
from .intervals import coverage_of
from .levels import return_level

_STEP = 1e-5


@dataclass(frozen=True)
class _SiteLikelihood:
    """The log-likelihood at `centre` + `root`·u, where u is about standard normal.

    The site's own terms are exact. The other sites know only the regional coefficients, and know
    them well, so they enter as the quadratic `others`.
    """

    model: MarginModel
    centre: Floats
    root: Floats
    information: Floats  # in u
    others: Floats
    peak: float
    score: Floats

    def drop(self, u: Floats) -> tuple[float, Floats]:
        """Twice the fall from the peak, scaled along each ray (Chandler and Bate 2007)."""
        d = self.root @ u
        with np.errstate(all="ignore"):
            value, gradient = self.model.value_and_gradient(self.centre + d)
        fall = 2 * (self.peak - value + self.score @ d) + d @ self.others @ d
        if not np.isfinite(fall):
            # Outside the support: steeply back towards the estimate.
            return 100 * (1 + float(u @ u)), 200 * u
        by_u = 2 * (self.score - gradient + self.others @ d) @ self.root
        curved = self.information @ u
        ratio = (u @ u) / (u @ curved)
        return float(ratio * fall), ratio * by_u + 2 * fall * (u - ratio * curved) / (u @ curved)

    def furthest(self, level: Callable[[Floats], Floats], z: float) -> float:
        """The largest `level` of coefficients whose drop is z²; NaN if there is none."""
        steps = _STEP * np.eye(len(self.centre))

        def with_slope(u: Floats) -> tuple[float, Floats]:
            values = level(self.centre + np.vstack([u, u + steps, u - steps]) @ self.root.T)
            up, down = np.split(values[1:], 2)
            return values[0], (up - down) / (2 * _STEP)

        middle, slope = with_slope(0 * self.centre)
        error = np.linalg.norm(slope)
        start = z * slope / error
        while self.drop(start)[0] > z**2:
            start = 0.8 * start

        def objective(u: Floats) -> tuple[float, Floats]:
            # On this scale a heavy tail's levels grow no faster than the drop does.
            value, gradient = with_slope(u)
            far = (value - middle) / error
            return -np.arcsinh(far), -gradient / error / np.hypot(1, far)

        edge = {
            "type": "ineq",
            "fun": lambda u: z**2 - self.drop(u)[0],
            "jac": lambda u: -self.drop(u)[1],
        }
        with np.errstate(all="ignore"):
            found = minimize(objective, start, jac=True, method="SLSQP", constraints=edge, tol=1e-7)
        return with_slope(found.x)[0] if abs(self.drop(found.x)[0] - z**2) < 1e-2 else np.nan


def _site_likelihoods(
    estimate: MarginsEstimate, sites: list[int], adjust: str
) -> list[_SiteLikelihood]:
    model, beta = estimate.margins, estimate.beta
    design, jets = model.design, model.jets(beta)
    information, own = information_of(model, beta, jets), design.per_site
    profiled, (values, scores, hessians) = information.profiled(), design.site_sums(jets)
    out = []
    for s in sites:
        local, others = -hessians[s], np.zeros_like(hessians[s])
        lean = np.linalg.solve(local[:own, :own], local[:own, own:])
        others[own:, own:] = profiled - local[own:, own:] + local[own:, :own] @ lean
        influence = estimate.influence[:, design.index[s]]
        covariance = (
            influence.T @ influence if adjust == "vertical" else np.linalg.inv(local + others)
        )
        try:
            root = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            raise InputError(
                f"There are too few blocks to adjust the likelihood of {len(local)} coefficients. "
                "Use simpler formulas."
            ) from None
        alone = replace(
            model, design=design.of_sites(np.array([s])), data=model.data.of_site(s), penalty=None
        )
        out.append(
            _SiteLikelihood(
                model=alone,
                centre=beta[design.index[s]],
                root=root.astype(float),
                information=root.T @ (local + others) @ root,
                others=others,
                peak=values[s],
                score=scores[s],
            )
        )
    return out


def profile_interval(
    fit: Fit,
    period: ArrayLike,
    at: Scenario | None = None,
    coverage: float = 0.95,
    *,
    sites: labels.Sites = None,
    adjust: Literal["vertical", "none"] = "vertical",
    level: float | None = None,
) -> xr.Dataset:
    """An interval for each site's return level, from the profile of the adjusted likelihood.

    It follows the likelihood's skew, so for long periods it reaches higher than normal draws do.
    The likelihood is adjusted to the fit's own errors (Chandler and Bate 2007), with any
    correction. A chance of zero is held at its estimate.

    Parameters
    ----------
    fit : Fit
        From `fit_margins` or `fit_dependence`.
    period, at, sites
        As for `return_level`.
    coverage : float
        The confidence level.
    adjust : {"vertical", "none"}
        "none" is the textbook's profile, right only for block maxima with no regional term.
    level : float, optional
        Another name for `coverage`.

    Returns
    -------
    Dataset
        As from `interval`: `lower`, `upper`, and the estimate as `median`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> ends = msp.profile_interval(msp.fit_margins(msp.demo_blocks()), 100, sites="SIM01")
    >>> bool(ends["upper"] - ends["median"] > ends["median"] - ends["lower"])
    True
    """
    whole, share = estimate_of(fit, margins=True), coverage_of(coverage, level)
    estimate, z = whole.marginal, whole.reach(share)
    if not isinstance(estimate, MarginsEstimate):
        raise InputError("A profile needs margins from fit_margins. For fit_pairwise, use draws.")
    if adjust not in ("vertical", "none"):
        raise InputError(f"adjust must be 'vertical' or 'none'; got {adjust!r}.")
    estimate.require_converged(errors=True)
    if labels.as_periods(period).dims not in ((), ("period",)):
        raise InputError("Here period is a number or a list of numbers.")
    middle, chosen = return_level(fit, period, at, sites=sites), site_indices(fit, sites).tolist()
    targets, sign = 1 / np.ravel(period).astype(float), sign_of(fit.blocks)
    ends = np.empty((2, middle.size // len(chosen) // len(targets), len(targets), len(chosen)))
    for k, likelihood in enumerate(_site_likelihoods(estimate, chosen, adjust)):
        # `return_level` has said which covariates are set to their means.
        with quietly():
            gev = gev_of_coefficients(estimate, at, chosen[k])
            law = marginal_law(fit, at, sites=[middle["site"].values[k]])[0].reshape(-1)
        for end, case, t in np.ndindex(ends.shape[:3]):
            side = 2 * end - 1
            outward = partial(_signed_level, gev, law[case], targets[t], case, side * sign)
            ends[end, case, t, k] = side * likelihood.furthest(outward, z)
    if (open_ended := np.isnan(ends).any((0, 1, 2))).any():
        warn(
            f"At {listing(middle['site'].values[open_ended])} the profile has no end on one side, "
            "which is NaN. The record cannot bound that level: share the shape with xi='1'."
        )
    lower, upper = (middle.copy(data=end.reshape(middle.shape)) for end in ends)
    columns = {"median": middle, "lower": lower, "upper": upper}
    bare = {name: end.reset_coords(drop=True) for name, end in columns.items()}
    return xr.Dataset(bare, attrs=middle.attrs | {"level": share}).assign_coords(middle.coords)


def _signed_level(
    gev: Callable[[Floats], tuple[Floats, ...]],
    law: Marginal,
    chance: float,
    case: int,
    sign: int,
    local: Floats,
) -> Floats:
    mu, sigma, xi = (values.reshape(len(local), -1)[:, case] for values in gev(local))
    return sign * replace(law, mu=mu, sigma=sigma, xi=xi).level(chance)
