"""One step of a fit with its priors: what both samplers and the PyMC model start from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import linalg

from ..arrays import Floats, Integers, Position, Tensor, Value
from ..errors import InputError, listing
from ..estimation.estimate import Estimate
from ..estimation.likelihood import Likelihood, likelihood_of
from ..estimation.normal_law import dependence_law, margin_law, site_plane
from ..priors.field import Evidence, SiteField
from ..priors.hierarchical import Pooled, Prior, user_variable
from .adjustment import Adjusted
from .levels import LevelPrior
from .normal import NormalModel, joined

Priors = Mapping[str, Prior]
#: ArviZ's groups, by name.
Groups = dict[str, xr.Dataset]
DRAWS = ("chain", "draw")


def check_names(given: Iterable[str], known: Iterable[str], what: str) -> None:
    unknown = [name for name in given if name not in known]
    if unknown:
        raise InputError(f"{what} names {listing(unknown)}, but can name {listing(known, 30)}.")


def check_shape(name: str, value: Value, at: Position, scalar_serves: bool) -> None:
    shape = pt.as_tensor(value).type.shape
    if not (shape in (np.shape(at), (None,) * np.ndim(at)) or (scalar_serves and shape == ())):
        wanted = f"one value for each of {np.size(at)} sites: use dims='site'"
        raise InputError(
            f"{name} has shape {shape}, but needs {wanted if np.ndim(at) else 'a scalar'}."
        )


def empty_model(estimate: Estimate) -> pm.Model:
    return pm.Model(coords={"site": estimate.blocks["site"].values}, model=None)


def coefficient_variable(name: str, prior: Prior, at: Position) -> Tensor:
    """A user's prior in the current model, under the parameter's name."""
    model, variable = pm.modelcontext(None), user_variable(prior, name)
    check_shape(name, variable, at, scalar_serves=False)
    if name not in model.named_vars:
        return pm.Deterministic(name, variable, dims="site" if np.ndim(at) else None)
    if getattr(variable, "name", name) not in (name, None) or model[name].ndim != np.ndim(at):
        raise InputError(f"The prior for {name} must return the variable that has this name.")
    if np.ndim(at):
        model.named_vars_to_dims[name] = ("site",)
    return variable


@dataclass(frozen=True)
class Problem:
    """`priors` may name the other step's parameters too. Distances are the `whole` fit's."""

    whole: Estimate
    step: Estimate
    priors: Priors
    kind: str
    levels: Sequence[LevelPrior] = ()
    given: Adjusted | None = None  # in place of the step's own

    def __post_init__(self) -> None:
        for name, at in self.positions.items():
            if isinstance(self.priors.get(name), Pooled) and np.size(at) < 2:
                raise InputError(
                    f"{type(self.priors[name]).__name__} shares a term between sites, but {name} "
                    "is one number. Write it as a site term, (... | site), or use another prior."
                )

    @cached_property
    def likelihood(self) -> Likelihood:
        return likelihood_of(self.step)

    @cached_property
    def positions(self) -> dict[str, Position]:
        return self.likelihood.positions()

    @cached_property
    def shared(self) -> list[str]:
        """The terms with a `Pooled` or `Spatial` prior."""
        return [name for name in self.positions if isinstance(self.priors.get(name), Pooled)]

    @cached_property
    def users(self) -> list[str]:
        """The parameters with any other prior."""
        return [name for name in self.positions if name in self.priors and name not in self.shared]

    @cached_property
    def flat(self) -> list[str]:
        return [name for name in self.positions if name not in self.priors]

    def user_model(self, name: str) -> pm.Model:
        """One of the user's priors, alone."""
        with empty_model(self.step) as model:
            coefficient_variable(name, self.priors[name], self.positions[name])
        return model

    @cached_property
    def adjusted(self) -> Adjusted:
        if self.given:
            return self.given
        law = (margin_law if self.likelihood.split else dependence_law)(self.step)
        # Any other kind is the likelihood itself, whose support must stay where it is.
        pooled = self.places(self.shared if self.kind == "curvature" else ())
        return Adjusted(self.likelihood, law.unbiased(pooled), self.kind)

    @cached_property
    def fields(self) -> dict[str, SiteField]:
        """The `shared` terms' priors."""
        law, variances, fields = self.adjusted.law, self.adjusted.covariance.diagonal(), {}
        for name in self.shared:
            at, design = self.positions[name], self.step.margin_model.design
            size = law.size if design.in_units[design.names.index(name)] else np.ones(design.sites)
            data, plane = Evidence(law.centre[at], variances[at], size), site_plane(self.whole)
            fields[name] = SiteField.build(name, self.priors[name], data, self.whole.blocks, plane)
        return fields

    @cached_property
    def curvature_of_users(self) -> float:
        """How far from linear in θ the `users` are: zero, but for μ and σ under a scaling.

        Those are as given, and so θ's times a factor. This is the error of its log.
        """
        design = self.step.margin_model.design
        if not design.centring.stretched[np.isin(design.names, self.users)].any():
            return 0.0
        at, centres = design.index, design.centring.centres
        local = self.adjusted.covariance[at[:, :, None], at[:, None, :]]
        return float(np.sqrt(centres @ local @ centres).max())

    def normal_model(self, variances: Floats) -> tuple[NormalModel, Floats, Floats]:
        """The normal law, once the `users` are seen at their estimates with these `variances`.

        Also how its centre moves if they are seen elsewhere, and the covariance of that move.
        """
        centre, covariance = self.adjusted.law.centre, self.adjusted.covariance
        gain: Floats = np.zeros((0, len(centre)))
        total: Floats = np.zeros((0, 0))
        if self.users:
            design = self.step.margin_model.design
            beta, split, at = centre[: design.size], design.size, self.places(self.users)
            across = design.given_moves(beta, covariance[:, :split])[:, at].T
            total = design.given_moves(beta, across[:, :split])[:, at]
            # A value that is known exactly keeps a trace of noise, for the sake of Cholesky.
            total = total + np.diag(variances + 1e-9 * total.diagonal())
            gain = linalg.cho_solve(linalg.cho_factor(total), across)
            covariance = covariance - across.T @ gain
        places = {name: self.places([name]) for name in self.fields}
        return NormalModel(centre, covariance, self.fields, places), gain, total

    def places(self, names: Iterable[str]) -> Integers:
        return joined(self.positions[name] for name in names)

    def natural(self, theta: Floats) -> dict[str, Floats]:
        """The parameters by name, as users see them, from the step's vectors on the last axis."""
        start = self.likelihood.start
        before = np.broadcast_to(self.step.theta[:start], (*theta.shape[:-1], start))
        values = self.step.natural(np.concatenate([before, theta], -1))
        return {name: values[..., at + start] for name, at in self.positions.items()}

    def vectors(self, named: Mapping[str, Floats]) -> Floats:
        """The inverse of `natural`, for draws on the first axis."""
        start, step = self.likelihood.start, self.step
        values = np.tile(step.theta, (len(named[next(iter(self.positions))]), 1))
        for name, at in self.positions.items():
            values[:, at + start] = named[name]
        if step.margins:
            values[:, : step.split] = step.margins.design.inner(values[:, : step.split])
        return step.freed(values)[:, start:]

    def dataset(self, values: Mapping[str, Floats], chains: int) -> xr.Dataset:
        """Arrays of (chain and draw[, site]) as ArviZ takes them."""
        variables = {
            name: ((*DRAWS, "site")[: v.ndim + 1], v.reshape(chains, -1, *v.shape[1:]))
            for name, v in values.items()
        }
        found = xr.Dataset(variables)
        coords = {dim: np.arange(found.sizes[dim]) for dim in DRAWS if dim in found.dims}
        if "site" in found.dims:
            coords["site"] = self.step.blocks["site"].values
        return found.assign_coords(coords)
