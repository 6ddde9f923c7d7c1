"""Site coefficients at places without a station, from the priors that tie sites together.

Each draw is one surface. σ is unknown at a new point, so what follows it counts as more variation
of the same kind: the whole SD is that of the noise or of the Gaussian process. The priors take each
term alone, but a place that is wetter than expected in μ is so in σ too. So what is unknown at a
point is correlated between terms, as the stations' residuals are.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..arrays import Flags, Floats, Seed
from ..errors import InputError, listing
from ..estimation.estimate import Estimate
from ..estimation.normal_law import site_plane
from ..matrices import matrix_function, transposed
from ..models.centring import Centring
from ..priors.hierarchical import LEAST_NUGGET, mean_columns, mean_name, spatial_correlation
from ..spatial.matrix import Matrix
from .surfaces import random_fields

# Draws whose ranges are within this ratio share one factorisation, at the middle of their class.
_RANGE_CLASS = 1.2
_POINTS_AT_ONCE = 2000
# Fewer draws than this cannot show how large each term's unknown part is.
_FEWEST_DRAWS = 10


@dataclass(frozen=True)
class _Layout:
    """The stations and the points in the plane, about the stations' centre."""

    stations: Floats
    points: Floats

    @classmethod
    def of(cls, estimate: Estimate, where: xr.Dataset, needed: bool) -> "_Layout | None":
        """None if the stations or the points have no coordinates, unless they are `needed`."""
        plane = site_plane(estimate)
        if plane is None:
            return None
        try:
            stations, points = plane.project(estimate.blocks), plane.project(where)
        except InputError:
            if needed:
                raise
            return None
        return cls(stations - stations.mean(0), points - stations.mean(0))

    def own_noise(self, count: int, rng: np.random.Generator) -> Floats:
        """What is a place's own. It is smooth over distances too short for the network to see."""
        places = np.unique(self.stations, axis=0)
        if len(places) < 2:
            return rng.standard_normal((count, len(self.points)))
        spacing = np.median(KDTree(places).query(places, [2])[0])
        return random_fields("gaussian", spacing / 2, self.points, count, rng)

    def among_stations(self) -> Floats:
        return cdist(self.stations, self.stations)

    def to_points(self, some: slice) -> Floats:
        return cdist(self.stations, self.points[some])

    def fields(self, kind: str, reach: float, count: int, rng: np.random.Generator) -> Floats:
        """With unit variance, at the stations and then the points."""
        return random_fields(kind, reach, np.vstack([self.stations, self.points]), count, rng)


@dataclass(frozen=True)
class _Table:
    """`_Layout` for a prior with a matrix of distances, in which the points have rows too."""

    distances: Floats  # the stations, then the points
    sites: int

    @classmethod
    def of(cls, saved: Mapping[str, list], stations: xr.Dataset, where: xr.Dataset) -> "_Table":
        matrix = Matrix.of(pd.DataFrame(**saved))
        rows = np.append(matrix.rows(stations), matrix.rows(where))
        return cls(matrix.values[np.ix_(rows, rows)], stations.sizes["site"])

    def own_noise(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, len(self.distances) - self.sites))

    def among_stations(self) -> Floats:
        return self.distances[: self.sites, : self.sites]

    def to_points(self, some: slice) -> Floats:
        return self.distances[: self.sites, self.sites :][:, some]

    def fields(self, kind: str, reach: float, count: int, rng: np.random.Generator) -> Floats:
        shape = spatial_correlation(np, self.distances, kind, {"range": reach, "nugget": 0.0})
        root = matrix_function(shape, lambda values: np.sqrt(np.maximum(values, 0)))
        return rng.standard_normal((count, len(root))) @ root


@dataclass(frozen=True)
class _Term:
    """One site term's draws, with chain and draw as one axis."""

    theta: Floats
    hyper: dict[str, Floats]
    at_stations: Floats  # the columns of the mean
    at_points: Floats


class _Prediction(NamedTuple):
    """One term at the points (draw, point), and its residuals at the stations (draw, site)."""

    mean: Floats
    unknown: Floats
    residuals: Floats


def _kriged(
    term: _Term,
    kind: str,
    layout: _Layout | _Table,
    rows: Flags,
    reach: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Universal kriging of some draws: their means, smooth departures, and nuggets' SD.

    An unconditional field is drawn, and its misses at the stations are interpolated away.
    """
    sites, hyper = len(term.at_stations), {"range": reach, "nugget": 0.0}
    shape = spatial_correlation(np, layout.among_stations(), kind, hyper)
    np.fill_diagonal(shape, 1 - LEAST_NUGGET)
    values, vectors = np.linalg.eigh(shape)
    smooth = 1 - term.hyper["nugget"][rows, None]
    own = 1 - smooth * (1 - LEAST_NUGGET)
    spectrum, columns = smooth * values + own, vectors.T @ term.at_stations
    # `sd` is the stations' SD about their regression, which is less than the process's.
    left = 1 - (linalg.orth(columns) ** 2).sum(1) if sites > columns.shape[1] else np.ones(sites)
    sd = term.hyper["sd"][rows, None] / np.sqrt(spectrum @ left / left.sum())[:, None]

    field = sd * np.sqrt(smooth) * layout.fields(kind, reach, len(sd), rng)
    nuggets = sd * np.sqrt(own) * rng.standard_normal((len(sd), sites))
    known = np.stack([term.theta[rows], field[:, :sites] + nuggets]) @ vectors
    weighted = transposed(columns / spectrum[..., None])
    slopes = np.linalg.solve(weighted @ columns, weighted @ known[..., None])[..., 0]
    weights = smooth * ((known - slopes @ columns.T) / spectrum) @ vectors.T
    surfaces = slopes @ term.at_points.T
    for start in range(0, len(term.at_points), _POINTS_AT_ONCE):
        some = slice(start, start + _POINTS_AT_ONCE)
        surfaces[..., some] += weights @ spatial_correlation(
            np, layout.to_points(some), kind, hyper
        )
    return surfaces[0], field[:, sites:] - surfaces[1], (sd * np.sqrt(own))[:, 0]


def _predicted(
    estimate: Estimate,
    name: str,
    settings: Mapping[str, Any],
    draws: xr.Dataset,
    where: xr.Dataset,
    rng: np.random.Generator,
) -> _Prediction:
    """From the points' conditional law given each draw's stations."""
    count, points = draws.sizes["chain"] * draws.sizes["draw"], where.sizes["site"]
    formula, spatial = str(settings["mean"]), "correlation" in settings
    hyper = {
        key: np.full(count, settings[key])
        if key in settings
        else draws[f"{name}_{key}"].values.ravel()
        for key in (("sd", "range", "nugget") if spatial else ("sd",))
    }
    named = mean_columns(formula, estimate.blocks, where)
    columns = np.reshape(list(named.values()), (len(named), points)).T
    layout = (
        _Table.of(settings["distance"], estimate.blocks, where)
        if "distance" in settings
        else _Layout.of(estimate, where, needed=spatial)
    )
    noise = layout.own_noise(count, rng) if layout else rng.standard_normal((count, points))
    theta = draws[name].values.reshape(count, -1)
    known = np.reshape(
        list(mean_columns(formula, estimate.blocks).values()), (-1, theta.shape[1])
    ).T
    unit = np.linalg.norm(known, axis=0)
    basis = linalg.orth(known / unit)
    residuals = theta - theta @ basis @ basis.T
    if not (spatial and layout):
        slopes = np.reshape([draws[mean_name(name, label)] for label in named], (len(named), count))
        return _Prediction(slopes.T @ columns.T, hyper["sd"][:, None] * noise, residuals)

    term, mean = _Term(theta, hyper, known / unit, columns / unit), np.empty_like(noise)
    classes = np.round(np.log(hyper["range"]) / np.log(_RANGE_CLASS))
    for rows in (classes == each for each in np.unique(classes)):
        reach = float(np.median(hyper["range"][rows]))
        mean[rows], smooth, sd = _kriged(
            term, str(settings["correlation"]), layout, rows, reach, rng
        )
        noise[rows] = smooth + sd[:, None] * noise[rows]
    return _Prediction(mean, noise, residuals)


def _correlated(terms: list[_Prediction]) -> list[Floats]:
    """Each term's draws. Its unknown part keeps its size, but now leans on the earlier terms'.

    A grid's draws are large, so `terms` is overwritten.
    """
    if len(terms[0].unknown) < _FEWEST_DRAWS:
        return [term.mean + term.unknown for term in terms]
    sites = terms[0].residuals.shape[1]
    residuals = np.array([term.residuals.ravel() for term in terms])
    residuals /= np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-300)
    # A few stations show any correlation by chance.
    correlation = residuals @ residuals.T * max(sites - 3, 0) / sites
    np.fill_diagonal(correlation, 1)
    sizes = [np.sqrt(np.mean(term.unknown**2, axis=0)) + 1e-300 for term in terms]
    for term, size, weights in zip(terms, sizes, np.linalg.cholesky(correlation), strict=True):
        for k in np.flatnonzero(weights):
            term.mean[:] += weights[k] * size / sizes[k] * terms[k].unknown
    return [term.mean for term in terms]


def coefficients_at(
    estimate: Estimate,
    values: xr.Dataset,
    posterior: xr.Dataset | None,
    where: xr.Dataset,
    random_seed: Seed,
) -> xr.Dataset:
    """`values` with each site term drawn at the points of `where`."""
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
    if not (names and posterior):
        return out
    draws = posterior.sel(site=estimate.blocks["site"].values).transpose("chain", "draw", ...)
    # The priors act on the coefficients of centred covariates; in older draws, of those as given.
    centring = design.centring if "pooled_at" in draws.attrs else Centring.none(len(design.names))
    dims = "chain", "draw", "site"
    given = xr.broadcast(*(draws[name] for name in design.names))
    local = centring.inner(np.stack([values.transpose(*dims).values for values in given], -1))
    draws = draws.assign({name: (dims, local[..., k]) for k, name in enumerate(names)})
    terms = [_predicted(estimate, name, priors[name], draws, where, rng) for name in names]
    local = np.repeat(local[:, :, :1], where.sizes["site"], axis=2)
    for k, drawn in enumerate(_correlated(terms)):
        local[..., k] = drawn.reshape(local.shape[:-1])
    local = centring.given(local) if centring.moved.any() else local
    return out.assign({name: (dims, local[..., k]) for k, name in enumerate(names)})
