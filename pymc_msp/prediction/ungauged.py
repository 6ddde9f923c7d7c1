"""Site coefficients at places without a station, from the priors that tie sites together."""

import json
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from ..errors import InputError, listing
from ..estimation.calibration import site_plane
from ..estimation.estimate import Estimate
from ..matrices import inverse, matrix_function
from ..priors.hierarchical import mean_columns, mean_name, spatial_correlation


def _predicted(
    estimate: Estimate,
    name: str,
    settings: dict[str, Any],
    draws: xr.Dataset,
    where: xr.Dataset,
    rng: np.random.Generator,
    jointly: bool,
) -> np.ndarray:
    """One value (draw, point) from the points' conditional law given each draw's stations.

    A new point's tilt is unknown, so it counts as more variation of the same kind.
    """
    count = draws.sizes["chain"] * draws.sizes["draw"]

    def hyper(setting: str) -> np.ndarray:
        if setting in settings:
            return np.full(count, settings[setting])
        return draws[f"{name}_{setting}"].values.ravel()

    def mean(points: xr.Dataset) -> np.ndarray:
        out = np.zeros((count, points.sizes["site"]))
        for label, column in mean_columns(settings["mean"], estimate.blocks, points).items():
            out += np.outer(draws[mean_name(name, label)].values, column)
        return out

    centre = mean(where)
    tilt = draws[f"{name}_tilt"].values.reshape(count, -1)
    noise, roughness = rng.standard_normal(centre.shape), np.mean(tilt**2, axis=1)
    plane = site_plane(estimate)
    if "correlation" in settings and plane:
        sites = estimate.blocks.sizes["site"]
        xy = np.vstack([plane.project(estimate.blocks), plane.project(where)])
        distance = cdist(xy if jointly else xy[:sites], xy)
        residuals = draws[name].values.reshape(count, sites) - mean(estimate.blocks)
        for i, (reach, nugget) in enumerate(zip(hyper("range"), hyper("nugget"), strict=True)):
            values = {"range": reach, "nugget": nugget}
            correlation = spatial_correlation(np, distance, settings["correlation"], values)
            np.fill_diagonal(correlation, 1)
            precision, across = inverse(correlation[:sites, :sites]), correlation[:sites, sites:]
            weights = precision @ across
            centre[i] += residuals[i] @ weights
            if jointly:
                left = correlation[sites:, sites:] - weights.T @ across
                noise[i] = matrix_function(left, lambda v: np.sqrt(v.clip(0))) @ noise[i]
            else:
                noise[i] *= np.sqrt((1 - (weights * across).sum(0)).clip(0))
            roughness[i] = tilt[i] @ precision @ tilt[i] / sites
    return centre + np.sqrt(hyper("sd") ** 2 + roughness)[:, None] * noise


def coefficients_at(
    estimate: Estimate,
    values: xr.Dataset,
    posterior: xr.Dataset | None,
    where: xr.Dataset,
    random_seed: Any,
    jointly: bool,
) -> xr.Dataset:
    """`values` with each site term drawn at the points of `where`.

    Each point is drawn on its own, which suits a large grid, unless `jointly`.
    """
    design = estimate.margin_model.design
    names = design.names[: design.per_site]
    priors = json.loads(posterior.attrs.get("priors", "{}")) if posterior else {}
    unshared = [name for name in names if name not in priors]
    if unshared:
        raise InputError(
            f"Nothing ties {listing(unshared)} at a new point to the stations. Pass draws= from "
            "fit.sample with a Pooled or Spatial prior on each site term, or use regional formulas."
        )
    out, rng = values.drop_dims("site"), np.random.default_rng(random_seed)
    for name in names:
        assert posterior is not None
        draws = posterior.sel(site=estimate.blocks["site"].values).transpose("chain", "draw", ...)
        drawn = _predicted(estimate, name, priors[name], draws, where, rng, jointly)
        out[name] = ("chain", "draw", "site"), drawn.reshape(*draws[name].shape[:2], -1)
    return out
