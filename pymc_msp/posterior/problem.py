"""One step of a fit with its priors: what both samplers and the PyMC model start from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ..arrays import Floats, Tensor, Value
from ..errors import InputError, listing
from ..estimation import calibration
from ..estimation.adjustment import Adjustment
from ..estimation.estimate import MARGINS, Estimate
from ..models.design import Position
from ..models.formulas import INTERCEPT
from ..priors.field import Evidence, SiteField
from ..priors.hierarchical import Pooled, Prior, user_variable

Priors = Mapping[str, Prior]
#: ArviZ's groups, by name.
Groups = dict[str, xr.Dataset]
DRAWS = ("chain", "draw")
# Each round of `refinement.refined` takes an eigendecomposition of this size.
_MOST_REFINED = 1500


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
    """`priors` may name the other step's parameters too."""

    step: Estimate
    priors: Priors
    kind: str

    def __post_init__(self) -> None:
        for name, at in self.positions.items():
            if isinstance(self.priors.get(name), Pooled) and np.size(at) < 2:
                raise InputError(
                    f"{type(self.priors[name]).__name__} shares a term between sites, but {name} "
                    "is one number. Write it as a site term, (... | site), or use another prior."
                )

    @cached_property
    def positions(self) -> dict[str, Position]:
        return self.step.own_positions()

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
    def pooled(self) -> list[str]:
        """The terms whose priors tie sites together, as a user's does with a hyperparameter."""

        def pools(name: str) -> bool:
            free = self.user_model(name).free_RVs
            return len(free) > 1 or any(v.owner.op.ndim_supp or not v.ndim for v in free)

        by_site = [name for name in self.users if np.size(self.positions[name]) > 1]
        return self.shared + [name for name in by_site if pools(name)]

    @property
    def curved_margins(self) -> bool:
        """Whether this is step 1 under the curvature adjustment."""
        return self.step.method == MARGINS and self.kind == "curvature"

    @property
    def refinable(self) -> bool:
        """Whether the approximation is made at a pilot fit, and is small enough to refine."""
        return self.curved_margins and bool(self.pooled) and len(self.step.theta) <= _MOST_REFINED

    def adjustment(self) -> Adjustment:
        return self.step.adjustment(self.pooled)

    def evidence(self, name: str, centre: Floats, covariance: Floats) -> Evidence:
        at, model = self.positions[name], self.step.margin_model
        size, design = np.ones(len(at)), model.design
        in_units = design.formulas.prefixes[design.targets[at[0]]] in ("mu", "sigma")
        # σ follows an intercept's own value, so scaling that by σ would inflate its SD.
        if in_units and not name.endswith(f"_{INTERCEPT}"):
            size = np.average(model.gev(self.step.beta)[1], 0, model.data.exposure)
            size /= np.sqrt(np.mean(size**2))
        return Evidence(centre[at], covariance[np.ix_(at, at)], size, in_units)

    def fields(self, whole: Estimate, centre: Floats, covariance: Floats) -> dict[str, SiteField]:
        """The `shared` terms' priors, with distances as the `whole` fit takes them."""
        plane = calibration.site_plane(whole) if self.shared else None
        return {
            name: SiteField.build(
                name,
                self.priors[name],
                self.evidence(name, centre, covariance),
                whole.blocks,
                plane,
            )
            for name in self.shared
        }

    def natural(self, theta: Floats) -> dict[str, Floats]:
        """The parameters by name and on their natural scales, from θ on the last axis."""
        values = {name: theta[..., at] for name, at in self.positions.items()}
        if model := self.step.dependence:
            natural = model.natural(theta[..., self.step.own_split :])
            values |= {name: natural[name] for name in model.kinds}
        return values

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
