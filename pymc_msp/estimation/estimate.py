"""The state of a fit: its models, the estimate, and each block's influence on it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..data.thresholds import Threshold
from ..errors import ConvergenceError
from ..families import Family
from ..likelihoods.gev import log_frechet
from ..models.dependence import DependenceModel, central_differences
from ..models.joint import JointModel
from ..models.margins import MarginModel

MARGINS, TWO_STEP, KNOWN_MARGINS, PAIRWISE = "margins", "two-step", "known margins", "pairwise"


@dataclass(frozen=True, eq=False)
class Estimate:
    """`theta` is the flat marginal coefficients β, then the unconstrained dependence vector η."""

    method: str
    blocks: xr.Dataset
    threshold: Threshold | None
    margins: MarginModel | None
    dependence: DependenceModel | None
    theta: np.ndarray
    influence: np.ndarray  # (block, theta)
    loglik: float
    clic: float
    notes: tuple[str, ...] = ()
    held: dict[str, float] = field(default_factory=dict)  # estimated, but at a bound
    correction: str = "none"
    first_step: "Estimate | None" = None

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.theta).all() and np.isfinite(self.loglik))

    def require_converged(self, errors: bool = False) -> None:
        """Raise unless there is an estimate, and if asked, standard errors."""
        if not self.converged or (errors and not np.isfinite(self.influence).all()):
            lack = "has no standard errors" if self.converged else "did not converge"
            raise ConvergenceError(" ".join([f"This fit {lack}.", *self.notes]))

    @property
    def margin_model(self) -> MarginModel:
        assert self.margins is not None
        return self.margins

    @property
    def dependence_model(self) -> DependenceModel:
        assert self.dependence is not None
        return self.dependence

    @property
    def joint_model(self) -> JointModel:
        return JointModel(self.margin_model.design, self.dependence_model, self.maxima)

    @property
    def maxima(self) -> np.ndarray:
        return self.blocks["maxima"].values

    @property
    def split(self) -> int:
        """Where η begins."""
        return self.margins.design.size if self.margins else 0

    @property
    def beta(self) -> np.ndarray:
        return self.theta[: self.split]

    @property
    def eta(self) -> np.ndarray:
        return self.theta[self.split :]

    def log_frechet(self, keep_outside: bool = False) -> np.ndarray:
        """x = log z of the maxima under the estimated margins; NaN at gaps.

        A maximum outside the support is a gap too, or ±inf for a check that must not overlook it.
        """
        if self.margins is None:
            return np.log(self.maxima)
        x = log_frechet(self.maxima, *self.margins.gev(self.beta))
        return x if keep_outside else np.where(np.isfinite(x), x, np.nan)

    def for_workers(self) -> "Estimate":
        """Without the daily records: other processes need only the exceedances and the maxima."""
        return replace(self, blocks=self.blocks[["maxima"]], first_step=None)

    @property
    def family(self) -> Family:
        """The dependence family with its estimates filled in."""
        return self.dependence_model.family_at(self.eta)

    def positions(self) -> dict[str, Any]:
        """Where each parameter stands in `theta`: an index, or one for each site."""
        positions = self.margins.design.positions() if self.margins else {}
        names = self.dependence.kinds if self.dependence else ()
        return positions | {name: self.split + k for k, name in enumerate(names)}

    def labels(self) -> dict[str, int]:
        """Names such as "mu_soi[Davis]", in reading order, with their places in `theta`."""
        labels: dict[str, int] = {}
        sites = self.blocks["site"].values
        for name, at in self.positions().items():
            if np.ndim(at):
                labels |= {f"{name}[{site}]": int(i) for site, i in zip(sites, at, strict=True)}
            else:
                labels[name] = at
        return labels

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """Vectors like `theta`, on the last axis, with η on its natural scale."""
        out = np.array(theta)
        if self.dependence:
            values = self.dependence.natural(theta[..., self.split :])
            for k, name in enumerate(self.dependence.kinds):
                out[..., self.split + k] = values[name]
        return out

    def natural_influence(self) -> np.ndarray:
        """The influence on the natural scale, by the delta method."""
        out = self.influence.copy()
        if len(self.eta):
            slopes = central_differences(lambda e: self.natural(np.append(self.beta, e)), self.eta)
            out[:, self.split :] = out[:, self.split :] @ np.array(slopes)[:, self.split :]
        return out

    def errors(self) -> np.ndarray:
        """Standard errors on the natural scale, in the order of `theta`."""
        return np.linalg.norm(self.natural_influence(), axis=0)

    def site_coords(self) -> dict[Any, Any]:
        """The `site` index and the station columns."""
        return {n: c.variable for n, c in self.blocks.coords.items() if c.dims == ("site",)}

    def dataset(self, values: np.ndarray, dims: tuple[str, ...] = ()) -> xr.Dataset:
        """Vectors in the order of `theta`, under leading `dims`, as named variables."""
        variables = {
            name: ((*dims, "site") if np.ndim(at) else dims, values[..., at])
            for name, at in self.positions().items()
        }
        counted = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=False)}
        return xr.Dataset(variables, coords=counted | self.site_coords())
